#include "talus/talus.h"

#include <utility>

#include "adapters/version.h"
#include "plugin/front.h"
#include "plugin/no_throw.h"
#include "plugin/options.h"

namespace talus {
namespace {

using ROCKSDB_NAMESPACE::Cache;
using ROCKSDB_NAMESPACE::Status;

// `read` gives the options. It may call RocksDB, so the version comes first.
template <typename F, typename ReadOptions>
Status Make(const ReadOptions& read,
            std::shared_ptr<typename F::Interface>* cache) {
  return NoThrow([&] {
    if (cache == nullptr) {
      return Status::InvalidArgument("Talus: the result pointer is null");
    }
    CacheOptions options;
    std::shared_ptr<F> front;
    Status status = CheckRocksDbLibrary();
    if (status.ok()) status = read(&options);
    if (status.ok()) status = F::Create(options, &front);
    if (status.ok()) *cache = std::move(front);
    return status;
  });
}

template <typename F>
Status MakeFromOptions(const CacheOptions& given,
                       std::shared_ptr<typename F::Interface>* cache) {
  return Make<F>(
      [&](CacheOptions* options) {
        *options = given;
        return Status::OK();
      },
      cache);
}

template <typename F>
Status MakeFromString(const std::string& text,
                      std::shared_ptr<typename F::Interface>* cache) {
  return Make<F>(
      [&](CacheOptions* options) {
        return ParseCacheString(text, F::kKind, options);
      },
      cache);
}

template <typename F, typename Work>
Status WithFront(const typename F::Interface& cache, const Work& work) {
  return NoThrow([&] {
    const F* front = F::From(&cache);
    if (front != nullptr) return work(*front);
    return Status::InvalidArgument("Talus did not make this cache",
                                   cache.Name());
  });
}

template <typename F>
Status StatsOf(const typename F::Interface& cache, Stats* stats) {
  return WithFront<F>(cache, [&](const F& front) {
    if (stats == nullptr) {
      return Status::InvalidArgument("Talus: the result pointer is null");
    }
    *stats = front.CollectStats();
    return Status::OK();
  });
}

}  // namespace

Status NewCache(const CacheOptions& options, std::shared_ptr<Cache>* cache) {
  return MakeFromOptions<CacheFront>(options, cache);
}

Status NewCacheFromString(const std::string& text,
                          std::shared_ptr<Cache>* cache) {
  return MakeFromString<CacheFront>(text, cache);
}

std::shared_ptr<Cache> FindCache(const std::string& name) {
  return CacheFront::Find(name);
}

bool IsTalus(const Cache* cache) { return CacheFront::From(cache) != nullptr; }

Status GetStats(const Cache& cache, Stats* stats) {
  return StatsOf<CacheFront>(cache, stats);
}

}  // namespace talus
