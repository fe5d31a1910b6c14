#include "talus/c.h"

#include <cstdlib>
#include <cstring>
#include <string>

#include "adapters/c_handles.h"
#include "adapters/version.h"
#include "plugin/no_throw.h"
#include "rocksdb/table.h"
#include "talus/talus.h"

using ROCKSDB_NAMESPACE::BlockBasedTableOptions;
using ROCKSDB_NAMESPACE::Status;

namespace talus {
namespace {

// Runs `work` if the caller's pointers are there and its RocksDB is ours.
template <typename Work>
void CallFromC(bool has_arguments, char** errptr, const Work& work) {
  const Status result = NoThrow([&] {
    if (!has_arguments) {
      return Status::InvalidArgument("Talus: an argument is NULL");
    }
    Status status = CheckRocksDbLibrary();
    return status.ok() ? work() : status;
  });
  if (result.ok() || errptr == nullptr) return;
  std::free(*errptr);
  *errptr = nullptr;
  Try([&] { *errptr = strdup(result.ToString().c_str()); });
}

const BlockBasedTableOptions* TableOptionsOf(
    const ROCKSDB_NAMESPACE::Options& options) {
  if (options.table_factory == nullptr) return nullptr;
  return options.table_factory->GetOptions<BlockBasedTableOptions>();
}

Status SetBlockCache(const CachePointer& cache,
                     ROCKSDB_NAMESPACE::Options* options) {
  const BlockBasedTableOptions* current = TableOptionsOf(*options);
  if (current == nullptr) {
    return Status::InvalidArgument(
        "Talus: only block-based tables have a block cache");
  }
  // A new factory, because copies of the options share the old one.
  BlockBasedTableOptions table = *current;
  table.block_cache = cache;
  table.no_block_cache = false;
  options->table_factory.reset(NewBlockBasedTableFactory(table));
  return Status::OK();
}

Status PrintStats(const ROCKSDB_NAMESPACE::Cache& cache, int format,
                  char** text) {
  static_assert(talus_stats_text == static_cast<int>(StatsFormat::kText) &&
                talus_stats_json == static_cast<int>(StatsFormat::kJson) &&
                talus_stats_prometheus ==
                    static_cast<int>(StatsFormat::kPrometheus));
  if (format < talus_stats_text || format > talus_stats_prometheus) {
    return Status::InvalidArgument(
        "Talus: format " + std::to_string(format) +
        " is not 0 (text), 1 (JSON) or 2 (Prometheus)");
  }
  Stats stats;
  Status status = GetStats(cache, &stats);
  if (!status.ok()) return status;
  *text = strdup(FormatStats(stats, static_cast<StatsFormat>(format)).c_str());
  return *text != nullptr ? status : Status::MemoryLimit();
}

}  // namespace
}  // namespace talus

void talus_register(char** errptr) {
  talus::CallFromC(true, errptr, talus::Register);
}

rocksdb_cache_t* talus_cache_create(const char* uri, char** errptr) {
  rocksdb_cache_t* handle = nullptr;
  talus::CallFromC(uri != nullptr, errptr, [&] {
    talus::CachePointer cache;
    Status status = talus::NewCacheFromString(uri, &cache);
    if (status.ok()) handle = talus::Wrap(cache);
    return status;
  });
  return handle;
}

rocksdb_cache_t* talus_cache_find(const char* name) {
  rocksdb_cache_t* handle = nullptr;
  talus::CallFromC(name != nullptr, nullptr, [&] {
    if (const talus::CachePointer cache = talus::FindCache(name))
      handle = talus::Wrap(cache);
    return Status::OK();
  });
  return handle;
}

void talus_options_set_cache(rocksdb_options_t* options, rocksdb_cache_t* cache,
                             char** errptr) {
  talus::CallFromC(options != nullptr && cache != nullptr, errptr, [&] {
    return talus::SetBlockCache(talus::Unwrap(cache), &talus::Unwrap(options));
  });
}

rocksdb_cache_t* talus_options_get_cache(const rocksdb_options_t* options) {
  rocksdb_cache_t* handle = nullptr;
  talus::CallFromC(options != nullptr, nullptr, [&] {
    const BlockBasedTableOptions* table =
        talus::TableOptionsOf(talus::Unwrap(options));
    if (table != nullptr && talus::IsTalus(table->block_cache.get())) {
      handle = talus::Wrap(table->block_cache);
    }
    return Status::OK();
  });
  return handle;
}

char* talus_cache_get_stats(const rocksdb_cache_t* cache, int format,
                            char** errptr) {
  char* text = nullptr;
  talus::CallFromC(cache != nullptr, errptr, [&] {
    return talus::PrintStats(*talus::Unwrap(cache), format, &text);
  });
  return text;
}

void talus_cache_save_snapshot(rocksdb_cache_t* cache, char** errptr) {
  talus::CallFromC(cache != nullptr, errptr,
                   [&] { return talus::SaveSnapshot(*talus::Unwrap(cache)); });
}
