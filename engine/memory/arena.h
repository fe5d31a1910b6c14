#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>

#include "engine/memory/block.h"
#include "engine/memory/chunk_pool.h"
#include "engine/memory/hole_lists.h"
#include "engine/memory/request_sizes.h"
#include "engine/util/polite_lock.h"
#include "engine/util/relaxed.h"

namespace talus {

// Blocks of every size class, cut best fit from the holes of a set of chunks.
// Freed blocks merge with their neighbours, so the space between long-lived
// blocks serves any class. Thread-safe, under one lock, which is not held
// while pages go back to the system.
class alignas(kCacheLine) Arena {
 public:
  struct Usage {
    void operator+=(const Usage& other) {
      resident += other.resident;
      used += other.used;
      parked += other.parked;
    }

    size_t resident = 0;
    size_t used = 0;    // In blocks.
    size_t parked = 0;  // Resident, in the holes of parked chunks.
  };
  struct Survey {
    size_t usable = 0;
    RequestSums requests{};  // Since the last survey.
  };

  Arena(ChunkPool* pool, uint32_t index, size_t domain)
      : pool_(*pool), index_(index), domain_(domain) {}

  size_t domain() const { return domain_; }

  // Null if no hole fits.
  ChunkBlock Allocate(uint32_t size_class);
  // Takes a vacant chunk and allocates from it.
  ChunkBlock Adopt(uint32_t id, uint32_t size_class);
  // Reopens a parked chunk, if it is still parked, and allocates from it. Null
  // if it is not, if its pages are just being given back, or if no hole fits.
  ChunkBlock Reopen(uint32_t id, uint32_t size_class);

  // Frees `block` and those that follow it through next() for as long as they
  // are this arena's. Returns the first that is not.
  ChunkBlock FreeList(ChunkBlock block);

  // Closes an open chunk for a drain, or releases it at once if it is empty.
  enum class Closed : uint8_t { kNo, kDraining, kReleased };
  Closed Close(uint32_t id);
  // Includes a parked chunk in a drain. Returns the free bytes that it holds.
  size_t DrainParked(uint32_t id);
  // Ends a chunk's drain. False if that was in vain: the chunk was parked
  // already, most of its free space cannot go back, or the system refused it.
  bool Park(uint32_t id);

  bool has_parked() const { return parked_chunks_.get() != 0; }
  Usage usage() const;
  // Holes of `size_class` and above count as usable.
  Survey TakeSurvey(uint32_t size_class);

 private:
  // Enough to absorb a batch of evictions without a system call.
  static constexpr size_t kMaxEmptyChunks = 2;

  // Whether the chunk belongs to this arena and is in `state`.
  bool Has(uint32_t id, ChunkState state) const TALUS_REQUIRES(lock_);
  // Allocates from the front of the best-fitting hole. Null if none fits.
  ChunkBlock Cut(uint32_t size_class) TALUS_REQUIRES(lock_);
  // Makes the block a hole, merged with its neighbours. May let go of the lock.
  void Free(ChunkBlock block) TALUS_REQUIRES(lock_);
  // Calls `release` without the lock, to give back pages inside the holes of a
  // parked chunk, and counts the bytes that it returns. Meanwhile blocks can
  // be freed, which writes to no such page, and the chunk can empty.
  template <typename Release>
  void ReleaseUnlocked(Chunk& chunk, Release release) TALUS_REQUIRES(lock_);
  // Vacates a parked chunk if it is empty and no thread is releasing its pages.
  // The caller must not use the chunk afterwards.
  void VacateParked(uint32_t id) TALUS_REQUIRES(lock_);
  // Puts the chunk's holes on the lists, and marks it open for allocation.
  void Open(uint32_t id) TALUS_REQUIRES(lock_);
  // Counts all of a parked chunk as resident again, and allows it huge pages.
  // The caller sets its new state.
  void Unpark(Chunk& chunk) TALUS_REQUIRES(lock_);
  // Returns an empty chunk, whose hole is on no list, to the pool. Lets go of
  // the lock for that.
  void Vacate(uint32_t id) TALUS_REQUIRES(lock_);

  ChunkPool& pool_;
  const uint32_t index_;
  const size_t domain_;

  alignas(kCacheLine) mutable PoliteLock lock_;
  Usage usage_ TALUS_GUARDED_BY(lock_);
  Survey survey_ TALUS_GUARDED_BY(lock_);
  size_t empty_chunks_ TALUS_GUARDED_BY(lock_) = 0;  // Open ones.
  Relaxed<size_t> parked_chunks_;
  HoleLists holes_ TALUS_GUARDED_BY(lock_);
};

}  // namespace talus
