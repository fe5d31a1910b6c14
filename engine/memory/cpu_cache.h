#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <utility>

#include "engine/memory/block.h"
#include "engine/memory/request_sizes.h"
#include "engine/util/relaxed.h"
#include "engine/util/spin_lock.h"

namespace talus {

// Freed blocks that one processor keeps for its next allocations, so that
// replacing an evicted block by a like one writes no shared line. Being tied to
// processors, these caches cost nothing per thread and outlive none.
//
// The lock is contended only when a thread is moved or preempted inside it;
// Pop and Push then decline rather than wait. All-zero bytes are a valid
// empty cache.
class alignas(kCacheLine) CpuCache {
 public:
  static constexpr uint32_t kClasses = FloorClass(size_t{128} << 10);

  // Null if there is no block of the class.
  ChunkBlock Pop(uint32_t size_class) {
    if (size_class >= kClasses || !lock_.try_lock()) return {};
    const ChunkBlock block = heads_[size_class];
    if (block) {
      TALUS_ASSERT(TagClass(block.tag()) == size_class && !block.is_hole());
      heads_[size_class] = block.next();
      bytes_ -= block.size();
      served_.Add(block.size());
      if (!has_served_.get()) has_served_.set(true);
    }
    lock_.unlock();
    return block;
  }

  // Returns a list of blocks for the caller to free: none, or `block` itself,
  // or, once the cache is over `limit`, all that it held. Starting afresh is
  // what rids it of classes that are no longer asked for.
  ChunkBlock Push(ChunkBlock block, uint32_t size_class, size_t limit) {
    const size_t bytes = block.size();
    if (size_class >= kClasses || bytes > limit || !lock_.try_lock()) {
      block.set_next(ChunkBlock());
      return block;
    }
    const ChunkBlock surplus =
        bytes_.get() + bytes > limit ? TakeLocked() : ChunkBlock();
    block.set_next(heads_[size_class]);
    heads_[size_class] = block;
    touched_[size_class / 64] |= uint64_t{1} << (size_class % 64);
    bytes_ += bytes;
    lock_.unlock();
    return surplus;
  }

  // Empties the cache into a list.
  ChunkBlock TakeAll() {
    if (bytes() == 0) return {};
    const LockGuard guard(lock_);
    return TakeLocked();
  }

  // The requests that it has served since the last call.
  RequestSums TakeServed() {
    if (!has_served_.get() || !lock_.try_lock()) return {};
    const RequestSums served = std::exchange(served_, {});
    has_served_.set(false);
    lock_.unlock();
    return served;
  }

  size_t bytes() const { return bytes_.get(); }

 private:
  // Empties the cache, and returns its blocks linked through next().
  TALUS_NOINLINE ChunkBlock TakeLocked() TALUS_REQUIRES(lock_) {
    ChunkBlock all;
    for (size_t word = 0; word < touched_.size(); ++word) {
      for (uint64_t bits = std::exchange(touched_[word], 0); bits != 0;
           bits &= bits - 1) {
        ChunkBlock& head = heads_[word * 64 + __builtin_ctzll(bits)];
        while (head) {
          const ChunkBlock block = std::exchange(head, head.next());
          block.set_next(std::exchange(all, block));
        }
      }
    }
    bytes_.set(0);
    return all;
  }

  SpinLock lock_;
  Relaxed<bool> has_served_;
  Relaxed<size_t> bytes_;
  RequestSums served_ TALUS_GUARDED_BY(lock_);
  // A bit for each class that may have blocks.
  std::array<uint64_t, kClasses / 64> touched_ TALUS_GUARDED_BY(lock_);
  std::array<ChunkBlock, kClasses> heads_ TALUS_GUARDED_BY(lock_);
};

}  // namespace talus
