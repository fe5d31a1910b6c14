#include "engine/cache/reclaimer.h"

namespace talus {

using Left = PinState::Left;

bool Reclaimer::Release(PinHandle* handle, bool erase_if_last) {
  if (handle == nullptr) return false;
  Entry* entry = &EntryOf(handle);
  if (IsHazard(handle)) {
    HazardSlot* slot = SlotOf(handle);
    for (uint32_t others = slot->extra_holders.load(); others != 0;) {
      if (slot->extra_holders.compare_exchange_weak(others, others - 1)) {
        return false;
      }
    }
    // Trade the hazard pin for a counted pin, which the paths below expect.
    threads_.Mine().CountRef(entry->state.AddRef(), *entry);
    slot->entry.store(nullptr, std::memory_order_release);
  }
  return erase_if_last ? UnrefInLane(entry, PinState::Ref::kPlain, true)
                       : Unref(entry);
}

bool Reclaimer::AfterHazard(Entry* entry) {
  // Whoever erases this entry later runs a heavy fence, and so will see that
  // the slot is empty.
  if (entry->state.IsResident() && Fence::IsAsymmetric()) return false;
  Fence::Full();
  return entry->state.IsErased() && Reclaim(entry);
}

bool Reclaimer::Unref(Entry* entry, PinState::Ref ref) {
  const auto weight = static_cast<int64_t>(entry->weight());
  const Left left = entry->state.Unref(ref, evictor_.over_capacity());
  if (left == Left::kUnchanged) return UnrefInLane(entry, ref, false);
  if (left != Left::kReferenced) threads_.Mine().pinned -= weight;
  if (left == Left::kErased) return Reclaim(entry);
  if (left == Left::kFree) Destroy(entry);
  return left == Left::kFree;
}

bool Reclaimer::UnrefInLane(Entry* entry, PinState::Ref ref, bool erase) {
  ThreadState& thread = threads_.Mine();
  const Entry::Shape shape = entry->shape.get();
  if (evictor_.over_capacity()) evictor_.UpdateOverCapacity();
  erase |= shape.unadmitted != 0 || evictor_.over_capacity();

  for (;;) {
    Lane& lane = lanes_.Of(*entry);
    LockGuard guard(lane.lock);
    if (&lane != &lanes_.Of(*entry)) continue;
    const bool detached = erase && TryDetach(&lane, entry, ref);
    if (!entry->state.IsResident()) {
      guard.Unlock();
      return Unref(entry, ref) || detached;
    }
    // An unadmitted entry has no place in the lists, and is never in a slot, so
    // its last reference tries again to detach it.
    const Left left = entry->state.UnrefInLane(ref, shape.unadmitted != 0);
    if (left == Left::kUnchanged) continue;
    if (left == Left::kReferenced) return false;
    thread.pinned -= static_cast<int64_t>(shape.weight);
    if (left == Left::kUnparked && shape.placeholder != 0) {
      lane.Add(entry->policy.next, entry->Hash(table_.seed));
    } else if (left == Left::kUnparked) {
      lane.Restore(entry->policy.next);
    }
    return false;
  }
}

bool Reclaimer::TryDetach(Lane* lane, Entry* entry, PinState::Ref ref) {
  if (!entry->state.IsOnlyRef(ref)) return false;
  const uint64_t hash = entry->Hash(table_.seed);
  const EntryId id = table_.index.Find(
      hash, [&](EntryId other) { return &table_.pool[other] == entry; });
  // If it is not in the index, another thread is erasing it.
  if (id == kNoEntry || lane->IsSeenInSlot(id)) return false;
  lane->ForbidHazards(&id, 1);
  if (!entry->state.Detach(ref)) return false;
  lane->Unlink(id);
  table_.Unindex(id, hash);
  return true;
}

void Reclaimer::Erase(const EntryKey& key) {
  EntryId id = kNoEntry;
  {
    HashIndex::Writer chain(&table_.index, key.hash());
    id = table_.Find(&chain, key);
    if (id == kNoEntry) return;
    chain.Remove();
    Entry& entry = table_.pool[id];
    if (!threads_.Mine().CountRef(entry.state.BeginErase(), entry)) return;
  }
  FinishErase(id);
}

void Reclaimer::FinishErase(EntryId id) {
  Entry& entry = table_.pool[id];
  TALUS_ASSERT(!entry.state.IsResident());
  for (bool unlinked = false; !unlinked;) {
    Lane& lane = lanes_.Of(entry);
    const LockGuard guard(lane.lock);
    unlinked = &lane == &lanes_.Of(entry);
    if (unlinked) lane.Unlink(id);
  }
  // The fence must come before the Unref: a thread that then finds no reference
  // left is sure to see every hazard slot that pins the entry.
  if (entry.state.WasHazardPinnable()) Fence::Heavy();
  Unref(&entry);
}

bool Reclaimer::Reclaim(Entry* entry) {
  Fence::Full();
  // Under the lock the entry cannot be freed, reused and erased again between
  // the two looks at its state.
  LockGuard guard(reclaim_locks_[reinterpret_cast<uintptr_t>(entry) /
                                 sizeof(Entry) % reclaim_locks_.size()]);
  if (!entry->state.IsErased() || ThreadRecord::FindHolder(entry) != nullptr ||
      !entry->state.FreeErased()) {
    return false;
  }
  guard.Unlock();
  Destroy(entry);
  return true;
}

void Reclaimer::Destroy(Entry* entry) {
  TALUS_ASSERT(entry->state.IsFree());
  TALUS_ASSERT(&table_.pool[entry->policy.next] == entry);
  Entry copy;
  copy.CopyFrom(*entry);
  Lane& lane = lanes_.Of(copy);
  LockGuard guard(lane.lock);
  lane.Uncount(copy);
  lane.FreeId(copy.policy.next);
  const Housekeeper::Report report = housekeeper_.TakeReport(&lane);
  guard.Unlock();
  if (copy.unadmitted()) {
    evictor_.budget().RemoveUnadmitted(copy.weight());
  } else {
    evictor_.budget().Return(copy.weight());
  }
  if (evictor_.over_capacity()) evictor_.UpdateOverCapacity();
  evictor_.Dispose(&copy, Departure::kErased);
  housekeeper_.Process(report, /*may_wait=*/false);
}

}  // namespace talus
