#include "engine/store/log.h"

#include <algorithm>
#include <cstring>
#include <utility>

namespace talus::store {
namespace {

// The heap's extents are powers of two and have headers, so a chunk, with its
// own headers, stays one size class short of a power of two. At the full size
// it would strand a chunk's worth of each extent.
size_t ChunkBytes(size_t nominal) {
  return SaturatingSub(nominal - nominal / 128, sizeof(Block) + 24);
}

size_t HintsFor(const Context& context) {
  const size_t chunks =
      context.addressable.get() / context.segments / context.chunk.get();
  return size_t{2} << FloorLog2(std::clamp<size_t>(chunks, 128, 16384));
}

}  // namespace

Log::Log(Context* context)
    : context_(context),

      shift_(FloorLog2((context->max_chunk - 1) / kRecordAlignment) + 1),
      hints_(HintsFor(*context)),
      chunks_(&context->arena->heap->pages(), false),
      large_(&context->arena->heap->pages(), false) {}

Log::~Log() {
  for (Ref block = NextBlock(0); block != 0; block = NextBlock(block)) {
    slot(block).block->Release();
  }
}

Ref Log::NextBlock(Ref after) const {
  if (!IsLarge(after)) {
    for (uint32_t id = chunks_.After(after >> shift_); id < chunks_.limit();
         id = chunks_.After(id)) {
      if (chunks_[id].block != nullptr) return id << shift_;
    }
    after = kLarge;
  }
  for (uint32_t id = large_.After(after - kLarge); id < large_.limit();
       id = large_.After(id)) {
    if (large_[id].block != nullptr) return kLarge + id;
  }
  return 0;
}

// Lets go of the slot's earlier block, if it had one.
void Log::SetBlock(Ref ref, Block::Hold block) {
  if (block != nullptr) {
    bytes_ += block->footprint();
    if (!IsLarge(ref)) Hint(ref).set(reinterpret_cast<char*>(block.get()));
  }
  block.reset(
      __atomic_exchange_n(&slot(ref).block, block.release(), __ATOMIC_SEQ_CST));
  if (block == nullptr) return;
  bytes_ -= block->footprint();
  context_->loans.Secure(block.get());
}

Ref Log::NewSlot(bool large, Block::Hold block, size_t size) {
  LinePool<Slot>& pool = large ? large_ : chunks_;
  uint32_t id = 0;
  if (block == nullptr || pool.Allocate(&id, 1) == 0) return 0;
  if (id >= (large ? kLarge : kLarge >> shift_)) {
    pool.Free(&id, 1);
    return 0;
  }
  const size_t footprint = block->footprint();
  // Field by field, because a reader with a stale reference may load `block`.
  Slot& fresh = pool[id];
  fresh.begin = fresh.end = fresh.forfeited = fresh.live = fresh.hot = 0;

  fresh.earliest_expiry = kNever;
  fresh.size = static_cast<uint32_t>(size);
  fresh.weight =
      static_cast<uint32_t>(std::min(footprint, context_->max_weight.get()));
  const Ref ref = large ? kLarge + id : id << shift_;
  SetBlock(ref, std::move(block));
  return ref;
}

// Takes `size` bytes from `*chunk`, or from a new one that replaces it, and
// sees that the chunk lies just before `before`.
Ref Log::Extend(Ref* chunk, QueueId id, Ref before, size_t size) {
  if (*chunk == 0 || slot(*chunk).size - slot(*chunk).end < size) {
    // The capacity, and so the chunk size, may have fallen below an old entry.
    const size_t bytes = std::max(ChunkBytes(context_->chunk.get()), size);
    const Ref fresh = NewSlot(false, Block::New(context_->arena, bytes), bytes);
    if (fresh == 0) return 0;
    Link(fresh, id, before);
    if (const Ref full = std::exchange(*chunk, fresh)) RetireIfEmpty(full);
  } else if (slot(*chunk).next != before) {
    Unlink(*chunk);
    Link(*chunk, id, before);
  }
  const Ref ref = At(*chunk, slot(*chunk).end);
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

Ref Log::Adopt(QueueId id, Block::Hold block, size_t size) {
  const Ref ref = NewSlot(true, std::move(block), size);
  if (ref == 0) return 0;
  slot(ref).end = static_cast<uint32_t>(size);
  Link(ref, id, 0);
  return ref;
}

void Log::MarkLive(Ref ref, const Record& record, bool hit) {
  Slot& home = slot(ref);
  record.ChangeState([&](RecordState* state) {
    state->live = true;
    state->lap = static_cast<uint8_t>(home.lap.get() - 1);
  });
  if (hit) MarkHit(ref, record);
  home.live += static_cast<uint32_t>(record.size());
  home.earliest_expiry = std::min(home.earliest_expiry, record.expiry());
  queues_[home.queue].live += record.size();
}

void Log::MarkDead(Ref ref, const Record& record) {
  Slot& home = slot(ref);
  const auto size = static_cast<uint32_t>(record.size());
  record.ChangeState([](RecordState* state) { state->live = false; });
  // Laps wrap, so a long idle entry can seem hit without having been counted.
  if (WasHit(ref, record)) home.hot -= std::min(home.hot, size);
  home.live -= size;
  queues_[home.queue].live -= size;
}

void Log::Close(Ref block) {
  Queue& queue = queues_[slot(block).queue];
  if (queue.open == block) queue.open = 0;
  if (queue.refill == block) queue.refill = 0;
}

void Log::Skip(Ref block, size_t size) {
  slot(block).begin += static_cast<uint32_t>(size);
  queues_[slot(block).queue].span -= size;
}

void Log::MoveToBack(Ref block, QueueId id) {
  Slot& moved = slot(block);
  const Queue& from = queues_[moved.queue];
  Unlink(block);
  if (moved.queue != id && (from.open == block || from.refill == block)) {
    Close(block);
    moved.forfeited = moved.size - moved.end;
  }
  Link(block, id, 0);
}

void Log::StartLap(Ref block, QueueId id) {
  slot(block).lap += 1;
  slot(block).hot = 0;
  MoveToBack(block, id);
}

void Log::Retire(Ref block) {
  if (BlockOf(compacting_) == block) compacting_ = 0;
  Close(block);
  Unlink(block);
  SetBlock(block, nullptr);
  LinePool<Slot>& pool = IsLarge(block) ? large_ : chunks_;
  const uint32_t id = IsLarge(block) ? block - kLarge : block >> shift_;
  pool.Free(&id, 1);
  if (++retired_ % 64 == 0 &&
      pool.resident_bytes() > 2 * (pool.used() + 64) * sizeof(Slot)) {
    pool.Trim();
  }
}

void Log::RetireIfEmpty(Ref block) {
  const Slot& candidate = slot(block);
  if (candidate.live == 0 && queues_[candidate.queue].open != block) {
    Retire(block);
  }
}

void Log::Relocate(Ref block) {
  const Slot& moved = slot(block);
  if (moved.block->shared()) return;
  Block::Hold copy = Block::New(context_->arena, moved.size);
  if (copy == nullptr) return;
  std::memcpy(copy->data(), moved.block->data(), moved.end);
  SetBlock(block, std::move(copy));
}

void Log::Trim() {
  for (LinePool<Slot>* pool : {&chunks_, &large_}) {
    while (!pool->Trim()) {
    }
  }
}

void Log::Link(Ref block, QueueId id, Ref before) {
  Queue& queue = queues_[id];
  Slot& linked = slot(block);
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
  (linked.prev != 0 ? slot(linked.prev).next : queue.head) = linked.next;
  (linked.next != 0 ? slot(linked.next).prev : queue.tail) = linked.prev;
  queue.weight -= linked.weight;
  queue.span -= linked.span();
  queue.live -= linked.live;
}

}  // namespace talus::store
