#include "talus/talus.h"

#include <utility>

#include "adapters/version.h"
#include "plugin/configurable_wrapper.h"
#include "plugin/no_throw.h"
#include "plugin/options.h"

namespace talus {
namespace {

using ROCKSDB_NAMESPACE::Cache;
using ROCKSDB_NAMESPACE::SecondaryCache;
using ROCKSDB_NAMESPACE::Status;

// `read` gives the options. It may call RocksDB, so the library's version is
// checked first.
template <typename Wrapper, typename ReadOptions>
Status Make(const ReadOptions& read,
            std::shared_ptr<typename Wrapper::Interface>* cache) {
  return NoThrow([&] {
    if (cache == nullptr) {
      return Status::InvalidArgument("Talus: the result pointer is null");
    }
    CacheOptions options;
    std::shared_ptr<Wrapper> wrapper;
    Status status = CheckRocksDbLibrary();
    if (status.ok()) status = read(&options);
    if (status.ok()) status = CreateWrapper(options, Given::kAll, &wrapper);
    if (status.ok()) *cache = std::move(wrapper);
    return status;
  });
}

template <typename Wrapper>
Status MakeFromString(const std::string& text,
                      std::shared_ptr<typename Wrapper::Interface>* cache) {
  return Make<Wrapper>(
      [&](CacheOptions* options) {
        return ParseCacheString(text, Wrapper::kKind, options);
      },
      cache);
}

// Runs `work` on the wrapper, which is const if `cache` is.
template <typename Wrapper, typename Interface, typename Work>
Status WithWrapper(Interface& cache, const Work& work) {
  return NoThrow([&] {
    if (LiveCache::Exists(&cache)) return work(static_cast<Wrapper&>(cache));
    return Status::InvalidArgument("Talus did not make this cache",
                                   cache.Name());
  });
}

template <typename Wrapper>
Status StatsOf(const typename Wrapper::Interface& cache, Stats* stats) {
  return WithWrapper<const Wrapper>(cache, [&](const Wrapper& wrapper) {
    if (stats == nullptr) {
      return Status::InvalidArgument("Talus: the result pointer is null");
    }
    *stats = wrapper.CollectStats();
    return Status::OK();
  });
}

}  // namespace

Status NewCache(const CacheOptions& options, std::shared_ptr<Cache>* cache) {
  const auto copy = [&](CacheOptions* all) {
    *all = options;
    return Status::OK();
  };
  return Make<PrimaryWrapper>(copy, cache);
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
  return Make<SecondaryWrapper>(widen, cache);
}

Status NewCacheFromString(const std::string& text,
                          std::shared_ptr<Cache>* cache) {
  return MakeFromString<PrimaryWrapper>(text, cache);
}

Status NewSecondaryCacheFromString(const std::string& text,
                                   std::shared_ptr<SecondaryCache>* cache) {
  return MakeFromString<SecondaryWrapper>(text, cache);
}

std::shared_ptr<Cache> FindCache(const std::string& name) {
  return NameRegistry<PrimaryWrapper>::Get().Find(name);
}

bool IsTalus(const Cache* cache) { return LiveCache::Exists(cache); }

Status GetStats(const Cache& cache, Stats* stats) {
  return StatsOf<PrimaryWrapper>(cache, stats);
}

Status GetStats(const SecondaryCache& cache, Stats* stats) {
  return StatsOf<SecondaryWrapper>(cache, stats);
}

Status SaveSnapshot(Cache& cache) {
  return WithWrapper<PrimaryWrapper>(
      cache, [](PrimaryWrapper& wrapper) { return wrapper.SaveSnapshot(); });
}

Status SaveSnapshot(SecondaryCache& cache) {
  return WithWrapper<SecondaryWrapper>(
      cache, [](SecondaryWrapper& wrapper) { return wrapper.SaveSnapshot(); });
}

}  // namespace talus
