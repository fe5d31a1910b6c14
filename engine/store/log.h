// The blocks of one shard, in two queues, oldest first.
//
// The log knows where entries lie and which bytes are live; it knows nothing of
// keys. The shard's lock guards it.
//
// Invariants:
//  - Each block is in one queue, whose sums are those of its blocks.
//  - In each BlockInfo, begin <= end <= size, and the live entries lie between
//    begin and end.
//  - A chunk that takes entries is in the queue that names it.
//  - cost() is the sum of the live entries' costs.

#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <functional>
#include <utility>

#include "engine/store/block_table.h"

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

class Log : public BlockTable {
 public:
  explicit Log(Context* context) : BlockTable(context) {}
  ~Log();

  using BlockTable::NextBlock;

  // The most that an entry takes once its chunk is compacted: it allows for the
  // dead space that compaction leaves, and for the ends of chunks.
  static constexpr size_t SmallCost(size_t size) {
    return size + (size + 6) / 7;
  }
  // The same for an entry that has `block` to itself.
  static size_t LargeCost(size_t size, const Block& block);
  size_t CostOf(Ref ref, size_t size) const {
    return IsLarge(ref) ? LargeCost(size, *info(ref).block) : SmallCost(size);
  }

  const Queue& queue(QueueId id) const { return queues_[id]; }
  // Needs no lock.
  void PrefetchQueues() const {
    PrefetchForWrite(&queues_[kWindow]);
    PrefetchForWrite(&queues_[kMain].live);
  }

  StoreHandle Pin(const LogEntry& entry) const {
    return info(entry.ref).block->Pin(entry.record);
  }
  Usage UsageOf(const LogEntry& entry) const {
    const RecordState state = entry.record.state();
    const Tick now = context()->clock.now();
    return {Decayed(state.frequency, state.last_access, now),
            Age(state.last_access, now), WasHit(entry)};
  }
  // Every entry that the log has now counts as cleared from here on.
  void MarkAllCleared() {
    CloseLargerThan(0);
    cleared_ = taken_;
  }
  bool IsCleared(Ref ref) const { return info(ref).serial <= cleared_; }
  bool IsStale(const LogEntry& entry, Time now) const {
    return entry.record.expiry() <= now || IsCleared(entry.ref);
  }
  // The earliest expiry of the entries that became live since the last call.
  Time TakeEarliestExpiry() { return std::exchange(earliest_expiry_, kNever); }

  // Calls visit(entry) for each live entry of a block. It may kill or move the
  // entry, but not free the block.
  template <typename Visit>
  void ForEachLive(Ref block, Visit&& visit) const {
    Cursor cursor{block};
    size_t budget = SIZE_MAX;
    ForSomeLive(&cursor, &budget, visit);
  }
  // The same from the cursor on, which it advances within its block. Each
  // entry, live or dead, takes one from `*budget`, and it stops when none is
  // left.
  template <typename Visit>
  void ForSomeLive(Cursor* cursor, size_t* budget, Visit&& visit) const {
    const BlockInfo& source = info(cursor->block);
    cursor->offset = std::max<size_t>(cursor->offset, source.begin);
    for (; *budget > 0 && cursor->offset < source.end; --*budget) {
      const LogEntry found = entry(At(cursor->block, cursor->offset));
      cursor->offset += found.record.size();
      if (found.record.state().live) visit(found);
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

  // Fills a place that one of those has made.
  LogEntry CopyTo(Ref to, const Record& record) const {
    std::memcpy(address(to), record.start(), record.size());
    return entry(to);
  }

  void MarkLive(const LogEntry& entry, bool hit);
  void MarkDead(const LogEntry& entry);
  void MarkHit(const LogEntry& entry) const {
    if (WasHit(entry)) return;
    BlockInfo& home = info(entry.ref);
    entry.record.ChangeState([&](auto* state) { state->lap = home.lap.get(); });
    home.hot += static_cast<uint32_t>(entry.record.size());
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
  void Free(Ref block);
  // The same for the block of any reference, if it has none and no more can
  // come.
  void FreeIfEmpty(Ref ref);
  // Gives a block that nobody else holds a new address. Returns the bytes that
  // it copied.
  size_t Relocate(Ref block);
  using BlockTable::Trim;

  // Where compaction goes on, until that block is freed; or 0.
  Ref compacting() const { return compacting_; }
  void set_compacting(Ref ref) { compacting_ = ref; }
  void set_searched(QueueId id, Ref block) { queues_[id].searched = block; }

  size_t bytes() const { return bytes_; }
  size_t cost() const { return cost_; }
  size_t weight() const { return queues_[0].weight + queues_[1].weight; }
  size_t live() const { return queues_[0].live + queues_[1].live; }
  size_t dead() const { return queues_[0].dead() + queues_[1].dead(); }
  // How many blocks it has let go of.
  uint64_t freed() const { return freed_; }

  // Asserts the invariants, visits every live entry, and returns their number.
  size_t Audit(const std::function<void(const LogEntry&)>& visit) const;

 private:
  bool HasRoom(Ref chunk, size_t size) const {
    return chunk != 0 && info(chunk).size - info(chunk).end >= size;
  }
  // Publishes the block of a reference, or none, and lets go of any earlier
  // one.
  void SetBlock(Ref ref, Block::Hold block);
  // Takes a block that is in no queue yet. 0 if the system has no memory.
  Ref NewInfo(bool large, Block::Hold block, size_t size);
  // Takes `size` bytes from `*chunk`, or from a new one that replaces it, and
  // sees that the chunk lies just before `before`.
  Ref Extend(Ref* chunk, QueueId id, Ref before, size_t size);
  // Closes an open chunk, and counts its unused room as dead.
  void Forfeit(Ref chunk);
  // `before` is 0 for the back.
  void Link(Ref block, QueueId id, Ref before);
  void Unlink(Ref block);

  // The entries of blocks with a serial up to this have been cleared.
  // Every hit reads it, so it has a line that is seldom written.
  alignas(kCacheLine) uint64_t cleared_ = 0;
  alignas(kCacheLine) std::array<Queue, 2> queues_;
  Time earliest_expiry_ = kNever;
  size_t cost_ = 0;
  Ref compacting_ = 0;
  size_t bytes_ = 0;
  uint64_t taken_ = 0;
  uint64_t freed_ = 0;
};

}  // namespace talus::store
