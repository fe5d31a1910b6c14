#include "engine/cache/sweeper.h"

#include <utility>

namespace talus {

void Sweeper::PauseMoves() {
  ++pauses_;
  // Waits for any entry that is moving.
  for (const auto& lane : lanes_) const LockGuard guard(lane->lock);
}

void Sweeper::Sweep(EntryId begin, EntryId end, const Predicate& predicate) {
  for (EntryId id = table_.pool.FirstFrom(begin); id < end;) {
    Batch batch;
    uint64_t lanes = 0;
    for (; id < end && batch.count < kBatch; id = table_.pool.After(id)) {
      const Entry& entry = table_.pool[id];
      if (!entry.state.IsResident() || entry.state.IsReferenced()) continue;
      const Action action = predicate(id, entry);
      if (action == Action::kKeep) continue;
      batch.Add(id, action);
      lanes |= uint64_t{1} << entry.shape.get().lane;
    }
    for (const auto& lane : lanes_) {
      if ((lanes >> lane->number() & 1) != 0) SweepLane(lane.get(), batch);
    }
  }
}

void Sweeper::SweepLane(Lane* lane, const Batch& batch) {
  LockGuard guard(lane->lock);
  Batch mine;
  for (size_t i = 0; i < batch.count; ++i) {
    if (lane->Owns(batch.ids[i])) mine.Add(batch.ids[i], batch.actions[i]);
  }
  // One hazard scan serves them all, so all are freed before the unlock.
  lane->ForbidHazards(mine.ids.data(), mine.count);
  Batch freed;
  for (size_t i = 0; i < mine.count; ++i) {
    const EntryId id = mine.ids[i];
    if (mine.actions[i] == Action::kMoveDown) {
      if (pauses_.load() == 0) MoveDown(lane, id);
    } else if (table_.pool[id].state.TryFree()) {
      lane->Unlink(id);
      lane->Refund(table_.pool[id]);
      freed.Add(id, mine.actions[i]);
    }
  }
  evictor_.budget().Return(std::exchange(lane->credit, 0));

  Victims victims;
  for (size_t i = 0; i < freed.count; ++i) {
    const bool evicted = freed.actions[i] == Action::kEvict;
    evictor_.AddVictim(freed.ids[i], evicted, &victims);
    if (victims.count == Victims::kMax || i + 1 == freed.count) {
      evictor_.Unindex(lane, &victims);
      guard.Unlock();
      evictor_.Dispose(&victims);
      guard.Lock();
    }
  }
}

void Sweeper::MoveDown(Lane* lane, EntryId id) {
  EntryPool& pool = table_.pool;
  EntryId lower = kNoEntry;
  if (pool.Allocate(&lower, 1) == 0) return;
  EntryId unused = lower;
  // The lane's lock keeps the key alive even if the entry is being erased.
  HashIndex::Writer chain(&table_.index, pool[id].Hash(table_.seed));
  if (lower < id && chain.FindRef(id) && pool[id].state.TryFree()) {
    pool[lower].CopyFrom(pool[id]);
    lane->Replace(id, lower);
    pool[lower].state.Begin(/*resident=*/true, false, false);
    chain.Replace(lower);
    unused = id;
  }
  pool.Free(&unused, 1);
}

}  // namespace talus
