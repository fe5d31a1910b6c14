#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <thread>
#include <utility>

#include "engine/cache/lane.h"
#include "engine/index/entry.h"
#include "engine/util/mutex.h"
#include "engine/util/relaxed.h"

namespace talus {

class BlockCache;

// Keeps a BlockCache's memory within its capacity, in small steps that the
// inserting threads take: it sizes the tables, sets aside capacity for them and
// for the heap's free space, and sweeps the entries to empty chunks of the heap
// and the top of the entry pool. It is always called with no lock held.
class Housekeeper {
 public:
  // What has happened in a lane since its last report.
  struct Report {
    size_t bytes = 0;
    int64_t entries = 0;
  };

  explicit Housekeeper(BlockCache* cache) : cache_(cache) {}

  // Empty until the locked lane has enough to tell.
  Report TakeReport(Lane* lane) const {
    constexpr int64_t kReportEntries = 8;
    if (TALUS_LIKELY(lane->unreported_bytes < report_bytes_.get() &&
                     std::abs(lane->unreported_entries) < kReportEntries)) {
      return {};
    }
    return {std::exchange(lane->unreported_bytes, 0),
            std::exchange(lane->unreported_entries, 0)};
  }
  void Hear(const Report& report, bool may_wait) {
    if (TALUS_UNLIKELY(report.bytes != 0 || report.entries != 0)) {
      Step(report, may_wait);
    }
  }

  // Changes the capacity, and does all that follows from it.
  void Resize(size_t capacity);
  // Does all that is due, as after a change of capacity.
  void Settle();
  // Sizes the policy's history for this many entries before they have come.
  void Expect(size_t entries);

 private:
  class Turn;

  void Step(const Report& report, bool may_wait);
  void FitPolicy(size_t entries);
  size_t Rebalance();
  void BeginSweep(size_t excess);
  bool Spare(BlockTag tag);
  void ContinueSweep(size_t ids);
  void FinishSweep() { ContinueSweep(~EntryId{0}); }
  void SetIdCeiling(EntryId ceiling);
  size_t IdleEntryBytes() const;

  BlockCache* const cache_;
  Relaxed<size_t> report_bytes_;
  // Keeps the capacities of the budget, the heap and the lanes alike.
  Mutex resize_mutex_;

  alignas(kCacheLine) std::atomic<size_t> unheard_bytes_{0};
  std::atomic<int64_t> reported_entries_{0};
  // The thread at work here. A deleter that it runs may call the cache.
  std::atomic<std::thread::id> worker_{};

  // The worker's.
  size_t bytes_since_balance_ = 0;
  size_t fitted_entries_ = 0;
  size_t expected_entries_ = 0;
  bool policy_unfit_ = false;
  bool trimming_ = false;
  // Idle entry memory that the last compaction could not release.
  size_t stuck_entry_bytes_ = 0;
  struct {
    EntryId next = kNoEntry;  // kNoEntry while no sweep runs.
    EntryId move_from = 0;    // 0 if the entry pool is not being compacted.
    bool draining = false;
    // What is left for hot blocks that stay in draining chunks.
    size_t spare_bytes = 0;
    size_t spare_blocks = 0;
  } sweep_;
};

}  // namespace talus
