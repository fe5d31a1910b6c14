#include "engine/store/upkeep.h"

#include <algorithm>

namespace talus::store {
namespace {

// The heap is balanced this often while one capacity's worth is allocated.
constexpr size_t kStoreBalancesPerTurnover = 512;

// Tables are fitted at least once in this many bytes of allocation. The steps
// of History::Fit suffice for as many bytes of the smallest entries.
constexpr size_t kMaxFitInterval = size_t{1} << 20;
constexpr int kHistoryStepsPerFit = 128;

// A write takes one step of a drain, and another for each this many bytes.
constexpr size_t kWrittenPerDrainStep = size_t{8} << 10;

}  // namespace

Upkeep::Upkeep(Context* context, ShardTable* shards)
    : context_(context), shards_(shards) {
  Fit();
}

void Upkeep::TakeShare(size_t bytes, bool shrinking, const Call& call) {
  if (!lock_.try_lock()) return;
  const LockGuard guard(lock_, std::adopt_lock);
  const size_t allocated = context_->memory->allocated_bytes;
  if (allocated >= next_fit_) {
    next_fit_ = allocated + std::clamp<size_t>(context_->addressable.get() /
                                                   kStoreBalancesPerTurnover,
                                               1, kMaxFitInterval);
    if (!shrinking) FitLocked();
    if (!shrinking && !drain_ && allocated >= next_balance_) BalanceHeap();
  }
  for (size_t step = 0;
       !shrinking && drain_ && step <= bytes / kWrittenPerDrainStep; ++step) {
    AdvanceDrain(call);
  }
  // A store that holds far more than its capacity is reshaped as it empties.
  if (!shrinking && context_->scale() > context_->capacity.get()) next_fit_ = 0;
  next_share_.set(drain_ ? 0 : next_fit_);
}

size_t Upkeep::SetCapacity(size_t capacity) {
  const LockGuard guard(lock_);
  const size_t before = context_->capacity.get();
  context_->SetCapacity(capacity);
  context_->memory->heap->SetCapacity(capacity);
  next_fit_ = next_balance_ = 0;
  next_share_.set(0);
  return before;
}

void Upkeep::Fit() {
  for (bool more = true; more;) {
    const LockGuard guard(lock_);
    more = FitLocked();
  }
}

bool Upkeep::FitLocked() {
  shards_->Refit();
  context_->Reshape();
  if (!context_->admission) return false;
  // A thirty-second of the entries' bytes, but from 4 to 32 bytes for each.
  const size_t count = shards_->entries();
  const size_t bytes = std::max(
      std::clamp(context_->memory->block_bytes / 32, 4 * count, 32 * count),
      context_->page_size / 2);
  bool more = true;
  for (int step = 0; more && step < kHistoryStepsPerFit; ++step) {
    more = context_->admission->history().Fit(bytes);
  }
  context_->ChargeTables(context_->admission->history().resident_bytes(), 1,
                         &charged_history_);
  return more;
}

void Upkeep::TrimHeap(size_t steps, const Call& call) {
  for (bool balanced = false; steps > 0; --steps) {
    const LockGuard guard(lock_);
    if (drain_) {
      AdvanceDrain(call);
    } else if (balanced) {
      return;
    } else {
      BalanceHeap();
      balanced = true;
    }
  }
}

void Upkeep::BalanceHeap() {
  TALUS_ASSERT(!drain_);
  Heap& heap = *context_->memory->heap;
  const size_t addressable = context_->addressable.get();
  const size_t interval = addressable / kStoreBalancesPerTurnover;
  next_balance_ = context_->memory->allocated_bytes + interval;
  const Heap::Advice advice =
      heap.Balance(static_cast<int64_t>(addressable) -
                   static_cast<int64_t>(context_->usage()));
  if (context_->evicts()) {
    // Keep a minimum reserve: usage can exceed the limit while puts search a
    // long run of hot blocks for a victim.
    context_->heap_reserve.set(std::max(advice.reserve, addressable / 512));
  }
  if (advice.excess == 0) return;
  heap.StartDrain(advice.excess);
  drain_ = Drain{shards_->InUse()};
  next_share_.set(0);
}

void Upkeep::AdvanceDrain(const Call& call) {
  Heap& heap = *context_->memory->heap;
  Drain& drain = *drain_;
  switch (drain.phase) {
    case Drain::Phase::kClosing:
      if (heap.CloseSome()) return;
      if (heap.closed_bytes() == 0) break;
      drain.phase = Drain::Phase::kMoving;
      return;
    case Drain::Phase::kMoving:
      if (!drain.shards[drain.shard].Evacuate(&drain.block, &drain.copied,
                                              call)) {
        ++drain.shard;
      }
      if (drain.shard == drain.shards.size()) {
        drain.phase = Drain::Phase::kFinishing;
      }
      return;
    case Drain::Phase::kFinishing:
      if (heap.FinishSome()) return;
      break;
  }
  // Puts must write twice what was copied before the next drain, or sizes that
  // pack badly wherever they go would be copied for ever.
  next_balance_ += 2 * drain.copied;
  drain_.reset();
}

}  // namespace talus::store
