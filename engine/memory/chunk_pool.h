#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "engine/memory/block.h"
#include "engine/memory/page_source.h"
#include "engine/memory/paged_array.h"
#include "engine/util/mutex.h"
#include "engine/util/relaxed.h"

namespace talus {

enum class ChunkState : uint8_t {
  kVacant,    // In the pool, or on its way to or from an arena.
  kOpen,      // Its holes are on its arena's lists.
  kDraining,  // Closed to allocation while the owner frees its blocks.
  kParked,    // Closed, with the whole pages of its holes given back.
  kClearing,  // Parked, while the owner frees its blocks.
};

// What is known of a chunk, kept apart from its memory. While an arena has the
// chunk, that arena's lock guards all writes; the Relaxed fields may be read
// without it, as hints.
struct alignas(kCacheLine) Chunk {
  // The blocks lie between 8 bytes of padding and a header that ends them.
  static constexpr size_t kOverhead = 2 * ChunkBlock::kHeaderBytes;

  ChunkBlock first_block() const {
    return ChunkBlock(base + ChunkBlock::kHeaderBytes);
  }
  // Resident, and in no block.
  size_t free_bytes() const { return extent.get() - used.get() - released; }

  char* base;
  Relaxed<uint32_t> extent;  // It uses this much of its place in a segment.
  Relaxed<uint32_t> used;    // Bytes in blocks, cached ones included.
  // For a parked chunk: the bytes given back, and the largest request for which
  // reopening is worth while.
  uint32_t released;
  Relaxed<uint32_t> typical_hole;
  Relaxed<uint32_t> drain_after;  // Drains up to this number pass it over.
  Relaxed<uint32_t> arena;
  uint32_t next_vacant;
  uint32_t segment;
  Relaxed<uint64_t> growth;  // The number of the growth that last opened it.
  // Only ChunkDrain uses these two: the used bytes that it ignores because
  // their blocks are cold, and the chunk's place in the order of closing.
  uint32_t discount;
  uint16_t rank;
  // How many threads are giving back pages of a parked chunk without the lock.
  // Until they are done, it is neither reopened nor vacated.
  uint16_t releasing;
  bool hugetlb;
  bool kept;  // Vacant, but the system refused to take its pages.
};

// Numbered chunks, cut from segments of address space. A segment is one
// mapping, belongs to one domain and holds chunks of one extent. Thread-safe.
class ChunkPool {
 public:
  // Throws bad_alloc. The pool is usable only if ok().
  explicit ChunkPool(const PageSource* pages);
  ChunkPool(const ChunkPool&) = delete;
  ChunkPool& operator=(const ChunkPool&) = delete;
  ~ChunkPool();

  bool ok() const { return ok_; }

  // A vacant chunk, or 0 if the system has no memory. `extent` is a power of
  // two from kMinChunkBytes to kMaxChunkBytes. On ordinary pages the chunk ends
  // with the last page that blocks of `block_bytes` would reach.
  uint32_t Acquire(size_t domain, size_t extent, size_t block_bytes);
  // Takes a vacant chunk back, and gives its memory to the system.
  void Release(uint32_t id);

  // Chunks are numbered from 1 to below this.
  uint32_t limit() const { return limit_.load(std::memory_order_acquire); }
  Chunk& operator[](uint32_t id) const { return chunks_[id]; }

  // What every Free and every prefetch reads. It is apart from Chunk so that it
  // is dense and rarely written, and lies in the spare bits of the base.
  struct Status {
    const char* base;
    ChunkState state;
    uint8_t domain;  // Of its arena; only the low bits on a larger machine.
  };
  Status status(uint32_t id) const {
    const uintptr_t bits = StatusBits(id).get();
    // NOLINTNEXTLINE(performance-no-int-to-ptr)
    return {reinterpret_cast<const char*>(bits >> 12 << 12),
            static_cast<ChunkState>(bits & 15),
            static_cast<uint8_t>(bits >> 4)};
  }
  ChunkState state(uint32_t id) const { return status(id).state; }
  void SetStatus(uint32_t id, ChunkState state, size_t domain) {
    StatusBits(id).set(reinterpret_cast<uintptr_t>(chunks_[id].base) |
                       (domain & 255) << 4 | static_cast<size_t>(state));
  }

  // Lets a chunk have transparent huge pages again, or stops the kernel from
  // filling the gaps of a parked one to make them. Calls come in pairs.
  void AllowHugePages(const Chunk& chunk, bool allow);

  const PageSource& pages() const { return *pages_; }
  size_t kept_bytes() const { return kept_bytes_.get(); }
  bool Contains(const void* address) const;

 private:
  static constexpr size_t kExtents =
      FloorLog2(kMaxChunkBytes / kMinChunkBytes) + 1;

  static constexpr uint32_t kStatusesPerLine = kCacheLine / sizeof(uintptr_t);
  using StatusLine = std::array<Relaxed<uintptr_t>, kStatusesPerLine>;

  enum class Backing : uint8_t {
    kOrdinary,
    // Small chunks that make up one huge page, which they move onto once all
    // are in use. So the segment never takes more memory than they do.
    kJoint,
    kTransparent,  // Chunks of whole huge pages.
    kHugetlb,
  };
  struct Segment {
    char* base;
    size_t bytes;
    size_t extent;
    size_t domain;
    Backing backing;
    // Its parked chunks and, in a kJoint segment, those that are vacant or cut
    // short. While there are any, the whole segment is denied new huge pages.
    // Denying them to single chunks would split it into as many mappings.
    size_t gaps;
    bool was_whole;  // A kJoint segment has had no gap at some time.
  };
  // The chunks of one domain and extent, from the hugetlb pool or not.
  struct Shelf {
    uint32_t vacant = 0;
    size_t chunks = 0;
  };

  Relaxed<uintptr_t>& StatusBits(uint32_t id) const {
    return status_[id / kStatusesPerLine][id % kStatusesPerLine];
  }
  Shelf& ShelfOf(size_t domain, size_t extent, bool hugetlb)
      TALUS_REQUIRES(mutex_) {
    return shelves_[2 * domain + (hugetlb ? 1 : 0)]
                   [FloorLog2(extent / kMinChunkBytes)];
  }
  // Adds a Chunk record and returns its number, or 0 if memory or numbers have
  // run out.
  uint32_t NewChunk() TALUS_REQUIRES(mutex_);
  // Maps a segment and puts its chunks on their shelf as vacant. Adds none if
  // the system has no memory.
  void AddSegment(size_t domain, size_t extent, bool hugetlb)
      TALUS_REQUIRES(mutex_);
  // Takes a chunk off its shelf, adding a segment if the shelf is empty, and
  // copies the chunk's segment to `segment`. 0 if the system has no memory.
  uint32_t TakeVacant(size_t domain, size_t extent, bool hugetlb,
                      Segment* segment);
  // For a chunk of a kJoint segment that is about to be used in full.
  void JoinHugePage(const Chunk& chunk);
  // A copy, since `segments_` may be reallocated once the lock is released.
  Segment SegmentOf(const Chunk& chunk) const;

  const PageSource* const pages_;
  PagedArray<Chunk> chunks_;
  PagedArray<StatusLine> status_;
  bool ok_ = false;
  std::atomic<uint32_t> limit_{1};

  // It may be taken under an arena's lock.
  alignas(kCacheLine) mutable Mutex mutex_;
  std::vector<std::array<Shelf, kExtents>> shelves_ TALUS_GUARDED_BY(mutex_);
  std::vector<Segment> segments_ TALUS_GUARDED_BY(mutex_);
  Relaxed<size_t> kept_bytes_;
};

}  // namespace talus
