#include "talus/talus.h"

#include <utility>

#include "adapters/version.h"
#include "plugin/front.h"
#include "plugin/no_throw.h"
#include "plugin/options.h"

namespace talus {
namespace {

using ROCKSDB_NAMESPACE::Cache;
using ROCKSDB_NAMESPACE::SecondaryCache;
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
    if (status.ok()) status = F::Create(options, Stage::kFinal, &front);
    if (status.ok()) *cache = std::move(front);
    return status;
  });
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

// Runs `work` on the front, which is const if `cache` is.
template <typename F, typename Interface, typename Work>
Status WithFront(Interface& cache, const Work& work) {
  return NoThrow([&] {
    if (F::IsFront(&cache)) return work(static_cast<F&>(cache));
    return Status::InvalidArgument("Talus did not make this cache",
                                   cache.Name());
  });
}

template <typename F>
Status StatsOf(const typename F::Interface& cache, Stats* stats) {
  return WithFront<const F>(cache, [&](const F& front) {
    if (stats == nullptr) {
      return Status::InvalidArgument("Talus: the result pointer is null");
    }
    *stats = front.CollectStats();
    return Status::OK();
  });
}

}  // namespace

Status NewCache(const CacheOptions& options, std::shared_ptr<Cache>* cache) {
  const auto copy = [&](CacheOptions* all) {
    *all = options;
    return Status::OK();
  };
  return Make<CacheFront>(copy, cache);
}

Status NewSecondaryCache(const SecondaryCacheOptions& options,
                         std::shared_ptr<SecondaryCache>* cache) {
  const auto widen = [&](CacheOptions* all) {
    all->capacity = options.capacity;
    all->policy = options.policy;
    all->memory = options.memory;
    all->name = options.name;
    all->compression = options.compression;
    all->snapshot = options.snapshot;
    return Status::OK();
  };
  return Make<SecondaryFront>(widen, cache);
}

Status NewCacheFromString(const std::string& text,
                          std::shared_ptr<Cache>* cache) {
  return MakeFromString<CacheFront>(text, cache);
}

Status NewSecondaryCacheFromString(const std::string& text,
                                   std::shared_ptr<SecondaryCache>* cache) {
  return MakeFromString<SecondaryFront>(text, cache);
}

std::shared_ptr<Cache> FindCache(const std::string& name) {
  return CacheFront::Find(name);
}

bool IsTalus(const Cache* cache) { return CacheFront::IsFront(cache); }

Status GetStats(const Cache& cache, Stats* stats) {
  return StatsOf<CacheFront>(cache, stats);
}

Status GetStats(const SecondaryCache& cache, Stats* stats) {
  return StatsOf<SecondaryFront>(cache, stats);
}

Status SaveSnapshot(Cache& cache) {
  return WithFront<CacheFront>(
      cache, [](CacheFront& front) { return front.SaveSnapshot(); });
}

Status SaveSnapshot(SecondaryCache& cache) {
  return WithFront<SecondaryFront>(
      cache, [](SecondaryFront& front) { return front.SaveSnapshot(); });
}

}  // namespace talus
