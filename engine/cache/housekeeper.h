#pragma once

#include <atomic>
#include <cstdlib>
#include <utility>

#include "engine/cache/defragmenter.h"
#include "engine/estimate/estimator.h"

namespace talus {

// Keeps a cache's memory within its capacity, in small steps that the inserting
// threads take: it sizes the tables, sets aside capacity for them and for the
// heap's free space, and runs the Defragmenter. An insert's step is in
// proportion to what it inserted, whatever else is due. But for TakeReport, it
// is called with no lock held.
class Housekeeper {
 public:
  // What has happened in a lane since its last report.
  struct Report {
    size_t bytes = 0;
    int64_t entries = 0;
  };

  // `estimator` may be null. Without `charge_metadata`, tables and free space
  // come on top of the capacity.
  Housekeeper(EntryTable* table, LaneSet* lanes, const ThreadStates* threads,
              Evictor* evictor, Sweeper* sweeper, Heap* heap,
              Estimator* estimator, bool charge_metadata);

  // Takes the lane's unreported changes, or returns an empty Report if they are
  // still too few for a step.
  Report TakeReport(Lane* lane) const TALUS_REQUIRES(lane->lock) {
    // Odd, so that in a growing cache the step seldom falls to the insert that
    // begins a page of entries.
    constexpr int64_t kReportEntries = 7;
    if (TALUS_LIKELY(lane->unreported_bytes < report_bytes_.get() &&
                     std::abs(lane->unreported_entries) < kReportEntries)) {
      return {};
    }
    return {std::exchange(lane->unreported_bytes, 0),
            std::exchange(lane->unreported_entries, 0)};
  }
  // Takes a step for the report. With `may_wait`, it may wait for the holder of
  // the WorkLock, if housekeeping has fallen far behind.
  void Process(const Report& report, bool may_wait) {
    if (TALUS_UNLIKELY(report.bytes != 0 || report.entries != 0)) {
      Step(report, may_wait);
    }
  }

  // Changes the capacity, and does all that follows from it. Until a shrink is
  // done, other threads see the old capacity and do not wait for it.
  void Resize(size_t capacity);
  // Does all that is due.
  void CatchUp();
  // Sizes the policy's history for this many entries before they have come.
  void Expect(size_t entries);
  // The memory of the entries, the index, the policy and the threads' states.
  size_t TableBytes() const;

 private:
  // Lets one thread at a time do housekeeping. A deleter that the holder runs
  // may call this cache or another, so a thread that holds any such lock never
  // waits for one.
  class TALUS_LOCKABLE WorkLock {
   public:
    // Waits for as long as `patient()`.
    template <typename Patient>
    bool TryLock(Patient patient) TALUS_TRY_ACQUIRE(true);
    void unlock() TALUS_RELEASE();

   private:
    std::atomic<bool> held_{false};
  };

  // Resizes the index a little and, if it gets the WorkLock, does a share of
  // the other work in proportion to the report.
  void Step(const Report& report, bool may_wait);
  // Takes one bounded step, and sets `policy_unfit_` if more are due.
  void FitPolicy(size_t entries) TALUS_REQUIRES(work_);
  // Brings the index and the policy all the way to their sizes.
  void FitTables() TALUS_REQUIRES(work_);
  // Makes up for a fallen limit by emptying the coldest chunks.
  void DrainToLimit() TALUS_REQUIRES(work_);
  // Sets the budget's overhead, and returns the free space that the heap should
  // give up.
  size_t Rebalance() TALUS_REQUIRES(work_);
  // Sets how many bytes a lane inserts between reports: fewer while the
  // defragmenter runs, so that each step is short.
  void SetReportBytes() TALUS_REQUIRES(work_);

  EntryTable& table_;
  LaneSet& lanes_;
  const ThreadStates& threads_;
  Evictor& evictor_;
  Budget& budget_ = evictor_.budget();
  Heap& heap_;
  Estimator* const estimator_;
  const bool charge_metadata_;
  Relaxed<size_t> report_bytes_;
  // Keeps the capacities of the budget, the heap and the lanes alike.
  Mutex resize_mutex_;

  alignas(kCacheLine) std::atomic<size_t> pending_bytes_{0};
  std::atomic<int64_t> reported_entries_{0};
  // The holder of the lock is in CatchUp, and may be long.
  Relaxed<bool> catching_up_;
  WorkLock work_;

  Defragmenter defragmenter_ TALUS_GUARDED_BY(work_);
  size_t bytes_since_balance_ TALUS_GUARDED_BY(work_) = 0;
  // Inserted during the defragmenter's run, and not yet matched by sweeping.
  size_t unswept_bytes_ TALUS_GUARDED_BY(work_) = 0;
  size_t fitted_entries_ TALUS_GUARDED_BY(work_) = 0;
  size_t expected_entries_ TALUS_GUARDED_BY(work_) = 0;
  bool policy_unfit_ TALUS_GUARDED_BY(work_) = false;
};

}  // namespace talus
