// The blocks of one segment, in two queues, oldest first.
//
// A block is a chunk, to which small entries are appended, or one large entry.
// Each has a slot, so a reference stays good when its block changes queue or
// address. The log knows where entries lie and which bytes are live; it knows
// nothing of keys. The segment's lock guards it.

#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "engine/memory/line_pool.h"
#include "engine/store/block.h"
#include "engine/store/context.h"
#include "engine/store/record.h"

namespace talus::store {

// Names an entry: a chunk's number and an offset, or the top bit and a large
// entry's number. A block goes by the reference to its start. 0 is none.
using Ref = uint32_t;

enum QueueId : uint8_t { kWindow, kMain };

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
  QueueId queue;
  Relaxed<uint8_t> lap;

  size_t span() const { return end - begin + forfeited; }
};

struct Queue {
  Ref head = 0;
  Ref tail = 0;
  Ref open = 0;    // The chunk that takes new entries.
  Ref refill = 0;  // The chunk that takes the survivors of compaction.
  size_t weight = 0;
  size_t span = 0;
  size_t live = 0;

  size_t dead() const { return span - live; }
};

class Log {
 public:
  explicit Log(Context* context);
  Log(const Log&) = delete;
  Log& operator=(const Log&) = delete;
  ~Log();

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

  TALUS_ALWAYS_INLINE Slot& slot(Ref ref) const {
    return IsLarge(ref) ? large_[ref - kLarge] : chunks_[ref >> shift_];
  }
  char* address(Ref ref) const {
    return slot(ref).block->data() + OffsetOf(ref);
  }
  TALUS_ALWAYS_INLINE Record record(Ref ref) const {
    return {address(ref), context_->fixed};
  }
  // The block of a reference that may be stale; needs no lock. See Loans.
  Block* UnlockedBlock(Ref ref) const {
    return __atomic_load_n(&slot(ref).block, __ATOMIC_SEQ_CST);
  }
  const Queue& queue(QueueId id) const { return queues_[id]; }

  // Starts to fetch an entry's slot, its first `bytes` and perhaps its pin
  // count.
  // Needs no lock, and `ref` may be stale.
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
  void PrefetchQueues() const {
    PrefetchForWrite(&queues_[kWindow]);
    PrefetchForWrite(&queues_[kMain].live);
  }

  // The next block in an order that moves do not change; 0 is before the first
  // and after the last.
  Ref NextBlock(Ref after) const;

  // Calls visit(ref, record) for each live entry of a block. It may kill or
  // move the entry, but not retire the block.
  template <typename Visit>
  void ForEachLive(Ref block, Visit&& visit) const {
    const Slot& source = slot(block);
    for (size_t offset = source.begin; offset < source.end;) {
      const Ref ref = At(block, offset);
      const Record entry = record(ref);
      offset += entry.size();
      if (entry.state().live) visit(ref, entry);
    }
  }

  // These three make a place for an entry that is not yet live, and return 0
  // if the system has no memory.
  //
  // At the back of the queue.
  Ref Append(QueueId id, size_t size);
  // Just before the block `source`, so that compaction keeps the order.
  Ref AppendBefore(Ref source, size_t size);
  // A large entry's own block, at the back of the queue.
  Ref Adopt(QueueId id, Block::Hold block, size_t size);

  void MarkLive(Ref ref, const Record& record, bool hit);
  void MarkDead(Ref ref, const Record& record);
  void MarkHit(Ref ref, const Record& record) const {
    if (WasHit(ref, record)) return;
    record.ChangeState(
        [&](RecordState* state) { state->lap = slot(ref).lap.get(); });
    slot(ref).hot += static_cast<uint32_t>(record.size());
  }
  bool WasHit(Ref ref, const Record& record) const {
    return record.state().lap == slot(ref).lap.get();
  }

  // Nothing more is appended to the block.
  void Close(Ref block);
  // Passes over the block's first entry, which is dead and takes `size`.
  void Skip(Ref block, size_t size);
  void MoveToBack(Ref block, QueueId id);
  // Moves the block to the back, and forgets its hits without reading it.
  void StartLap(Ref block, QueueId id);
  // Lets go of a block with no live entry.
  void Retire(Ref block);
  // The same, if it has none and no more can come.
  void RetireIfEmpty(Ref block);
  // Gives a block that nobody else holds a new address.
  void Relocate(Ref block);
  // Gives back the pages of free slots.
  void Trim();

  // Where compaction goes on, until that block is retired; or 0.
  Ref compacting() const { return compacting_; }
  void set_compacting(Ref ref) { compacting_ = ref; }

  size_t bytes() const { return bytes_; }
  size_t weight() const { return queues_[0].weight + queues_[1].weight; }
  size_t live() const { return queues_[0].live + queues_[1].live; }
  size_t dead() const { return queues_[0].dead() + queues_[1].dead(); }
  size_t table_bytes() const {
    return chunks_.resident_bytes() + large_.resident_bytes();
  }
  // How many blocks have been retired.
  uint64_t retired() const { return retired_; }

 private:
  static constexpr Ref kLarge = Ref{1} << 31;

  Relaxed<const char*>& Hint(Ref chunk) const {
    return hints_[(chunk >> shift_) & (hints_.size() - 1)];
  }
  void SetBlock(Ref ref, Block::Hold block);
  Ref NewSlot(bool large, Block::Hold block, size_t size);
  Ref Extend(Ref* chunk, QueueId id, Ref before, size_t size);
  // `before` is 0 for the back.
  void Link(Ref block, QueueId id, Ref before);
  void Unlink(Ref block);

  Context* const context_;

  const int shift_;
  // Where chunks probably lie, by the low bits of their numbers. Unlike the
  // slots, these are dense and seldom written, so they stay in every cache.
  mutable std::vector<Relaxed<const char*>> hints_;
  // Mutable because walking a pool takes its lock.
  mutable LinePool<Slot> chunks_;
  mutable LinePool<Slot> large_;
  alignas(kCacheLine) std::array<Queue, 2> queues_;
  Ref compacting_ = 0;
  size_t bytes_ = 0;
  uint64_t retired_ = 0;
};

}  // namespace talus::store
