// A heap gives out *blocks*. Most lie in *chunks*, of 64 KiB to 16 MiB, with
// *holes* between them. Chunks are cut from *segments* of address space, and an
// *arena* is a set of chunks under one lock. A *domain* is a NUMA node, or the
// whole machine. To give memory back, a *drain* closes some chunks while the
// owner frees their blocks; one that keeps some blocks becomes a *parked
// chunk*, with only the pages that they touch. Large blocks have pages of their
// own.

#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "engine/memory/chunk_drain.h"
#include "engine/memory/chunk_heap.h"
#include "engine/memory/large_heap.h"
#include "engine/memory/malloc_heap.h"
#include "engine/memory/page_source.h"
#include "engine/memory/request_sizes.h"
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
    if (MallocHeap::Made(block)) return MallocHeap::Footprint(block);
    const ChunkBlock header = ChunkBlock::Of(block);
    return IsInChunk(header.tag()) ? header.size()
                                   : LargeHeap::Footprint(block);
  }
  // The bytes that the caller may write: at least as many as it asked for.
  static size_t UsableBytes(const void* block) {
    if (MallocHeap::Made(block)) return MallocHeap::Footprint(block);
    return Footprint(block) - (IsInChunk(ChunkBlock::Of(block).tag())
                                   ? ChunkBlock::kHeaderBytes
                                   : LargeHeap::kPrefixBytes);
  }
  static BlockTag TagOf(const void* block) {
    return MallocHeap::Made(block)
               ? MakeOutsideTag(MallocHeap::Footprint(block), kMallocClass)
               : ChunkBlock::Of(block).tag();
  }
  // The footprint of the tagged block, to within a size class.
  static size_t TaggedBytes(BlockTag tag) {
    return IsInChunk(tag) ? ClassBytes(TagClass(tag))
                          : TagChunk(tag) * TagUnit(TagClass(tag));
  }
  // Whether the tag names no chunk, or one that this heap has had.
  bool Knows(BlockTag tag) const {
    return !IsInChunk(tag) || TagChunk(tag) < chunks_.pool().limit();
  }
  // The cache line of its chunk at which a block begins. None for a block
  // outside chunks, or too far into a large one.
  std::optional<uint16_t> LineOf(BlockTag tag, const void* block) const {
    if (tag == 0 || !IsInChunk(tag)) return std::nullopt;
    const size_t line =
        (ChunkBlock::Of(block).start() - AddressOf(tag, 0)) / kCacheLine;
    if (line > UINT16_MAX) return std::nullopt;
    return static_cast<uint16_t>(line);
  }
  // The address of that line, to prefetch and never to read.
  const char* AddressOf(BlockTag tag, uint16_t line) const {
    return chunks_.pool().status(TagChunk(tag)).base + line * kCacheLine;
  }
  // Whether the address lies in memory that this heap has mapped. Not for hot
  // paths.
  bool Contains(const void* address) const;

  // Sizes future chunks, the arenas and the per-processor caches. One thread at
  // a time.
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

  // Reports, before Balance, the bytes of the owner's objects that lie in
  // malloc and not in this heap; see MallocHeap.
  void ObserveMalloc(size_t bytes) { malloc_.Observe(bytes, capacity_.get()); }

  // A drain gives back `bytes`, also from chunks that still hold blocks. One
  // runs at a time, and never at the same time as Balance. Each of these calls
  // does a bounded amount of work, and they come in this order:
  //  1. StartDrain, and again if the amount changes. The owner may then
  //     Discount the blocks that it values little, by up to their size.
  //  2. CloseSome, until it returns false. It releases empty chunks and, if
  //     that is not enough, closes the emptiest others to allocation.
  //  3. If closed_bytes() is 0, that is all. Otherwise the owner frees what it
  //     can of the blocks for which IsDraining holds.
  //  4. FinishSome, until it returns false. It releases every free page of the
  //     closed chunks.
  void StartDrain(size_t bytes);
  void Discount(BlockTag tag, size_t bytes) {
    if (IsInChunk(tag)) drain_.Discount(TagChunk(tag), bytes);
  }
  bool CloseSome() { return drain_.CloseSome(); }
  size_t closed_bytes() const { return drain_.closed_bytes(); }
  bool IsDraining(BlockTag tag) const {
    return IsInChunk(tag) && chunks_.IsDraining(TagChunk(tag));
  }
  bool FinishSome() { return drain_.FinishSome(); }
  // A block that a drain leaves behind strands about a page. This is how much
  // more the owner may strand by choice in this drain, to keep hot blocks.
  size_t ParkingRoom() const;
  // What the blocks in chunks take.
  size_t ChunkedBytes() const { return chunks_.TotalUsage().used; }

  const PageSource& pages() const { return pages_; }
  HeapStats Stats() const;
  // What the system refused, such as mbind or huge pages, a sentence each.
  std::vector<std::string> Problems() const;

 private:
  Heap(const MemoryOptions& options, size_t capacity);

  // Tidying is a drain that Balance advises although the free space fits in
  // `room`. This says which waste it is to remove.
  enum class Tidying : uint8_t { kNone, kParked, kStranded };

  // For a block that is too large for a chunk, or found no room in one. Uses
  // malloc if that has space to reuse, then the LargeHeap for a large block,
  // and malloc as the last resort. Null if all fail.
  void* AllocateOutsideChunks(size_t bytes);
  // The size that the limits on waste are shares of: the chunks' resident
  // bytes, up to the capacity. Reservations can make it much less than that.
  size_t Scale(const Arena::Usage& usage) const;
  // The most resident free space that parked chunks should hold.
  size_t ParkingLimit(const Arena::Usage& usage) const;
  // Which waste, if any, is large enough for a drain. `parked` is the free
  // space in parked chunks, and `stranded` that in holes too small to use.
  Tidying ChooseTidying(size_t scale, size_t parked, size_t stranded) const;

  const PageSource pages_;
  Relaxed<size_t> max_chunked_bytes_;
  Relaxed<size_t> capacity_;
  MallocHeap malloc_;
  ChunkHeap chunks_;
  LargeHeap large_;

  // Only Balance and the drain use the rest, one thread at a time.
  ChunkDrain drain_{&chunks_};
  TypicalRequest typical_request_;
  uint64_t growths_ = 0;
  size_t holes_at_growth_ = 0;
  size_t stranded_ = 0;
  uint32_t large_allocations_ = 0;
  uint32_t calls_without_large_ = 0;
  uint64_t calls_since_drain_ = 0;
  // Tidying drains only chunks that were opened when ChunkHeap::growths() was
  // at most this.
  uint64_t untidy_growths_ = 0;
  Tidying advised_tidying_ = Tidying::kNone;
  bool drain_is_tidying_ = false;
};

}  // namespace talus
