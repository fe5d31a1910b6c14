#include "engine/cache/housekeeper.h"

#include <algorithm>
#include <limits>
#include <mutex>

#include "engine/cache/block_cache.h"
#include "engine/estimate/estimator.h"

namespace talus {
namespace {

// The tables' first pages. A tiny cache would have no room if they counted.
constexpr size_t kUncountedTableBytes = size_t{32} << 10;

int64_t Signed(size_t bytes) {
  return static_cast<int64_t>(std::min(bytes, size_t{1} << 62));
}

}  // namespace

// The right to keep house, which one thread has at a time.
class Housekeeper::Turn {
 public:
  Turn(Housekeeper* keeper, bool wait) : worker_(&keeper->worker_) {
    const std::thread::id self = std::this_thread::get_id();
    for (Backoff backoff;; backoff.Wait()) {
      std::thread::id other = worker_->load(std::memory_order_relaxed);
      held_ = other == std::thread::id() &&
              worker_->compare_exchange_strong(other, self);
      if (held_) ++turns_held_;
      if (held_ || !wait || other == self) return;
    }
  }
  Turn(const Turn&) = delete;
  Turn& operator=(const Turn&) = delete;
  ~Turn() {
    if (!held_) return;
    --turns_held_;
    worker_->store({}, std::memory_order_release);
  }

  bool held() const { return held_; }
  // Then waiting could deadlock: two caches may evict into each other.
  static bool HoldsAny() { return turns_held_ != 0; }

 private:
  static inline thread_local int turns_held_ = 0;
  std::atomic<std::thread::id>* const worker_;
  bool held_ = false;
};

void Housekeeper::Step(const Report& report, bool may_wait) {
  unheard_bytes_.fetch_add(report.bytes, std::memory_order_relaxed);
  const auto entries = static_cast<size_t>(std::max<int64_t>(
      0,
      reported_entries_.fetch_add(report.entries, std::memory_order_relaxed) +
          report.entries));
  cache_->index_.Fit(entries, 2 + std::abs(report.entries) / 2);

  const size_t capacity = cache_->capacity();
  // A worker that has lost its processor must not let the others outgrow the
  // capacity, so in a full cache they wait for it once it is far behind.
  may_wait = may_wait && cache_->budget_.granted() > capacity - capacity / 4;
  const Turn turn(this, may_wait && !Turn::HoldsAny() &&
                            unheard_bytes_.load(std::memory_order_relaxed) >
                                std::max(capacity / 64, size_t{1} << 20));
  if (!turn.held()) return;
  const size_t bytes = unheard_bytes_.exchange(0, std::memory_order_relaxed);

  if (policy_unfit_ || entries > fitted_entries_ + fitted_entries_ / 64 ||
      entries < fitted_entries_ - fitted_entries_ / 64) {
    FitPolicy(entries);
  }
  bytes_since_balance_ += bytes;
  if (bytes_since_balance_ >= capacity / 512) {
    bytes_since_balance_ = 0;
    const size_t excess = Rebalance();
    if (sweep_.next == kNoEntry) BeginSweep(excess);
  }
  if (sweep_.next != kNoEntry) {
    // A whole sweep for each 2% of the capacity that is inserted.
    const double share =
        50.0 * static_cast<double>(bytes) / (static_cast<double>(capacity) + 1);
    ContinueSweep(64 + static_cast<size_t>(std::min(share, 1.0) *
                                           cache_->entries_.limit()));
  }
  if (trimming_) trimming_ = !cache_->entries_.Trim();
}

void Housekeeper::FitPolicy(size_t entries) {
  fitted_entries_ = entries;
  // However wrong the expectation, it takes under 1% of the capacity.
  const size_t expected =
      std::min(expected_entries_, cache_->capacity() / 2048);
  policy_unfit_ =
      cache_->policy_->Fit(cache_->budget_.limit(), std::max(entries, expected),
                           cache_->lane_count());
  if (cache_->estimator_ != nullptr) {
    const size_t load = cache_->Sum(&LaneTotals::load);
    cache_->estimator_->Fit({cache_->budget_.limit(), entries, load,
                             SaturatingSub(cache_->usage(), load)});
  }
}

void Housekeeper::Expect(size_t entries) {
  // Only a hint, so not worth a wait: the caller may hold what the worker
  // needs.
  const Turn turn(this, false);
  if (!turn.held()) return;
  expected_entries_ = entries;
  do {
    FitPolicy(fitted_entries_);
  } while (policy_unfit_);
}

void Housekeeper::Resize(size_t capacity) {
  {
    const LockGuard guard(resize_mutex_);
    cache_->budget_.set_capacity(capacity);
    cache_->heap_->SetCapacity(capacity);
    cache_->AddLanes();
  }
  Settle();
  cache_->ShrinkToLimit();
}

void Housekeeper::Settle() {
  const Turn turn(this, !Turn::HoldsAny());
  const size_t capacity = cache_->capacity();
  report_bytes_.set(std::min(capacity / 512, size_t{1} << 20));
  if (!turn.held()) return;
  FinishSweep();
  stuck_entry_bytes_ = 0;

  // Blocks cannot move, so a shrinking heap loses whole chunks whatever they
  // hold. Doing that first spares the policy's victims in the chunks that stay.
  if (const size_t usage = cache_->usage(); usage > capacity) {
    const double lost =
        1 - static_cast<double>(capacity) / static_cast<double>(usage);
    BeginSweep(static_cast<size_t>(
        lost * static_cast<double>(cache_->Sum(&LaneTotals::block_bytes))));
    FinishSweep();
  }

  // Each round can leave a little more to do: evictions free table space, and
  // drains strand some.
  constexpr int kRounds = 4;
  for (int round = 0; round < kRounds; ++round) {
    cache_->ShrinkToLimit();
    for (size_t i = 0; i < cache_->lane_count(); ++i) {
      Lane& lane = *cache_->lanes_[i];
      std::lock_guard<SpinLock> guard(lane.lock);
      reported_entries_ += std::exchange(lane.unreported_entries, 0);
    }
    const size_t entries = cache_->entries();
    cache_->index_.Fit(entries, std::numeric_limits<size_t>::max());
    do {
      FitPolicy(entries);
    } while (policy_unfit_);
    BeginSweep(Rebalance());
    FinishSweep();
    while (trimming_) trimming_ = !cache_->entries_.Trim();
    // The next round must not evict for memory that has just gone.
    Rebalance();
  }
}

// Sets the overhead, and returns the free space that the heap should give up.
size_t Housekeeper::Rebalance() {
  const size_t capacity = cache_->capacity();
  const size_t usage = cache_->usage();
  Heap::Advice advice;
  if (cache_->charge_metadata_) {
    // The weights cover the entries in use, and most of each block.
    const size_t tables =
        SaturatingSub(cache_->TableBytes(), cache_->entries() * sizeof(Entry) +
                                                kUncountedTableBytes) +
        cache_->Sum(&LaneTotals::unweighed_bytes);
    advice = cache_->heap_->Balance(Signed(capacity) - Signed(usage + tables));
    cache_->budget_.set_overhead(tables + advice.reserve);
  } else {
    // Free space comes on top of the capacity, but not without bound.
    advice = cache_->heap_->Balance(Signed(capacity) + Signed(capacity) / 5 -
                                    Signed(usage));
  }

  const size_t lanes = cache_->lane_count();
  const size_t low =
      lanes == 1 ? 0 : cache_->Sum(&LaneTotals::load) / lanes / 8 * 7;
  const size_t old = cache_->low_load_.get();
  // Hits read the line that this writes.
  if (low > old + old / 32 || low < old - old / 32) cache_->low_load_.set(low);
  return advice.excess;
}

size_t Housekeeper::IdleEntryBytes() const {
  return SaturatingSub(cache_->entries_.resident_bytes(),
                       cache_->entries_.used() * sizeof(Entry));
}

void Housekeeper::SetIdCeiling(EntryId ceiling) {
  for (size_t i = 0; i < cache_->lane_count(); ++i) {
    std::lock_guard<SpinLock> guard(cache_->lanes_[i]->lock);
    cache_->lanes_[i]->SetIdCeiling(ceiling);
  }
}

// Starts a sweep, if the heap has an excess or the entry pool is sparse.
void Housekeeper::BeginSweep(size_t excess) {
  const size_t closed = excess == 0 ? 0 : cache_->heap_->BeginDrain(excess);
  sweep_.draining = closed != 0;
  sweep_.spare_bytes = closed / 4;
  sweep_.spare_blocks =
      sweep_.draining ? cache_->heap_->ParkingRoom() / PageSource::PageSize()
                      : 0;

  const EntryPool& pool = cache_->entries_;
  const size_t idle = IdleEntryBytes();
  stuck_entry_bytes_ = std::min(stuck_entry_bytes_, idle);
  const size_t tolerated =
      std::max({pool.group_lines() * sizeof(Entry),
                pool.used() * sizeof(Entry) / 4, kUncountedTableBytes});
  sweep_.move_from = 0;
  if (!trimming_ && idle > stuck_entry_bytes_ + tolerated) {
    sweep_.move_from = static_cast<EntryId>(
        RoundUp(pool.used() + pool.used() / 16 + 1, pool.group_lines()));
    SetIdCeiling(sweep_.move_from);
  }
  if (sweep_.draining || sweep_.move_from != 0) {
    sweep_.next = sweep_.draining ? 1 : sweep_.move_from;
  }
}

// Whether one more hot block may stay in a draining chunk. It keeps every page
// that it touches, and so strands about one.
bool Housekeeper::Spare(BlockTag tag) {
  const size_t kept = Heap::TaggedBytes(tag) + PageSource::PageSize();
  if (kept > sweep_.spare_bytes || sweep_.spare_blocks == 0) return false;
  sweep_.spare_bytes -= kept;
  --sweep_.spare_blocks;
  return true;
}

void Housekeeper::ContinueSweep(size_t ids) {
  if (sweep_.next == kNoEntry) return;
  const size_t limit = cache_->entries_.limit();
  const auto end = static_cast<EntryId>(std::min(sweep_.next + ids, limit));
  cache_->Sweep(sweep_.next, end, [this](EntryId id, const Entry& entry) {
    const BlockTag tag = entry.block.get();
    if (sweep_.draining && tag != 0 && cache_->heap_->IsDraining(tag)) {
      if (cache_->policy_->Worth(entry) < Policy::kHotWorth || !Spare(tag))
        return BlockCache::Verdict::kEvict;
    }
    return sweep_.move_from != 0 && id >= sweep_.move_from
               ? BlockCache::Verdict::kMoveDown
               : BlockCache::Verdict::kKeep;
  });
  sweep_.next = end == limit ? kNoEntry : end;
  if (end != limit) return;

  if (sweep_.draining) cache_->heap_->EndDrain();
  if (sweep_.move_from != 0) {
    SetIdCeiling(~EntryId{0});
    trimming_ = true;
    // Trimming lowers this to what really stays.
    stuck_entry_bytes_ = IdleEntryBytes();
  }
}

}  // namespace talus
