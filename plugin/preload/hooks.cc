#include "adapters/version.h"
#if TALUS_ROCKSDB_AT_LEAST(9, 7, 0)

#include <unistd.h>

#include <climits>
#include <cstdio>
#include <cstdlib>
#include <memory>
#include <utility>

#include "plugin/no_throw.h"
#include "plugin/preload/factories.h"
#include "plugin/preload/replacement.h"
#include "rocksdb/table.h"

namespace talus {
namespace {

using ROCKSDB_NAMESPACE::Cache;
using ROCKSDB_NAMESPACE::ShardedCacheOptions;
using ROCKSDB_NAMESPACE::Status;

// Null if TALUS_CACHE is unset.
const std::shared_ptr<Replacer>& ProcessReplacer() {
  // Never destroyed, because a cache may be made after static destructors.
  static const auto* const replacer = [] {
    auto* made = new std::shared_ptr<Replacer>;
    const char* uri = secure_getenv("TALUS_CACHE");
    if (uri == nullptr || *uri == '\0') return made;
    const Status status = NoThrow([&] { return Replacer::Create(uri, made); });
    if (!status.ok()) {
      std::fprintf(stderr, "TALUS_CACHE: %s\n", MessageOf(status));
      _exit(kFailedStart);
    }
    return made;
  }();
  return *replacer;
}

// Whether this thread is in a factory whose inner caches must not be replaced.
thread_local bool in_other_factory = false;

template <typename Result, typename... Arguments>
Result LeaveAlone(Result (*original)(Arguments...), Arguments... arguments) {
  struct Scope {
    ~Scope() { in_other_factory = before; }
    const bool before = std::exchange(in_other_factory, true);
  } scope;
  return original(arguments...);
}

// A table cache's capacity counts open files, so it must not be replaced. A
// database's is recognised by having no metadata charge and a hash seed of 0,
// and those of RepairDB and ldb by being smaller than a block.
bool IsTableCache(const ShardedCacheOptions& options) {
  return (options.capacity > 0 && options.capacity < 4096) ||
         (options.metadata_charge_policy ==
              ROCKSDB_NAMESPACE::kDontChargeCacheMetadata &&
          options.hash_seed == 0 && options.capacity <= INT_MAX);
}

std::shared_ptr<Cache> ReplaceLru(
    LruFactory* original, const ROCKSDB_NAMESPACE::LRUCacheOptions* options) {
  if (in_other_factory || IsTableCache(*options)) return original(options);
  return ProcessReplacer()->Replace("LRUCache", *options);
}

std::shared_ptr<Cache> ReplaceHyperClock(
    HyperClockFactory* original,
    const ROCKSDB_NAMESPACE::HyperClockCacheOptions* options) {
  if (in_other_factory) return original(options);
  return ProcessReplacer()->Replace("HyperClockCache", *options);
}

void WarnIfBypassed() {
  const std::unique_ptr<ROCKSDB_NAMESPACE::TableFactory> factory(
      ROCKSDB_NAMESPACE::NewBlockBasedTableFactory());
  if (IsTalus(factory->GetOptions<ROCKSDB_NAMESPACE::BlockBasedTableOptions>()
                  ->block_cache.get())) {
    return;
  }
  std::fputs(
      "TALUS_CACHE: RocksDB's default cache and those of its C API stay as "
      "they are, because this RocksDB calls its own functions directly, as "
      "with -Bsymbolic or link-time optimisation\n",
      stderr);
}

constexpr FactoryHooks kHooks = {ReplaceLru,    ReplaceHyperClock, LeaveAlone,
                                 LeaveAlone,    LeaveAlone,        LeaveAlone,
                                 WarnIfBypassed};

}  // namespace
}  // namespace talus

const talus::FactoryHooks* talus_preload_hooks() {
  return talus::ProcessReplacer() != nullptr ? &talus::kHooks : nullptr;
}

#endif
