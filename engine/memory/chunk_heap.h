#pragma once

#include <sched.h>

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include "engine/memory/arena.h"
#include "engine/memory/chunk_pool.h"
#include "engine/memory/cpu_cache.h"
#include "engine/util/mutex.h"

namespace talus {

// The blocks that live in chunks: a cache for each processor, in front of a few
// arenas for each NUMA domain. It decides where a block goes and when to grow.
// Thread-safe, but for SetCapacity, which one thread calls at a time.
class ChunkHeap {
 public:
  // Throws bad_alloc. The heap is usable only if ok().
  ChunkHeap(const PageSource* pages, size_t capacity);
  ChunkHeap(const ChunkHeap&) = delete;
  ChunkHeap& operator=(const ChunkHeap&) = delete;
  ~ChunkHeap();

  bool ok() const { return pool_.ok() && caches_ != nullptr; }

  // Null if no hole fits and the heap may not grow, or the system has no
  // memory.
  TALUS_ALWAYS_INLINE ChunkBlock Allocate(uint32_t size_class, bool may_grow) {
    const size_t cpu = CurrentCpu();
    const ChunkBlock block = caches_[cpu].Pop(size_class);
    return TALUS_LIKELY(block) ? block
                               : AllocateFromArenas(cpu, size_class, may_grow);
  }

  TALUS_ALWAYS_INLINE void Free(ChunkBlock block) {
    const uint32_t tag = block.tag();
    const size_t cpu = CurrentCpu();
    const ChunkPool::Status status = pool_.status(TagChunk(tag));
    TALUS_ASSERT(status.state != ChunkState::kVacant && !block.is_hole());
    const bool reusable =
        status.state == ChunkState::kOpen &&
        (!local_ || status.domain == placement_.domain_of_cpu[cpu]);
    const ChunkBlock surplus = caches_[cpu].Push(
        block, TagClass(tag), reusable ? cache_limit_.get() : 0);
    if (surplus) FreeList(surplus);
  }

  // The domain for memory that the calling thread is about to fill.
  size_t CurrentDomain() const {
    return placement_.domain_of_cpu[CurrentCpu()];
  }

  void SetCapacity(size_t capacity);
  // The extent of the chunk that a block of this size would add.
  size_t ExtentFor(size_t bytes) const;
  // How far the heap may grow to keep blocks local while other domains have
  // holes for them.
  void AllowLocalGrowth(int64_t bytes) {
    if (local_) local_growth_.store(bytes, std::memory_order_relaxed);
  }

  bool IsDraining(uint32_t chunk) const {
    const ChunkState state = pool_.state(chunk);
    return state == ChunkState::kDraining || state == ChunkState::kClearing;
  }
  // Null if the chunk is vacant. The answer may be stale unless the caller
  // holds a block of the chunk.
  Arena* OwnerOf(uint32_t chunk) const;
  // Returns the blocks in processors' caches to their arenas.
  void FlushCaches();

  Arena::Usage DomainUsage(size_t domain) const;
  Arena::Usage TotalUsage() const;
  Arena::Survey TakeSurvey(uint32_t size_class);
  // In processors' caches. The arenas count these bytes as used.
  size_t CachedBytes() const;
  // How often a request has found no hole.
  uint64_t growths() const { return growths_.get(); }
  const ChunkPool& pool() const { return pool_; }

 private:
  static constexpr size_t kMaxArenasPerDomain = 8;

  TALUS_ALWAYS_INLINE size_t CurrentCpu() const {
    const auto cpu = static_cast<size_t>(sched_getcpu());
    return TALUS_LIKELY(cpu < cpus_) ? cpu : cpu % cpus_;
  }
  size_t arenas_per_domain() const {
    return arenas_per_domain_.load(std::memory_order_acquire);
  }
  size_t arena_count() const {
    return arenas_per_domain() * placement_.domains();
  }
  Arena& ArenaAt(size_t domain, size_t index) const {
    return *arenas_[index * placement_.domains() + domain];
  }
  // How many arenas each domain should have at the present capacity.
  size_t WantedArenas() const;
  // Makes arenas until each domain has `per_domain`, or memory runs out. Needs
  // growth_mutex_, except in the constructor.
  void AddArenas(size_t per_domain);
  // The largest extent of a new chunk, unless one block needs more. The heap
  // may exceed its room by one chunk, so this is a small share of the capacity.
  size_t MaxExtent() const;

  // The slow path of Allocate: tries the arenas' holes and then, with
  // `may_grow`, Grow. It and the six below return null if they find no room.
  ChunkBlock AllocateFromArenas(size_t cpu, uint32_t size_class, bool may_grow);
  // Tries each arena of the domain, beginning with the processor's own.
  ChunkBlock FromHoles(size_t domain, size_t cpu, uint32_t size_class);
  // FromHoles for every domain, the nearest first.
  ChunkBlock FromAnyHole(size_t domain, size_t cpu, uint32_t size_class);
  // Takes growth_mutex_ and tries the holes again, in all domains if
  // `any_hole`. Then tries FromParked, FromNewChunk and Scavenge.
  ChunkBlock Grow(size_t domain, size_t cpu, uint32_t size_class,
                  bool any_hole);
  // Reopens a parked chunk and allocates from it. With `desperate` it tries all
  // of them, whatever their domain, extent and holes.
  ChunkBlock FromParked(size_t domain, uint32_t size_class, bool desperate)
      TALUS_REQUIRES(growth_mutex_);
  // Allocates from a new chunk of this extent or, if the domain's node is full,
  // from the nearest domain that has room.
  ChunkBlock FromNewChunk(size_t domain, size_t cpu, uint32_t size_class,
                          size_t extent) TALUS_REQUIRES(growth_mutex_);
  // For when the system refuses a chunk of the usual size: flushes the
  // per-processor caches, then tries every hole, parked chunk and extent.
  ChunkBlock Scavenge(size_t domain, size_t cpu, uint32_t size_class)
      TALUS_REQUIRES(growth_mutex_);
  // The domain with the fewest resident bytes.
  size_t SmallestDomain() const;
  // Returns each block of a list, linked through next(), to its arena.
  void FreeList(ChunkBlock list);

  const Placement& placement_;
  const size_t cpus_;
  const bool local_;  // Several domains, and blocks belong on the nearest.
  CpuCache* caches_ = nullptr;
  Relaxed<size_t> cache_limit_;
  Relaxed<size_t> capacity_;
  // Arenas are made as the heap grows, and stay. New chunks go only to as
  // many as suit the capacity.
  std::vector<std::unique_ptr<Arena>> arenas_;
  std::atomic<size_t> arenas_per_domain_{0};
  ChunkPool pool_;

  // Threads that run out together must add one chunk, not one each.
  alignas(kCacheLine) Mutex growth_mutex_;
  // Where the search for a parked chunk goes on.
  uint32_t parked_cursor_ TALUS_GUARDED_BY(growth_mutex_) = 0;
  Relaxed<uint64_t> growths_;
  std::atomic<int64_t> local_growth_;
};

}  // namespace talus
