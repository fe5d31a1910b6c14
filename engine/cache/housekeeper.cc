#include "engine/cache/housekeeper.h"

#include <algorithm>

namespace talus {
namespace {

// The entries are swept once for each 0.25% of the capacity that is inserted,
// and a drain takes two sweeps.
constexpr double kSweepsPerTurnover = 400;
// Each round of CatchUp can leave a little more to do: evictions free table
// space, and drains strand some.
constexpr int kCatchUpRounds = 4;

thread_local int work_locks_held = 0;

int64_t Signed(size_t bytes) {
  return static_cast<int64_t>(std::min(bytes, size_t{1} << 62));
}

}  // namespace

template <typename Patient>
bool Housekeeper::WorkLock::TryLock(Patient patient) {
  for (Backoff backoff; held_.load(std::memory_order_relaxed) ||
                        held_.exchange(true, std::memory_order_acquire);
       backoff.Wait()) {
    if (work_locks_held != 0 || !patient()) return false;
  }
  ++work_locks_held;
  return true;
}

void Housekeeper::WorkLock::unlock() {
  TALUS_ASSERT(work_locks_held > 0 && held_.load(std::memory_order_relaxed));
  --work_locks_held;
  held_.store(false, std::memory_order_release);
}

Housekeeper::Housekeeper(EntryTable* table, LaneSet* lanes,
                         const ThreadStates* threads, Evictor* evictor,
                         Sweeper* sweeper, Heap* heap, Estimator* estimator,
                         bool charge_metadata)
    : table_(*table),
      lanes_(*lanes),
      threads_(*threads),
      evictor_(*evictor),
      heap_(*heap),
      estimator_(estimator),
      charge_metadata_(charge_metadata),
      defragmenter_(&table->pool, lanes, sweeper, heap) {}

size_t Housekeeper::TableBytes() const {
  return table_.pool.resident_bytes() + table_.index.resident_bytes() +
         lanes_.policy().resident_bytes() + threads_.resident_bytes() +
         (estimator_ != nullptr ? estimator_->resident_bytes() : 0);
}

void Housekeeper::Step(const Report& report, bool may_wait) {
  pending_bytes_.fetch_add(report.bytes, std::memory_order_relaxed);
  const auto entries = static_cast<size_t>(std::max<int64_t>(
      0,
      reported_entries_.fetch_add(report.entries, std::memory_order_relaxed) +
          report.entries));
  // After many evictions the rest is left to later steps.
  constexpr int64_t kMaxIndexSteps = 64;
  table_.index.Fit(entries,
                   2 + std::min(std::abs(report.entries) / 2, kMaxIndexSteps));

  const size_t capacity = budget_.target();
  // If the holder of the lock is preempted, other threads must not outgrow the
  // capacity. So in a full cache they wait for it once much is unprocessed.
  may_wait =
      may_wait && budget_.granted() + budget_.lent() > capacity - capacity / 4;
  if (!work_.TryLock([&] {
        return may_wait && !catching_up_.get() &&
               pending_bytes_.load(std::memory_order_relaxed) >
                   std::max(capacity / 128, size_t{1} << 20);
      })) {
    return;
  }
  const LockGuard guard(work_, std::adopt_lock);
  const size_t bytes = pending_bytes_.exchange(0, std::memory_order_relaxed);

  if (policy_unfit_ || entries > fitted_entries_ + fitted_entries_ / 64 ||
      entries < fitted_entries_ - fitted_entries_ / 64) {
    FitPolicy(entries);
  }
  unswept_bytes_ =
      defragmenter_.running() ? unswept_bytes_ + bytes : report.bytes;
  bytes_since_balance_ += bytes;
  if (bytes_since_balance_ >= capacity / 512) {
    bytes_since_balance_ = 0;
    defragmenter_.Begin(Rebalance());
  }
  if (defragmenter_.running()) {
    // It also makes up, within bounds, for threads that found the lock taken.
    const size_t paid = std::min(unswept_bytes_, 8 * report.bytes);
    unswept_bytes_ -= paid;
    const double sweeps = kSweepsPerTurnover * static_cast<double>(paid) /
                          (static_cast<double>(capacity) + 1);
    defragmenter_.Continue(
        64 + static_cast<size_t>(std::min(sweeps, 4.0) * table_.pool.limit()));
  }
  SetReportBytes();
}

void Housekeeper::SetReportBytes() {
  const size_t bytes =
      std::min(budget_.target() / 512,
               defragmenter_.running() ? size_t{16} << 10 : size_t{1} << 20);
  if (bytes != report_bytes_.get()) report_bytes_.set(bytes);
}

void Housekeeper::FitPolicy(size_t entries) {
  fitted_entries_ = entries;
  // However wrong the expectation, it takes under 1% of the capacity.
  const size_t expected = std::min(expected_entries_, budget_.target() / 2048);
  policy_unfit_ = lanes_.policy().Fit(
      budget_.limit(), std::max(entries, expected), lanes_.active());
  if (estimator_ != nullptr) {
    const size_t load = lanes_.Sum(&LaneTotals::load);
    estimator_->Fit({budget_.limit(), entries, load,
                     SaturatingSub(lanes_.Sum(&LaneTotals::usage), load)});
  }
}

void Housekeeper::Expect(size_t entries) {
  // Only a hint, so not worth a wait: the caller may hold what the lock's
  // holder needs.
  if (!work_.TryLock([] { return false; })) return;
  const LockGuard guard(work_, std::adopt_lock);
  expected_entries_ = entries;
  do {
    FitPolicy(fitted_entries_);
  } while (policy_unfit_);
}

void Housekeeper::Resize(size_t capacity) {
  LockGuard guard(resize_mutex_);
  const bool shrinks = capacity < budget_.capacity();
  budget_.set_target(capacity);
  heap_.SetCapacity(capacity);
  if (shrinks) {
    guard.Unlock();
    CatchUp();
    guard.Lock();
  }
  budget_.ReachTarget();
  lanes_.Fit(budget_.capacity());
  guard.Unlock();
  CatchUp();
  evictor_.ShrinkToLimit();
  // Last, so that only the entries that stay are moved.
  while (lanes_.MergeSome()) {
  }
}

void Housekeeper::CatchUp() {
  if (!work_.TryLock([] { return true; })) return;
  const LockGuard guard(work_, std::adopt_lock);
  catching_up_.set(true);
  defragmenter_.Finish();
  defragmenter_.ForgetStuckEntries();
  DrainToLimit();
  for (int round = 0; round < kCatchUpRounds; ++round) {
    evictor_.ShrinkToLimit();
    FitTables();
    defragmenter_.Begin(Rebalance());
    defragmenter_.Finish();
    // The next round must not evict for memory that has just gone.
    Rebalance();
  }
  SetReportBytes();
  catching_up_.set(false);
}

// Blocks cannot move, so a shrinking heap has to lose chunks. If the policy
// evicted first, the cache would lose both its victims and those chunks'
// blocks.
void Housekeeper::DrainToLimit() {
  for (int round = 0; round < kCatchUpRounds; ++round) {
    const size_t usage = lanes_.Sum(&LaneTotals::usage);
    const size_t limit = budget_.limit();
    // Holes of up to about this much call for no drain.
    if (usage <= limit + budget_.target() / 128) return;
    const double lost =
        1 - static_cast<double>(limit) / static_cast<double>(usage);
    const size_t chunked =
        std::min(heap_.ChunkedBytes(), lanes_.Sum(&LaneTotals::block_bytes));
    defragmenter_.Begin(
        static_cast<size_t>(lost * static_cast<double>(chunked)));
    defragmenter_.Finish();
    // What lies outside chunks is for the policy to choose from.
    if (chunked < lanes_.Sum(&LaneTotals::usage) / 2) return;
  }
}

void Housekeeper::FitTables() {
  for (const auto& lane : lanes_) {
    const LockGuard guard(lane->lock);
    reported_entries_ += std::exchange(lane->unreported_entries, 0);
  }
  const size_t entries = lanes_.Sum(&LaneTotals::entries);
  table_.index.Fit(entries, SIZE_MAX);
  do {
    FitPolicy(entries);
  } while (policy_unfit_);
}

size_t Housekeeper::Rebalance() {
  const size_t usage = lanes_.Sum(&LaneTotals::usage);
  // Entries make way for a loan gradually, so only what they have left is lost.
  const size_t capacity =
      budget_.target() - std::min(budget_.lent(), budget_.Free());
  heap_.ObserveMalloc(lanes_.Sum(&LaneTotals::outside_bytes));
  Heap::Advice advice;
  if (charge_metadata_) {
    // The weights cover the entries in use, and most of each block.
    const size_t tables =
        SaturatingSub(TableBytes(),
                      lanes_.Sum(&LaneTotals::entries) * sizeof(Entry) +
                          Defragmenter::kUncountedTableBytes) +
        lanes_.Sum(&LaneTotals::unweighed_bytes);
    advice = heap_.Balance(Signed(capacity) - Signed(usage + tables));
    budget_.set_overhead(tables + advice.reserve);
  } else {
    // Free space comes on top of the capacity, but not without bound.
    advice =
        heap_.Balance(Signed(capacity) + Signed(capacity) / 5 - Signed(usage));
  }
  lanes_.MeasureLoad();
  return advice.excess;
}

}  // namespace talus
