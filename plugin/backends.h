// The adapters, each with what a Front needs of it under the same names.

#pragma once

#include <chrono>
#include <memory>
#include <mutex>
#include <string>

#include "adapters/talus_cache.h"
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
  void ShareWith(const std::shared_ptr<PrimaryBackend>& root);
  bool InUse() const { return GetOccupancyCount() != 0; }
  void ReadLiveOptions(CacheOptions* options) const;
  Status WriteLiveOptions(const CacheOptions& options);
  Stats ReadStats() const;
  std::string Describe(const CacheOptions& options) const;
  virtual Stats StatsForLog() const = 0;

 private:
  // The last summary of a root, so that its fronts log it once between them.
  struct LastSummary {
    std::mutex mutex;
    const void* log = nullptr;
    const void* front = nullptr;
    std::chrono::steady_clock::time_point time;
  };

  bool TakeTurnToLog(const void* log) const;

  std::shared_ptr<LastSummary> last_summary_;
};

}  // namespace talus
