// The blocks of one segment, in two queues, oldest first.
//
// The log knows where entries lie and which bytes are live; it knows nothing of
// keys. The segment's lock guards it.
//
// Invariants:
//  - Each block is in one queue, whose sums are those of its blocks.
//  - In a slot, begin <= end <= size, and live entries lie from begin to end.
//  - A chunk that takes entries is in the queue that names it.
//  - cost() is the sum of the live entries' costs.

#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>

#include "engine/store/slots.h"

namespace talus::store {

struct Queue {
  Ref head = 0;
  Ref tail = 0;
  Ref open = 0;    // The chunk that takes new entries.
  Ref refill = 0;  // The chunk that takes the survivors of compaction.
  Ref front = 0;   // The chunk that takes a snapshot's entries.
  // Where an interrupted search for a chunk to compact goes on.
  Ref searched = 0;
  size_t weight = 0;
  size_t span = 0;
  size_t live = 0;

  size_t dead() const { return span - live; }
};

// A place in a scan of the log, in the order of references. It stays good while
// the lock is let go.
struct Cursor {
  Ref block = 0;  // 0 is before the first.
  size_t offset = 0;
  uint64_t serial = 0;
};

class Log : public Slots {
 public:
  explicit Log(Context* context) : Slots(context) {}
  ~Log();

  using Slots::NextBlock;

  // The most that an entry takes once its chunk is compacted: it allows for the
  // dead space that compaction leaves, and for the ends of chunks.
  static constexpr size_t SmallCost(size_t size) {
    return size + (size + 6) / 7;
  }
  // The same for an entry that has `block` to itself.
  static size_t LargeCost(size_t size, const Block& block);
  size_t CostOf(Ref ref, size_t size) const {
    return IsLarge(ref) ? LargeCost(size, *slot(ref).block) : SmallCost(size);
  }

  const Queue& queue(QueueId id) const { return queues_[id]; }
  // Needs no lock.
  static void PrefetchQueues(const Log* log) {
    PrefetchForWrite(&log->queues_[kWindow]);
    PrefetchForWrite(&log->queues_[kMain].live);
  }

  // Calls visit(ref, record) for each live entry of a block. It may kill or
  // move the entry, but not retire the block.
  template <typename Visit>
  void ForEachLive(Ref block, Visit&& visit) const {
    size_t offset = 0;
    size_t budget = SIZE_MAX;
    ForSomeLive(block, &offset, &budget, visit);
  }
  // The same from `*offset` on, which it advances. Each entry, live or dead,
  // takes one from `*budget`, and it stops when none is left.
  template <typename Visit>
  void ForSomeLive(Ref block, size_t* offset, size_t* budget,
                   Visit&& visit) const {
    const Slot& source = slot(block);
    for (*offset = std::max<size_t>(*offset, source.begin);
         *offset<source.end&& * budget> 0; --*budget) {
      const Ref ref = At(block, *offset);
      const Record entry = record(ref);
      *offset += entry.size();
      if (entry.state().live) visit(ref, entry);
    }
  }

  // Brings the cursor to a block that it has not finished. If there is none, it
  // returns false, and the cursor is before the first block again.
  bool Seek(Cursor* cursor) const;
  bool IsBehind(Ref ref, const Cursor& cursor) const {
    return BlockOf(ref) == cursor.block ? OffsetOf(ref) < cursor.offset
                                        : ref < cursor.block;
  }

  // These four make a place for an entry that is not yet live, and return 0
  // if the system has no memory.
  //
  // At the back of the queue.
  Ref Append(QueueId id, size_t size);
  // Just before the block `source`, so that compaction keeps the order.
  Ref AppendBefore(Ref source, size_t size);
  // In a chunk that was put at the front of the main queue.
  Ref Prepend(size_t size);
  // A large entry's own block, just before the block `before`; 0 is the back.
  Ref Adopt(QueueId id, Ref before, Block::Hold block, size_t size);

  void MarkLive(Ref ref, const Record& record, bool hit);
  void MarkDead(Ref ref, const Record& record);
  void MarkHit(Ref ref, const Record& record) const {
    if (WasHit(ref, record)) return;
    record.ChangeState(
        [&](RecordState* state) { state->lap = slot(ref).lap.get(); });
    slot(ref).hot += static_cast<uint32_t>(record.size());
  }

  // Nothing more is appended to the block.
  void Close(Ref block);
  // Closes the chunks that are open and larger than `size`, so that compaction
  // can win back their unused room.
  void CloseLargerThan(size_t size);
  // Passes over the block's first entry, which is dead and takes `size`.
  void Skip(Ref block, size_t size);
  void MoveToBack(Ref block, QueueId id);
  // Moves the block to the back, and forgets its hits without reading it.
  void StartLap(Ref block, QueueId id);
  // Lets go of a block with no live entry.
  void Retire(Ref block);
  // The same, if it has none and no more can come.
  void RetireIfEmpty(Ref block);
  // Gives a block that nobody else holds a new address. Returns the bytes that
  // it copied.
  size_t Relocate(Ref block);
  using Slots::Trim;

  // Where compaction goes on, until that block is retired; or 0.
  Ref compacting() const { return compacting_; }
  void set_compacting(Ref ref) { compacting_ = ref; }
  void set_searched(QueueId id, Ref block) { queues_[id].searched = block; }

  size_t bytes() const { return bytes_; }
  size_t cost() const { return cost_; }
  size_t weight() const { return queues_[0].weight + queues_[1].weight; }
  size_t live() const { return queues_[0].live + queues_[1].live; }
  size_t dead() const { return queues_[0].dead() + queues_[1].dead(); }
  // How many blocks it has taken, and how many of them it has retired.
  uint64_t taken() const { return taken_; }
  uint64_t retired() const { return retired_; }

  // Asserts the invariants, reading every entry.
  void Audit() const;

 private:
  bool HasRoom(Ref chunk, size_t size) const {
    return chunk != 0 && slot(chunk).size - slot(chunk).end >= size;
  }
  void SetBlock(Ref ref, Block::Hold block);
  Ref NewSlot(bool large, Block::Hold block, size_t size);
  Ref Extend(Ref* chunk, QueueId id, Ref before, size_t size);
  void Forfeit(Ref chunk);
  // `before` is 0 for the back.
  void Link(Ref block, QueueId id, Ref before);
  void Unlink(Ref block);

  alignas(kCacheLine) std::array<Queue, 2> queues_;
  size_t cost_ = 0;
  Ref compacting_ = 0;
  size_t bytes_ = 0;
  uint64_t taken_ = 0;
  uint64_t retired_ = 0;
};

}  // namespace talus::store
