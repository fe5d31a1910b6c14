#include "engine/store/log.h"

#include <algorithm>
#include <cstring>
#include <utility>

#include "engine/util/assert.h"

namespace talus::store {
namespace {

// The heap's extents are powers of two and have headers, so a chunk, with its
// own headers, stays one size class short of a power of two. At the full size
// it would strand a chunk's worth of each extent.
size_t ChunkBytes(size_t nominal) {
  return SaturatingSub(nominal - nominal / 128, sizeof(Block) + 24);
}

}  // namespace

Log::~Log() {
  for (Ref block = NextBlock(0); block != 0; block = NextBlock(block)) {
    slot(block).block->Release();
  }
}

// A block in a chunk of the heap takes a little more in some holes than in
// others. Its cost is a bound on that, so that what fitted once fits again.
size_t Log::LargeCost(size_t size, const Block& block) {
  constexpr size_t kAlwaysInChunks = size_t{31} << 10;
  return size <= kAlwaysInChunks ? size + size / 32 + 128 : block.footprint();
}

bool Log::Seek(Cursor* cursor) const {
  for (;;) {
    if (cursor->block != 0 && slot(cursor->block).block != nullptr) {
      const Slot& current = slot(cursor->block);
      if (current.serial != cursor->serial) {
        *cursor = {cursor->block, 0, current.serial};
        return true;
      }
      if (cursor->offset < current.end) return true;
    }
    *cursor = {NextBlock(cursor->block)};
    if (cursor->block == 0) return false;
  }
}

// Lets go of the slot's earlier block, if it had one.
void Log::SetBlock(Ref ref, Block::Hold block) {
  if (block != nullptr) bytes_ += block->footprint();
  block = ExchangeBlock(ref, std::move(block));
  if (block == nullptr) return;
  TALUS_ASSERT(bytes_ >= block->footprint());
  bytes_ -= block->footprint();
  context()->loans.Secure(block.get());
}

Ref Log::NewSlot(bool large, Block::Hold block, size_t size) {
  const Ref ref = block != nullptr ? AllocateSlot(large) : 0;
  if (ref == 0) return 0;
  // Field by field, because a reader with a stale reference may load `block`.
  Slot& fresh = slot(ref);
  fresh.begin = fresh.end = fresh.forfeited = fresh.live = fresh.hot = 0;
  fresh.earliest_expiry = kNever;
  fresh.serial = ++taken_;
  fresh.size = static_cast<uint32_t>(size);
  fresh.weight = static_cast<uint32_t>(
      std::min(block->footprint(), context()->max_weight.get()));
  SetBlock(ref, std::move(block));
  return ref;
}

// Takes `size` bytes from `*chunk`, or from a new one that replaces it, and
// sees that the chunk lies just before `before`.
Ref Log::Extend(Ref* chunk, QueueId id, Ref before, size_t size) {
  if (!HasRoom(*chunk, size)) {
    // The capacity, and so the chunk size, may have fallen below an old entry.
    const size_t bytes = std::max(ChunkBytes(context()->chunk.get()), size);
    const Ref fresh =
        NewSlot(false, Block::New(context()->arena, bytes), bytes);
    if (fresh == 0) return 0;
    Link(fresh, id, before);
    if (const Ref full = std::exchange(*chunk, fresh)) RetireIfEmpty(full);
  } else if (slot(*chunk).next != before) {
    Unlink(*chunk);
    Link(*chunk, id, before);
  }
  const Ref ref = At(*chunk, slot(*chunk).end);
  TALUS_ASSERT(slot(*chunk).queue == id && BlockOf(ref) == *chunk);
  slot(*chunk).end += static_cast<uint32_t>(size);
  queues_[id].span += size;
  return ref;
}

Ref Log::Append(QueueId id, size_t size) {
  return Extend(&queues_[id].open, id, 0, size);
}

Ref Log::AppendBefore(Ref source, size_t size) {
  const QueueId id = slot(source).queue;
  return Extend(&queues_[id].refill, id, source, size);
}

// The chunk stays where it was put, since its first entry is its hottest.
Ref Log::Prepend(size_t size) {
  Queue& queue = queues_[kMain];
  return Extend(
      &queue.front, kMain,
      HasRoom(queue.front, size) ? slot(queue.front).next : queue.head, size);
}

Ref Log::Adopt(QueueId id, Ref before, Block::Hold block, size_t size) {
  const Ref ref = NewSlot(true, std::move(block), size);
  if (ref == 0) return 0;
  slot(ref).end = static_cast<uint32_t>(size);
  Link(ref, id, before);
  return ref;
}

void Log::MarkLive(Ref ref, const Record& record, bool hit) {
  Slot& home = slot(ref);
  TALUS_ASSERT(OffsetOf(ref) >= home.begin &&
               OffsetOf(ref) + record.size() <= home.end);
  record.ChangeState([&](RecordState* state) {
    state->live = true;
    state->lap = static_cast<uint8_t>(home.lap.get() - 1);
  });
  if (hit) MarkHit(ref, record);
  home.live += static_cast<uint32_t>(record.size());
  home.earliest_expiry = std::min(home.earliest_expiry, record.expiry());
  queues_[home.queue].live += record.size();
  cost_ += CostOf(ref, record.size());
  TALUS_ASSERT(home.live <= home.end - home.begin);
}

void Log::MarkDead(Ref ref, const Record& record) {
  Slot& home = slot(ref);
  const auto size = static_cast<uint32_t>(record.size());
  TALUS_ASSERT(record.state().live && home.live >= size &&
               cost_ >= CostOf(ref, size));
  record.ChangeState([](RecordState* state) { state->live = false; });
  // Laps wrap, so a long idle entry can seem hit without having been counted.
  if (WasHit(ref, record)) home.hot -= std::min(home.hot, size);
  home.live -= size;
  queues_[home.queue].live -= size;
  cost_ -= CostOf(ref, size);
}

void Log::Close(Ref block) {
  Queue& queue = queues_[slot(block).queue];
  for (Ref* chunk : {&queue.open, &queue.refill, &queue.front}) {
    if (*chunk == block) *chunk = 0;
  }
}

// Closes an open chunk, and counts its unused room as dead.
void Log::Forfeit(Ref chunk) {
  Slot& closed = slot(chunk);
  TALUS_ASSERT(closed.forfeited == 0);
  Close(chunk);
  closed.forfeited = closed.size - closed.end;
  queues_[closed.queue].span += closed.forfeited;
}

void Log::CloseLargerThan(size_t size) {
  for (const Queue& queue : queues_) {
    for (const Ref chunk : {queue.open, queue.refill, queue.front}) {
      if (chunk == 0 || slot(chunk).size <= size) continue;
      Forfeit(chunk);
      RetireIfEmpty(chunk);
    }
  }
}

void Log::Skip(Ref block, size_t size) {
  Slot& front = slot(block);
  front.begin += static_cast<uint32_t>(size);
  queues_[front.queue].span -= size;
  TALUS_ASSERT(front.begin + size_t{front.live} <= front.end);
}

void Log::MoveToBack(Ref block, QueueId id) {
  const Queue& from = queues_[slot(block).queue];
  if (slot(block).queue != id &&
      (from.open == block || from.refill == block || from.front == block)) {
    Forfeit(block);
  }
  Unlink(block);
  Link(block, id, 0);
}

void Log::StartLap(Ref block, QueueId id) {
  slot(block).lap += 1;
  slot(block).hot = 0;
  MoveToBack(block, id);
}

void Log::Retire(Ref block) {
  TALUS_ASSERT(slot(block).block != nullptr && slot(block).live == 0);
  if (BlockOf(compacting_) == block) compacting_ = 0;
  Close(block);
  Unlink(block);
  SetBlock(block, nullptr);
  FreeSlot(block);
  ++retired_;
}

void Log::RetireIfEmpty(Ref block) {
  const Slot& candidate = slot(block);
  if (candidate.live == 0 && queues_[candidate.queue].open != block) {
    Retire(block);
  }
}

size_t Log::Relocate(Ref block) {
  const Slot& moved = slot(block);
  if (moved.block->shared()) return 0;
  Block::Hold copy = Block::New(context()->arena, moved.size);
  if (copy == nullptr) return 0;
  std::memcpy(copy->data(), moved.block->data(), moved.end);
  if (IsLarge(block) && moved.live > 0) {
    // The new block's footprint may differ. A fall wraps round to the right
    // sum.
    cost_ += LargeCost(moved.live, *copy) - LargeCost(moved.live, *moved.block);
  }
  SetBlock(block, std::move(copy));
  return moved.end;
}

void Log::Audit() const {
  size_t blocks = 0;
  size_t bytes = 0;
  size_t cost = 0;
  for (const QueueId id : {kWindow, kMain}) {
    Queue sum;
    for (Ref block = queues_[id].head; block != 0; block = slot(block).next) {
      const Slot& linked = slot(block);
      size_t live = 0;
      ForEachLive(block, [&](Ref ref, const Record& record) {
        live += record.size();
        cost += CostOf(ref, record.size());
        TALUS_ASSERT(record.expiry() >= linked.earliest_expiry);
      });
      TALUS_ASSERT(linked.queue == id && linked.prev == sum.tail);
      TALUS_ASSERT(linked.begin <= linked.end && linked.end <= linked.size);
      TALUS_ASSERT(linked.live == live);
      sum.tail = block;
      sum.weight += linked.weight;
      sum.span += linked.span();
      sum.live += live;
      bytes += linked.block->footprint();
      ++blocks;
    }
    const Queue& queue = queues_[id];
    TALUS_ASSERT(sum.tail == queue.tail && sum.weight == queue.weight);
    TALUS_ASSERT(sum.span == queue.span && sum.live == queue.live);
  }
  TALUS_ASSERT(blocks == taken_ - retired_ && bytes == bytes_ && cost == cost_);
}

void Log::Link(Ref block, QueueId id, Ref before) {
  Queue& queue = queues_[id];
  Slot& linked = slot(block);
  TALUS_ASSERT(before != block && (before == 0 || slot(before).queue == id));
  Ref& previous = before != 0 ? slot(before).prev : queue.tail;
  linked.queue = id;
  linked.prev = previous;
  linked.next = before;
  (previous != 0 ? slot(previous).next : queue.head) = block;
  previous = block;
  queue.weight += linked.weight;
  queue.span += linked.span();
  queue.live += linked.live;
}

void Log::Unlink(Ref block) {
  const Slot& linked = slot(block);
  Queue& queue = queues_[linked.queue];
  TALUS_ASSERT(queue.weight >= linked.weight && queue.span >= linked.span() &&
               queue.live >= linked.live);
  if (queue.searched == block) queue.searched = linked.prev;
  (linked.prev != 0 ? slot(linked.prev).next : queue.head) = linked.next;
  (linked.next != 0 ? slot(linked.next).prev : queue.tail) = linked.prev;
  queue.weight -= linked.weight;
  queue.span -= linked.span();
  queue.live -= linked.live;
}

}  // namespace talus::store
