#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <optional>

#include "engine/store/context.h"
#include "engine/store/segment_table.h"
#include "engine/util/mutex.h"

namespace talus::store {

// Keeps what follows a store's size in step with it: the number of segments,
// their chunks, the history, and the heap's free space. The store has no thread
// for this, so each write does a bounded share, and none waits for another's.
// Thread-safe.
class Upkeep {
 public:
  Upkeep(Context* context, SegmentTable* segments);
  Upkeep(const Upkeep&) = delete;
  Upkeep& operator=(const Upkeep&) = delete;

  bool due() const {
    return context_->arena->allocated_bytes.load(std::memory_order_relaxed) >=
           next_share_.get();
  }
  // Does the share of a write of `bytes`, unless another thread is at work.
  // While the store is `shrinking`, the heap is left to the thread that does
  // it.
  void TakeShare(size_t bytes, bool shrinking, const Call& call)
      TALUS_EXCLUDES(lock_);

  // Returns the capacity that it replaces. Evicts nothing.
  size_t SetCapacity(size_t capacity) TALUS_EXCLUDES(lock_);
  // Fits all but the heap to the capacity and the entries.
  void Fit() TALUS_EXCLUDES(lock_);
  // Gives back the heap's excess, in at most `turns` of a drain. Later writes
  // do the rest.
  void TrimHeap(size_t turns, const Call& call) TALUS_EXCLUDES(lock_);

 private:
  // The heap closes some of its chunks, the segments move their blocks out of
  // those, and the heap gives them back.
  struct Drain {
    enum class Phase : uint8_t { kClosing, kMoving, kFinishing };

    SegmentTable::View segments;
    Phase phase = Phase::kClosing;
    size_t segment = 0;
    Ref block = 0;
    size_t copied = 0;
  };

  bool FitLocked() TALUS_REQUIRES(lock_);
  void BalanceHeap() TALUS_REQUIRES(lock_);
  void AdvanceDrain(const Call& call) TALUS_REQUIRES(lock_);

  Context* const context_;
  SegmentTable* const segments_;
  // This and the other two `next_` are values of Arena::allocated_bytes.
  Relaxed<size_t> next_share_;

  // Also guards changes of the capacity. Taken before the segments' locks.
  alignas(kCacheLine) Mutex lock_;
  size_t next_fit_ TALUS_GUARDED_BY(lock_) = 0;
  size_t next_balance_ TALUS_GUARDED_BY(lock_) = 0;
  size_t charged_history_ TALUS_GUARDED_BY(lock_) = 0;
  std::optional<Drain> drain_ TALUS_GUARDED_BY(lock_);
};

}  // namespace talus::store
