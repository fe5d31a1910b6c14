#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <optional>

#include "engine/store/context.h"
#include "engine/store/shard_table.h"
#include "engine/util/mutex.h"

namespace talus::store {

// Adjusts what depends on a store's size: the number of shards, their chunks,
// the history, and the heap's free space. The store has no thread for this, so
// each write does a bounded share, and none waits for another's. Thread-safe.
class Upkeep {
 public:
  Upkeep(Context* context, ShardTable* shards);
  Upkeep(const Upkeep&) = delete;
  Upkeep& operator=(const Upkeep&) = delete;

  bool due() const {
    return context_->memory->allocated_bytes.load(std::memory_order_relaxed) >=
           next_share_.get();
  }
  // Does the share of a write of `bytes`, unless another thread holds the lock.
  // While the store is `shrinking`, the work is left to the thread that shrinks
  // it.
  void TakeShare(size_t bytes, bool shrinking, const Call& call)
      TALUS_EXCLUDES(lock_);

  // Returns the capacity that it replaces. Evicts nothing.
  size_t SetCapacity(size_t capacity) TALUS_EXCLUDES(lock_);
  // Fits all but the heap to the capacity and the entries.
  void Fit() TALUS_EXCLUDES(lock_);
  // Gives back the heap's excess, in at most `steps` of a drain. Later writes
  // do the rest.
  void TrimHeap(size_t steps, const Call& call) TALUS_EXCLUDES(lock_);

 private:
  // The heap closes some of its chunks, the shards move their blocks out of
  // those, and the heap gives them back.
  struct Drain {
    enum class Phase : uint8_t { kClosing, kMoving, kFinishing };

    ShardTable::View shards;
    Phase phase = Phase::kClosing;
    size_t shard = 0;
    Ref block = 0;
    size_t copied = 0;
  };

  // Fits the number of shards and the chunk size to the capacity, and resizes
  // the history by a bounded amount. True if the history has further to go.
  bool FitLocked() TALUS_REQUIRES(lock_);
  // Calls Heap::Balance, sets the heap's reserve in a store that evicts, and
  // starts a drain if the heap has an excess. No drain may be running.
  void BalanceHeap() TALUS_REQUIRES(lock_);
  // Takes one step of the running drain, and clears `drain_` after the last.
  void AdvanceDrain(const Call& call) TALUS_REQUIRES(lock_);

  Context* const context_;
  ShardTable* const shards_;
  // The values of SharedHeap::allocated_bytes at which TakeShare is next due
  // and, below, FitLocked and BalanceHeap.
  Relaxed<size_t> next_share_;

  // Also guards changes of the capacity. Taken before the shards' locks.
  alignas(kCacheLine) Mutex lock_;
  size_t next_fit_ TALUS_GUARDED_BY(lock_) = 0;
  size_t next_balance_ TALUS_GUARDED_BY(lock_) = 0;
  size_t charged_history_ TALUS_GUARDED_BY(lock_) = 0;
  std::optional<Drain> drain_ TALUS_GUARDED_BY(lock_);
};

}  // namespace talus::store
