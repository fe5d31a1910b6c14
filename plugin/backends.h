// The adapters, each with what a Front needs of it under the same names.

#pragma once

#include <chrono>
#include <memory>
#include <string>

#include "adapters/caches.h"
#include "engine/util/mutex.h"
#include "plugin/options.h"
#include "talus/talus.h"

namespace talus {

class PrimaryBackend : public TalusCache {
 public:
  using Interface = ROCKSDB_NAMESPACE::Cache;
  static constexpr CacheKind kKind = CacheKind::kPrimary;

  // RocksDB calls this with its periodic statistics, so it logs a summary too.
  void ReportProblems(
      const std::shared_ptr<ROCKSDB_NAMESPACE::Logger>& log) const override;

 protected:
  Status OpenWith(const CacheOptions& options);
  // A template, because only releases with a registry of caches have Share.
  template <typename Root>
  void ShareWith(const std::shared_ptr<Root>& root,
                 const std::weak_ptr<Root>& self) {
    static_cast<Root*>(this)->Share(root, self);
    last_summary_ = root->last_summary_;
  }
  bool InUse() const { return GetOccupancyCount() != 0; }
  bool HasTraffic() const;
  void ReadLiveOptions(CacheOptions* options) const;
  Status WriteLiveOptions(const CacheOptions& options);
  Stats ReadStats() const;
  std::string Describe(const CacheOptions& options) const;

 private:
  // The last summary of a root, so that it and its aliases log it once.
  struct LastSummary {
    std::string name;
    Mutex mutex;
    const void* log TALUS_GUARDED_BY(mutex) = nullptr;
    const void* front TALUS_GUARDED_BY(mutex) = nullptr;
    std::chrono::steady_clock::time_point time TALUS_GUARDED_BY(mutex);
  };

  bool TakeTurnToLog(const void* log) const;

  std::shared_ptr<LastSummary> last_summary_;
};

class SecondaryBackend : public TalusSecondaryCache {
 public:
  using Interface = ROCKSDB_NAMESPACE::SecondaryCache;
  static constexpr CacheKind kKind = CacheKind::kSecondary;

 protected:
  Status OpenWith(const CacheOptions& options);
  void ShareWith(std::shared_ptr<SecondaryBackend> root,
                 const std::weak_ptr<SecondaryBackend>& self);
  void LeaveRoot() {
    if (root_ != nullptr) root_.reset();
  }
  bool InUse() const { return blocks().store().size() != 0; }
  bool HasTraffic() const;
  void ReadLiveOptions(CacheOptions* options) const;
  Status WriteLiveOptions(const CacheOptions& options);
  talus::Stats ReadStats() const;
  std::string Describe(const CacheOptions& options) const;

 private:
  // Keeps the name taken.
  std::shared_ptr<SecondaryBackend> root_;
};

}  // namespace talus
