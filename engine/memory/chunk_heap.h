#pragma once

#include <sched.h>

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <mutex>
#include <vector>

#include "engine/memory/arena.h"
#include "engine/memory/chunk_pool.h"
#include "engine/memory/cpu_cache.h"

namespace talus {

// The blocks that live in chunks: a cache for each processor, in front of a few
// arenas for each NUMA domain. It decides where a block goes, when to grow and
// which chunks to drain. Thread-safe.
class ChunkHeap {
 public:
  // Throws bad_alloc. The heap is usable only if ok().
  ChunkHeap(const PageSource* pages, size_t capacity);
  ChunkHeap(const ChunkHeap&) = delete;
  ChunkHeap& operator=(const ChunkHeap&) = delete;
  ~ChunkHeap();

  bool ok() const { return pool_.ok() && caches_ != nullptr; }

  // Null only if the system has no memory.
  TALUS_ALWAYS_INLINE Block Allocate(uint32_t size_class) {
    const size_t cpu = CurrentCpu();
    const Block block = caches_[cpu].Pop(size_class);
    return TALUS_LIKELY(block) ? block : AllocateFromArenas(cpu, size_class);
  }

  TALUS_ALWAYS_INLINE void Free(Block block) {
    const uint32_t tag = block.tag();
    const size_t cpu = CurrentCpu();
    const ChunkPool::Status status = pool_.status(TagChunk(tag));
    const bool reusable =
        status.state == ChunkState::kOpen &&
        (!local_ || status.domain == placement_.domain_of_cpu[cpu]);
    const Block surplus = caches_[cpu].Push(block, TagClass(tag),
                                            reusable ? cache_limit_.get() : 0);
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

  // As in Heap.
  size_t BeginDrain(size_t bytes);
  bool IsDraining(uint32_t chunk) const {
    const ChunkState state = pool_.state(chunk);
    return state == ChunkState::kDraining || state == ChunkState::kClearing;
  }
  size_t ParkingRoom() const;
  void EndDrain();

  Arena::Usage DomainUsage(size_t domain) const {
    return UsageOf(domain * arenas_per_domain_, arenas_per_domain_);
  }
  Arena::Usage TotalUsage() const { return UsageOf(0, arenas_.size()); }
  Arena::Survey TakeSurvey(uint32_t size_class);
  // In processors' caches. The arenas count these bytes as used.
  size_t CachedBytes() const;
  // How often a request has found no hole.
  uint64_t growths() const { return growths_.get(); }
  const ChunkPool& pool() const { return pool_; }

 private:
  TALUS_ALWAYS_INLINE size_t CurrentCpu() const {
    const auto cpu = static_cast<size_t>(sched_getcpu());
    return TALUS_LIKELY(cpu < cpus_) ? cpu : cpu % cpus_;
  }
  Arena& ArenaAt(size_t domain, size_t turn) const {
    return *arenas_[domain * arenas_per_domain_ + turn % arenas_per_domain_];
  }
  // Null if the chunk is vacant. It may change hands unless it has a block.
  Arena* OwnerOf(uint32_t chunk) const;

  Block AllocateFromArenas(size_t cpu, uint32_t size_class);
  Block FromHoles(size_t domain, size_t cpu, uint32_t size_class);
  Block FromAnyHole(size_t domain, size_t cpu, uint32_t size_class);
  Block FromParked(size_t domain, uint32_t size_class, bool desperate);
  Block FromNewChunk(size_t domain, size_t cpu, uint32_t size_class,
                     size_t extent);
  Block Grow(size_t domain, size_t cpu, uint32_t size_class, bool any_hole);
  Block Scavenge(size_t domain, size_t cpu, uint32_t size_class);
  size_t SmallestDomain() const;
  void FreeList(Block list);
  void FlushCaches();
  Arena::Usage UsageOf(size_t first_arena, size_t arenas) const;
  size_t ParkingLimit(const Arena::Usage& usage) const;
  size_t ClearParked();
  // How full a chunk is, from 0 for empty; kDensities if it cannot be drained.
  size_t DensityOf(uint32_t id) const;

  const Placement& placement_;
  const size_t cpus_;
  const bool local_;  // Several domains, and blocks belong on the nearest.
  CpuCache* caches_ = nullptr;
  Relaxed<size_t> cache_limit_;
  Relaxed<size_t> capacity_;
  const size_t arenas_per_domain_;
  std::vector<std::unique_ptr<Arena>> arenas_;
  ChunkPool pool_;

  // Threads that run out together must add one chunk, not one each.
  alignas(kCacheLine) std::mutex growth_mutex_;
  std::atomic<int64_t> local_growth_;
  Relaxed<uint64_t> growths_;
  uint32_t drains_ = 0;
};

}  // namespace talus
