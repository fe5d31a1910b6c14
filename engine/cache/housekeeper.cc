#include "engine/cache/housekeeper.h"

#include <algorithm>
#include <limits>
#include <mutex>

#include "engine/cache/block_cache.h"
#include "engine/cache/sweeper.h"
#include "engine/estimate/estimator.h"
#include "engine/util/assert.h"

namespace talus {
namespace {

// The entries are walked once for each 0.25% of the capacity that is inserted,
// and a drain takes two walks.
constexpr double kWalksPerTurnover = 400;
// Each round of Settle can leave a little more to do: evictions free table
// space, and drains strand some.
constexpr int kSettleRounds = 4;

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

Housekeeper::Housekeeper(BlockCache* cache)
    : cache_(cache), sweeper_(std::make_unique<Sweeper>(cache)) {}

Housekeeper::~Housekeeper() = default;

void Housekeeper::Step(const Report& report, bool may_wait) {
  unheard_bytes_.fetch_add(report.bytes, std::memory_order_relaxed);
  const auto entries = static_cast<size_t>(std::max<int64_t>(
      0,
      reported_entries_.fetch_add(report.entries, std::memory_order_relaxed) +
          report.entries));
  // After many evictions the rest is left to later steps.
  constexpr int64_t kMaxIndexSteps = 64;
  cache_->index_.Fit(
      entries, 2 + std::min(std::abs(report.entries) / 2, kMaxIndexSteps));

  const size_t capacity = cache_->budget_.target();
  // A worker that has lost its processor must not let the others outgrow the
  // capacity, so in a full cache they wait for its step once it is far behind.
  may_wait = may_wait && cache_->budget_.granted() > capacity - capacity / 4;
  if (!work_.TryLock([&] {
        return may_wait && !settling_.get() &&
               unheard_bytes_.load(std::memory_order_relaxed) >
                   std::max(capacity / 128, size_t{1} << 20);
      })) {
    return;
  }
  const LockGuard guard(work_, std::adopt_lock);
  const size_t bytes = unheard_bytes_.exchange(0, std::memory_order_relaxed);

  if (policy_unfit_ || entries > fitted_entries_ + fitted_entries_ / 64 ||
      entries < fitted_entries_ - fitted_entries_ / 64) {
    FitPolicy(entries);
  }
  unswept_bytes_ = sweeper_->running() ? unswept_bytes_ + bytes : report.bytes;
  bytes_since_balance_ += bytes;
  if (bytes_since_balance_ >= capacity / 512) {
    bytes_since_balance_ = 0;
    sweeper_->Begin(Rebalance());
  }
  if (sweeper_->running()) {
    // It also makes up, within bounds, for threads that found the lock taken.
    const size_t paid = std::min(unswept_bytes_, 8 * report.bytes);
    unswept_bytes_ -= paid;
    const double walks = kWalksPerTurnover * static_cast<double>(paid) /
                         (static_cast<double>(capacity) + 1);
    sweeper_->Continue(64 + static_cast<size_t>(std::min(walks, 4.0) *
                                                cache_->entries_.limit()));
  }
  SetReportBytes();
}

// During a sweep the steps are more frequent, so that each is short.
void Housekeeper::SetReportBytes() {
  const size_t bytes =
      std::min(cache_->budget_.target() / 512,
               sweeper_->running() ? size_t{64} << 10 : size_t{1} << 20);
  if (bytes != report_bytes_.get()) report_bytes_.set(bytes);
}

void Housekeeper::FitPolicy(size_t entries) {
  fitted_entries_ = entries;
  // However wrong the expectation, it takes under 1% of the capacity.
  const size_t expected =
      std::min(expected_entries_, cache_->budget_.target() / 2048);
  policy_unfit_ =
      cache_->policy_->Fit(cache_->budget_.limit(), std::max(entries, expected),
                           cache_->active_lanes());
  if (cache_->estimator_ != nullptr) {
    const size_t load = cache_->Sum(&LaneTotals::load);
    cache_->estimator_->Fit({cache_->budget_.limit(), entries, load,
                             SaturatingSub(cache_->usage(), load)});
  }
}

void Housekeeper::Expect(size_t entries) {
  // Only a hint, so not worth a wait: the caller may hold what the worker
  // needs.
  if (!work_.TryLock([] { return false; })) return;
  const LockGuard guard(work_, std::adopt_lock);
  expected_entries_ = entries;
  do {
    FitPolicy(fitted_entries_);
  } while (policy_unfit_);
}

void Housekeeper::Resize(size_t capacity) {
  LockGuard guard(resize_mutex_);
  const bool shrinks = capacity < cache_->budget_.capacity();
  cache_->budget_.set_target(capacity);
  cache_->heap_->SetCapacity(capacity);
  if (shrinks) {
    guard.Unlock();
    Settle();
    guard.Lock();
  }
  cache_->budget_.ReachTarget();
  cache_->AddLanes();
  guard.Unlock();
  Settle();
  cache_->ShrinkToLimit();
}

void Housekeeper::Settle() {
  if (!work_.TryLock([] { return true; })) return;
  const LockGuard guard(work_, std::adopt_lock);
  settling_.set(true);
  sweeper_->Finish();
  sweeper_->ForgetStuckEntries();
  DrainToLimit();
  for (int round = 0; round < kSettleRounds; ++round) {
    cache_->ShrinkToLimit();
    FitTables();
    sweeper_->Begin(Rebalance());
    sweeper_->Finish();
    // The next round must not evict for memory that has just gone.
    Rebalance();
  }
  SetReportBytes();
  settling_.set(false);
}

// Blocks cannot move, so a shrinking heap has to lose chunks. If the policy
// evicted first, the cache would lose both its victims and those chunks'
// blocks.
void Housekeeper::DrainToLimit() {
  for (int round = 0; round < kSettleRounds; ++round) {
    const size_t usage = cache_->usage();
    const size_t limit = cache_->budget_.limit();
    // Holes of up to about this much call for no drain.
    if (usage <= limit + cache_->budget_.target() / 128) return;
    const double lost =
        1 - static_cast<double>(limit) / static_cast<double>(usage);
    const size_t chunked = std::min(cache_->heap_->ChunkedBytes(),
                                    cache_->Sum(&LaneTotals::block_bytes));
    sweeper_->Begin(static_cast<size_t>(lost * static_cast<double>(chunked)));
    sweeper_->Finish();
    // What lies outside chunks is for the policy to choose from.
    if (chunked < cache_->usage() / 2) return;
  }
}

void Housekeeper::FitTables() {
  for (size_t i = 0; i < cache_->lane_count(); ++i) {
    Lane& lane = *cache_->lanes_[i];
    const LockGuard guard(lane.lock);
    reported_entries_ += std::exchange(lane.unreported_entries, 0);
  }
  const size_t entries = cache_->entries();
  cache_->index_.Fit(entries, std::numeric_limits<size_t>::max());
  do {
    FitPolicy(entries);
  } while (policy_unfit_);
}

// Sets the overhead, and returns the free space that the heap should give up.
size_t Housekeeper::Rebalance() {
  const size_t capacity = cache_->budget_.target();
  const size_t usage = cache_->usage();
  Heap& heap = *cache_->heap_;
  heap.ObserveMalloc(cache_->Sum(&LaneTotals::outside_bytes));
  Heap::Advice advice;
  if (cache_->charge_metadata_) {
    // The weights cover the entries in use, and most of each block.
    const size_t tables =
        SaturatingSub(cache_->TableBytes(), cache_->entries() * sizeof(Entry) +
                                                Sweeper::kUncountedTableBytes) +
        cache_->Sum(&LaneTotals::unweighed_bytes);
    advice = heap.Balance(Signed(capacity) - Signed(usage + tables));
    cache_->budget_.set_overhead(tables + advice.reserve);
  } else {
    // Free space comes on top of the capacity, but not without bound.
    advice =
        heap.Balance(Signed(capacity) + Signed(capacity) / 5 - Signed(usage));
  }

  const size_t lanes = cache_->active_lanes();
  const size_t low =
      lanes == 1 ? 0 : cache_->Sum(&LaneTotals::load) / lanes / 8 * 7;
  const size_t old = cache_->low_load_.get();
  // Hits read the line that this writes.
  if (low > old + old / 32 || low < old - old / 32) cache_->low_load_.set(low);
  return advice.excess;
}

}  // namespace talus
