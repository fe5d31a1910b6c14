// Turns references into addresses.
//
// A block is a chunk, to which small entries are appended, or one large entry.
// Each has a slot, so a reference stays good when its block changes queue or
// address. Slots stay readable for good, so the public functions can be called
// without the segment's lock; what they return may then be stale.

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

// The segment's lock guards all but `block` and `lap`.
struct alignas(kCacheLine) Slot {
  Block* block;  // Null in a free slot.
  Time earliest_expiry;
  Ref prev;
  Ref next;
  // Entries lie from `begin` to `end`; those before have been dealt with.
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
  Relaxed<uint8_t> lap;

  size_t span() const { return end - begin + forfeited; }
};

class Slots {
 public:
  Slots(const Slots&) = delete;
  Slots& operator=(const Slots&) = delete;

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

  TALUS_ALWAYS_INLINE Slot& slot(Ref ref) const {
    return IsLarge(ref) ? large_[ref - kLarge] : chunks_[ref >> shift_];
  }
  // These two need a reference that is not stale.
  char* address(Ref ref) const {
    return slot(ref).block->data() + OffsetOf(ref);
  }
  TALUS_ALWAYS_INLINE Record record(Ref ref) const {
    return {address(ref), context_->fixed};
  }
  // The block of a reference that may be stale. See Loans.
  Block* UnlockedBlock(Ref ref) const {
    return __atomic_load_n(&slot(ref).block, __ATOMIC_SEQ_CST);
  }
  bool WasHit(Ref ref, const Record& record) const {
    return record.state().lap == slot(ref).lap.get();
  }

  // Starts to fetch an entry's slot, its first `bytes` and perhaps its pin
  // count.
  TALUS_ALWAYS_INLINE void Prefetch(Ref ref, size_t bytes, bool pins) const {
    __builtin_prefetch(&slot(ref));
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
  // All from here on needs the segment's lock.
  explicit Slots(Context* context);
  ~Slots() = default;

  Context* context() const { return context_; }

  // A free slot, or 0 if the system has no memory or no reference is left.
  Ref AllocateSlot(bool large);
  void FreeSlot(Ref block);
  // Publishes the slot's block, or null, and returns the one that it had.
  Block::Hold ExchangeBlock(Ref ref, Block::Hold block);
  // The next block in the order of references; 0 is before the first and after
  // the last.
  Ref NextBlock(Ref after) const;
  // Gives back some pages of free slots. True if there may be more.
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
  bool CommitHint(uint32_t number);

  Context* const context_;
  const int shift_;
  // Where each chunk lies. Unlike the slots, these are dense and seldom
  // written, so they stay in every cache.
  PagedArray<HintLine> hints_;
  // Mutable because walking a pool takes its lock.
  mutable LinePool<Slot> chunks_;
  mutable LinePool<Slot> large_;
  size_t hint_groups_ = 0;  // Those below this are committed.
  uint32_t frees_ = 0;
};

}  // namespace talus::store
