#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "engine/memory/chunk_heap.h"
#include "engine/memory/large_heap.h"
#include "engine/memory/page_source.h"
#include "engine/util/relaxed.h"
#include "talus/engine_options.h"

namespace talus {

// Where a block lies and how large it is, in 32 bits. It stays safe to use
// after the block is freed. Zero stands for no block.
using BlockTag = uint32_t;

struct HeapStats {
  struct Node {
    int id = 0;
    size_t resident_bytes = 0;
  };
  size_t resident_bytes = 0;
  size_t live_bytes = 0;      // In blocks, with their headers and rounding.
  size_t stranded_bytes = 0;  // Resident and in no block.
  size_t large_bytes = 0;     // The part of live_bytes outside chunks.
  bool uses_jemalloc = false;
  std::vector<Node> nodes;
};

// Off-heap memory for blocks. Thread-safe; only Create may throw (bad_alloc).
class Heap {
 public:
  // Null, with the cause in `error`, if the options cannot be met.
  static std::unique_ptr<Heap> Create(const MemoryOptions& options,
                                      size_t capacity, std::string* error);
  ~Heap();

  // Aligned to 16 bytes. Null only if the system has no memory.
  void* Allocate(size_t bytes);
  void Free(void* block);

  // The bytes that a live block takes, with its header and rounding.
  static size_t Footprint(const void* block) {
    return TagClass(TagOf(block)) == kLargeClass ? LargeHeap::Footprint(block)
                                                 : Block::Of(block).size();
  }
  // The bytes that the caller may write: at least as many as it asked for.
  static size_t UsableBytes(const void* block) {
    return Footprint(block) - (TagClass(TagOf(block)) == kLargeClass
                                   ? LargeHeap::kPrefixBytes
                                   : Block::kHeaderBytes);
  }
  static BlockTag TagOf(const void* block) { return Block::Of(block).tag(); }
  // The footprint of the tagged block, to within a size class.
  static size_t TaggedBytes(BlockTag tag) {
    return TagClass(tag) == kLargeClass ? TagChunk(tag) * kLargeTagUnit
                                        : ClassBytes(TagClass(tag));
  }
  // Whether the address lies in this heap's memory. Not for hot paths.
  bool Contains(const void* address) const;

  // Sets the size of future chunks and of the per-processor caches.
  void SetCapacity(size_t capacity);

  // The owner calls Balance each time about 1/512 of the capacity has been
  // inserted, one thread at a time. `room` is the capacity that neither
  // entries nor tables take, and so what free space may take; it can be
  // negative.
  struct Advice {
    // Capacity that the owner should leave unused by entries.
    size_t reserve = 0;
    // Free space that the owner should now give back through a drain.
    size_t excess = 0;
  };
  Advice Balance(int64_t room);

  // A drain gives back `bytes`, also from chunks that still hold blocks.
  // BeginDrain releases empty chunks and, if that is not enough, closes the
  // sparsest chunks to allocation; it returns the size of those it closed.
  // The owner then frees what it can of the blocks for which IsDraining holds,
  // and calls EndDrain, which releases every free page of those chunks. One
  // drain runs at a time, and EndDrain follows only a result above zero.
  size_t BeginDrain(size_t bytes);
  bool IsDraining(BlockTag tag) const {
    return TagClass(tag) != kLargeClass && chunks_.IsDraining(TagChunk(tag));
  }
  void EndDrain();
  // A block that a drain leaves behind strands about a page. This is how much
  // more the owner may strand by choice, to keep hot blocks.
  size_t ParkingRoom() const { return chunks_.ParkingRoom(); }

  const PageSource& pages() const { return pages_; }
  HeapStats Stats() const;
  // What the system refused, such as mbind or huge pages, a sentence each.
  std::vector<std::string> Problems() const;

 private:
  Heap(const MemoryOptions& options, size_t capacity);

  void* AllocateOutsideChunks(size_t bytes);

  const PageSource pages_;
  Relaxed<size_t> max_chunked_bytes_;
  Relaxed<size_t> capacity_;
  ChunkHeap chunks_;
  LargeHeap large_;

  // Balance's own.
  TypicalRequest typical_request_;
  uint64_t growths_ = 0;
  size_t holes_at_growth_ = 0;
  uint32_t large_allocations_ = 0;
  uint32_t calls_without_large_ = 0;
};

}  // namespace talus
