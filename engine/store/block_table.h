// Turns references into addresses.
//
// A block is a chunk, to which small entries are appended, or one large entry.
// Each has a BlockInfo, so a reference stays valid when its block changes queue
// or address. A BlockInfo is never unmapped, so the public functions can be
// called without the shard's lock; what they return may then be stale.

#pragma once

#include <cstddef>
#include <cstdint>

#include "engine/memory/line_pool.h"
#include "engine/memory/paged_array.h"
#include "engine/store/block.h"
#include "engine/store/context.h"
#include "engine/store/record.h"

namespace talus::store {

// Names an entry: a chunk's number and an offset, or the top bit and a large
// entry's number. A block goes by the reference to its start. 0 is none.
using Ref = uint32_t;

enum QueueId : uint8_t { kWindow, kMain };

// The shard's lock guards all but `block` and `lap`.
struct alignas(kCacheLine) BlockInfo {
  Block* block;  // Null if this is not in use.
  Time earliest_expiry;
  Ref prev;
  Ref next;
  // Entries lie from `begin` to `end`; those before `begin` are dead.
  uint32_t begin;
  uint32_t end;
  uint32_t size;
  // Room that was lost by closing it early, and that compaction can win back.
  uint32_t forfeited;
  uint32_t live;  // Bytes in live entries.
  uint32_t hot;   // Bytes in live entries that were hit during this lap.
  uint32_t weight;
  BlockTag tag;  // So that a drain finds its blocks without reading them.
  // Numbers the blocks from 1, in the order in which the log took them.
  uint64_t serial : 48;
  QueueId queue;
  // Counts the times that the block has gone from the front to the back.
  Relaxed<uint8_t> lap;

  size_t span() const { return end - begin + forfeited; }
};

// An entry, and where it lies. False if there is none.
struct LogEntry {
  explicit operator bool() const { return ref != 0; }
  bool IsPinnedBy(const StoreHandle& handle) const {
    return record.key().data() == handle.key().data();
  }

  Ref ref = 0;
  Record record;
};

class BlockTable {
 public:
  BlockTable(const BlockTable&) = delete;
  BlockTable& operator=(const BlockTable&) = delete;

  static bool IsLarge(Ref ref) { return ref >= kLarge; }
  Ref BlockOf(Ref ref) const {
    return IsLarge(ref) ? ref : ref >> shift_ << shift_;
  }
  size_t OffsetOf(Ref ref) const {
    return (ref - BlockOf(ref)) * kRecordAlignment;
  }
  static Ref At(Ref block, size_t offset) {
    return block + static_cast<Ref>(offset / kRecordAlignment);
  }
  // Chunks and large entries are each numbered densely.
  uint32_t NumberOf(Ref ref) const {
    return IsLarge(ref) ? ref - kLarge : ref >> shift_;
  }
  // Every chunk's number is below this.
  uint32_t chunk_limit() const { return chunks_.limit(); }

  TALUS_ALWAYS_INLINE BlockInfo& info(Ref ref) const {
    return IsLarge(ref) ? large_[ref - kLarge] : chunks_[ref >> shift_];
  }
  // These three need a reference that is not stale.
  char* address(Ref ref) const {
    return info(ref).block->data() + OffsetOf(ref);
  }
  TALUS_ALWAYS_INLINE Record record(Ref ref) const {
    return {address(ref), context_->fixed};
  }
  LogEntry entry(Ref ref) const { return {ref, record(ref)}; }
  // The block of a reference that may be stale, and that a hazard pointer must
  // protect before it is read.
  Block* UnlockedBlock(Ref ref) const {
    return __atomic_load_n(&info(ref).block, __ATOMIC_SEQ_CST);
  }
  bool WasHit(const LogEntry& entry) const {
    return entry.record.state().lap == info(entry.ref).lap.get();
  }

  // Prefetches the BlockInfo of an entry's block and, for an entry in a chunk,
  // its first `bytes` and, with `pins`, the block's reference count.
  TALUS_ALWAYS_INLINE void Prefetch(Ref ref, size_t bytes, bool pins) const {
    __builtin_prefetch(&info(ref));
    const char* const block = IsLarge(ref) ? nullptr : Hint(ref).get();
    if (block == nullptr) return;
    const char* const entry = block + sizeof(Block) + OffsetOf(ref);
    __builtin_prefetch(entry);
    if (pins) PrefetchForWrite(block);
    for (size_t offset = kCacheLine; offset < bytes + kCacheLine;
         offset += kCacheLine) {
      __builtin_prefetch(entry + offset);
    }
  }

  size_t table_bytes() const {
    return chunks_.resident_bytes() + large_.resident_bytes() +
           hints_.resident_bytes();
  }

 protected:
  // All from here on needs the shard's lock.
  explicit BlockTable(Context* context);
  ~BlockTable() = default;

  Context* context() const { return context_; }

  // Allocates a BlockInfo and returns its block's reference, or 0 if the system
  // has no memory or no reference is left.
  Ref AllocateInfo(bool large);
  void FreeInfo(Ref block);
  // Makes `ref` name this block, or none, and returns the one that it named.
  Block::Hold ExchangeBlock(Ref ref, Block::Hold block);
  // The next block in the order of references; 0 is before the first and after
  // the last.
  Ref NextBlock(Ref after) const;
  // Gives back some pages of unused BlockInfo records. True if there may be
  // more.
  bool Trim();

 private:
  static constexpr Ref kLarge = Ref{1} << 31;
  static constexpr size_t kHintsPerLine = kCacheLine / sizeof(const char*);

  struct alignas(kCacheLine) HintLine {
    Relaxed<const char*> blocks[kHintsPerLine];
  };

  TALUS_ALWAYS_INLINE Relaxed<const char*>& Hint(Ref chunk) const {
    const uint32_t number = chunk >> shift_;
    return hints_[number / kHintsPerLine].blocks[number % kHintsPerLine];
  }
  size_t hints_per_group() const {
    return hints_.group_lines() * kHintsPerLine;
  }
  // Makes the hint of this chunk writable. False if the system has no memory.
  bool CommitHint(uint32_t number);

  Context* const context_;
  const int shift_;
  // Each chunk's address, for prefetching. Unlike `chunks_`, this table is
  // dense and seldom written, so it stays in every processor's cache.
  PagedArray<HintLine> hints_;
  // Mutable because walking a pool takes its lock.
  mutable LinePool<BlockInfo> chunks_;
  mutable LinePool<BlockInfo> large_;
  size_t hint_groups_ = 0;  // Those below this are committed.
  uint32_t frees_ = 0;
};

}  // namespace talus::store
