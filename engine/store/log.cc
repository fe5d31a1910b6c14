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
    info(block).block->Release();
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
    if (cursor->block != 0 && info(cursor->block).block != nullptr) {
      const BlockInfo& current = info(cursor->block);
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

void Log::SetBlock(Ref ref, Block::Hold block) {
  if (block != nullptr) bytes_ += block->footprint();
  block = ExchangeBlock(ref, std::move(block));
  if (block == nullptr) return;
  TALUS_ASSERT(bytes_ >= block->footprint());
  bytes_ -= block->footprint();
  context()->hazards.Retire(block.get());
}

Ref Log::NewInfo(bool large, Block::Hold block, size_t size) {
  const Ref ref = block != nullptr ? AllocateInfo(large) : 0;
  if (ref == 0) return 0;
  // Field by field, because a reader with a stale reference may load `block`.
  BlockInfo& fresh = info(ref);
  fresh.begin = fresh.end = fresh.forfeited = fresh.live = fresh.hot = 0;
  fresh.earliest_expiry = kNever;
  fresh.serial = ++taken_;
  fresh.size = static_cast<uint32_t>(size);
  fresh.weight = static_cast<uint32_t>(
      std::min(block->footprint(), context()->max_weight.get()));
  SetBlock(ref, std::move(block));
  return ref;
}

Ref Log::Extend(Ref* chunk, QueueId id, Ref before, size_t size) {
  if (!HasRoom(*chunk, size)) {
    // The capacity, and so the chunk size, may have fallen below an old entry.
    const size_t bytes = std::max(ChunkBytes(context()->chunk.get()), size);
    const Ref fresh =
        NewInfo(false, Block::New(context()->memory, bytes), bytes);
    if (fresh == 0) return 0;
    Link(fresh, id, before);
    if (const Ref full = std::exchange(*chunk, fresh)) FreeIfEmpty(full);
  } else if (info(*chunk).next != before) {
    Unlink(*chunk);
    Link(*chunk, id, before);
  }
  const Ref ref = At(*chunk, info(*chunk).end);
  TALUS_ASSERT(info(*chunk).queue == id && BlockOf(ref) == *chunk);
  info(*chunk).end += static_cast<uint32_t>(size);
  queues_[id].span += size;
  return ref;
}

Ref Log::Append(QueueId id, size_t size) {
  return Extend(&queues_[id].open, id, 0, size);
}

Ref Log::AppendBefore(Ref source, size_t size) {
  const QueueId id = info(source).queue;
  return Extend(&queues_[id].refill, id, source, size);
}

// The chunk stays where it was put, since its first entry is its hottest.
Ref Log::Prepend(size_t size) {
  Queue& queue = queues_[kMain];
  return Extend(
      &queue.front, kMain,
      HasRoom(queue.front, size) ? info(queue.front).next : queue.head, size);
}

Ref Log::Adopt(QueueId id, Ref before, Block::Hold block, size_t size) {
  const Ref ref = NewInfo(true, std::move(block), size);
  if (ref == 0) return 0;
  info(ref).end = static_cast<uint32_t>(size);
  Link(ref, id, before);
  return ref;
}

void Log::MarkLive(const LogEntry& entry, bool hit) {
  const auto& [ref, record] = entry;
  BlockInfo& home = info(ref);
  TALUS_ASSERT(OffsetOf(ref) >= home.begin &&
               OffsetOf(ref) + record.size() <= home.end);
  record.ChangeState([&](RecordState* state) {
    state->live = true;
    state->lap = static_cast<uint8_t>(home.lap.get() - 1);
  });
  if (hit) MarkHit(entry);
  home.live += static_cast<uint32_t>(record.size());
  home.earliest_expiry = std::min(home.earliest_expiry, record.expiry());
  earliest_expiry_ = std::min(earliest_expiry_, record.expiry());
  queues_[home.queue].live += record.size();
  cost_ += CostOf(ref, record.size());
  TALUS_ASSERT(home.live <= home.end - home.begin);
}

void Log::MarkDead(const LogEntry& entry) {
  const auto& [ref, record] = entry;
  BlockInfo& home = info(ref);
  const auto size = static_cast<uint32_t>(record.size());
  TALUS_ASSERT(record.state().live && home.live >= size &&
               cost_ >= CostOf(ref, size));
  record.ChangeState([](RecordState* state) { state->live = false; });
  // Laps wrap, so a long idle entry can seem hit without having been counted.
  if (WasHit(entry)) home.hot -= std::min(home.hot, size);
  home.live -= size;
  queues_[home.queue].live -= size;
  cost_ -= CostOf(ref, size);
}

void Log::Close(Ref block) {
  Queue& queue = queues_[info(block).queue];
  for (Ref* chunk : {&queue.open, &queue.refill, &queue.front}) {
    if (*chunk == block) *chunk = 0;
  }
}

void Log::Forfeit(Ref chunk) {
  BlockInfo& closed = info(chunk);
  TALUS_ASSERT(closed.forfeited == 0);
  Close(chunk);
  closed.forfeited = closed.size - closed.end;
  queues_[closed.queue].span += closed.forfeited;
}

void Log::CloseLargerThan(size_t size) {
  for (const Queue& queue : queues_) {
    for (const Ref chunk : {queue.open, queue.refill, queue.front}) {
      if (chunk == 0 || info(chunk).size <= size) continue;
      Forfeit(chunk);
      FreeIfEmpty(chunk);
    }
  }
}

void Log::Skip(Ref block, size_t size) {
  BlockInfo& front = info(block);
  front.begin += static_cast<uint32_t>(size);
  queues_[front.queue].span -= size;
  TALUS_ASSERT(front.begin + size_t{front.live} <= front.end);
}

void Log::MoveToBack(Ref block, QueueId id) {
  const Queue& from = queues_[info(block).queue];
  if (info(block).queue != id &&
      (from.open == block || from.refill == block || from.front == block)) {
    Forfeit(block);
  }
  Unlink(block);
  Link(block, id, 0);
}

void Log::StartLap(Ref block, QueueId id) {
  info(block).lap += 1;
  info(block).hot = 0;
  MoveToBack(block, id);
}

void Log::Free(Ref block) {
  TALUS_ASSERT(info(block).block != nullptr && info(block).live == 0);
  if (BlockOf(compacting_) == block) compacting_ = 0;
  Close(block);
  Unlink(block);
  SetBlock(block, nullptr);
  FreeInfo(block);
  ++freed_;
}

void Log::FreeIfEmpty(Ref ref) {
  const Ref block = BlockOf(ref);
  const BlockInfo& candidate = info(block);
  if (candidate.live == 0 && queues_[candidate.queue].open != block) {
    Free(block);
  }
}

size_t Log::Relocate(Ref block) {
  const BlockInfo& moved = info(block);
  if (moved.block->shared()) return 0;
  Block::Hold copy = Block::New(context()->memory, moved.size);
  if (copy == nullptr) return 0;
  std::memcpy(copy->data(), moved.block->data(), moved.end);
  if (IsLarge(block) && moved.live > 0) {
    // The new block's footprint may differ. Unsigned wraparound makes this
    // right for a decrease too.
    cost_ += LargeCost(moved.live, *copy) - LargeCost(moved.live, *moved.block);
  }
  SetBlock(block, std::move(copy));
  return moved.end;
}

size_t Log::Audit(const std::function<void(const LogEntry&)>& visit) const {
  size_t entries = 0;
  size_t blocks = 0;
  size_t bytes = 0;
  size_t cost = 0;
  for (const QueueId id : {kWindow, kMain}) {
    Queue sum;
    for (Ref block = queues_[id].head; block != 0; block = info(block).next) {
      const BlockInfo& linked = info(block);
      size_t live = 0;
      ForEachLive(block, [&](const LogEntry& entry) {
        visit(entry);
        ++entries;
        live += entry.record.size();
        cost += CostOf(entry.ref, entry.record.size());
        TALUS_ASSERT(entry.record.expiry() >= linked.earliest_expiry);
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
  TALUS_ASSERT(blocks == taken_ - freed_ && bytes == bytes_ && cost == cost_);
  return entries;
}

void Log::Link(Ref block, QueueId id, Ref before) {
  Queue& queue = queues_[id];
  BlockInfo& linked = info(block);
  TALUS_ASSERT(before != block && (before == 0 || info(before).queue == id));
  Ref& previous = before != 0 ? info(before).prev : queue.tail;
  linked.queue = id;
  linked.prev = previous;
  linked.next = before;
  (previous != 0 ? info(previous).next : queue.head) = block;
  previous = block;
  queue.weight += linked.weight;
  queue.span += linked.span();
  queue.live += linked.live;
}

void Log::Unlink(Ref block) {
  const BlockInfo& linked = info(block);
  Queue& queue = queues_[linked.queue];
  TALUS_ASSERT(queue.weight >= linked.weight && queue.span >= linked.span() &&
               queue.live >= linked.live);
  if (queue.searched == block) queue.searched = linked.prev;
  (linked.prev != 0 ? info(linked.prev).next : queue.head) = linked.next;
  (linked.next != 0 ? info(linked.next).prev : queue.tail) = linked.prev;
  queue.weight -= linked.weight;
  queue.span -= linked.span();
  queue.live -= linked.live;
}

}  // namespace talus::store
