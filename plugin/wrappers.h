// The caches as users get them: an adapter, the options that it was opened
// with, and its statistics. The two kinds have the same methods, for
// NameRegistry and ConfigurableWrapper to call.
//
// A wrapper is a root, which owns its entries, or an alias, which works
// directly on a root's. name_registry.h says when there is an alias.

#pragma once

#include <chrono>
#include <map>
#include <memory>
#include <string>
#include <thread>

#include "adapters/caches.h"
#include "engine/util/mutex.h"
#include "plugin/live_cache.h"
#include "plugin/options.h"
#include "plugin/stats_export.h"
#include "talus/talus.h"

namespace talus {

// How far a wrapper's configuration has come. Its NameRegistry's lock guards
// it.
struct Registration {
  // No more options will follow.
  bool complete = false;
  // For each thread that has got this wrapper from the factory and has yet to
  // call ConfigureOptions, the options in its URI.
  std::multimap<std::thread::id, CacheOptions> first_steps;
};

class PrimaryWrapper : public TalusCache,
                       public std::enable_shared_from_this<PrimaryWrapper> {
 public:
  using Interface = ROCKSDB_NAMESPACE::Cache;
  static constexpr CacheKind kKind = CacheKind::kPrimary;

  // Serve opens the cache with these options, and BecomeAliasOf shares a root's
  // entries instead. Both are for a wrapper that nothing uses, and whose
  // statistics are not being exported. A failure changes nothing.
  Status Serve(const CacheOptions& options);
  // A template, because only releases with a registry of caches have Share.
  template <typename Root>
  void BecomeAliasOf(const std::shared_ptr<Root>& root) {
    options_ = root->options_;
    static_cast<Root*>(this)->Share(root, weak_from_this());
    last_summary_ = root->last_summary_;
  }
  bool InUse() const { return GetOccupancyCount() != 0; }

  // As they were given, and as they are now, after any SetCapacity.
  const CacheOptions& options() const { return options_; }
  CacheOptions EffectiveOptions() const;
  // Applies those of the options that can change in a working cache.
  Status ChangeOptions(const CacheOptions& options);

  virtual Stats CollectStats() const;
  // Between these two, another thread may read the statistics at any time.
  void StartExport();
  void StopExport() { watch_.reset(); }

  std::string GetPrintableOptions() const override;
  // RocksDB calls this with its periodic statistics, so it logs a summary too.
  void ReportProblems(
      const std::shared_ptr<ROCKSDB_NAMESPACE::Logger>& log) const override;

  Registration registration;

 private:
  // The last summary of a root, so that it and its aliases log it once.
  struct LastSummary {
    Mutex mutex;
    const void* log TALUS_GUARDED_BY(mutex) = nullptr;
    const void* wrapper TALUS_GUARDED_BY(mutex) = nullptr;
    std::chrono::steady_clock::time_point time TALUS_GUARDED_BY(mutex);
  };

  // False if another wrapper of the same entries has just written to this log.
  bool ShouldLog(const void* log) const;

  const LiveCache live_{static_cast<const Interface*>(this)};
  CacheOptions options_;
  std::shared_ptr<LastSummary> last_summary_ = std::make_shared<LastSummary>();
  // Declared last, so that it is destroyed first: its final report reads the
  // other members.
  StatsExporter::Watch watch_;
};

class SecondaryWrapper : public TalusSecondaryCache,
                         public std::enable_shared_from_this<SecondaryWrapper> {
 public:
  using Interface = ROCKSDB_NAMESPACE::SecondaryCache;
  static constexpr CacheKind kKind = CacheKind::kSecondary;

  Status Serve(const CacheOptions& options);
  void BecomeAliasOf(const std::shared_ptr<SecondaryWrapper>& root);
  // As TalusCache::LeaveRoot.
  void LeaveRoot() {
    if (root_ != nullptr) root_.reset();
  }
  bool InUse() const { return blocks().store().size() != 0; }

  const CacheOptions& options() const { return options_; }
  CacheOptions EffectiveOptions() const;
  Status ChangeOptions(const CacheOptions& options) {
    return SetCapacity(options.capacity);
  }

  talus::Stats CollectStats() const;
  void StartExport();
  void StopExport() { watch_.reset(); }

  std::string GetPrintableOptions() const override;

  Registration registration;

 private:
  const LiveCache live_{static_cast<const Interface*>(this)};
  CacheOptions options_;
  std::shared_ptr<SecondaryWrapper> root_;  // An alias keeps the name taken.
  StatsExporter::Watch watch_;
};

}  // namespace talus
