// Taking and dropping pins, and erasing. See docs/pinning.md.

#include "engine/cache/block_cache.h"
#include "engine/cache/housekeeper.h"
#include "engine/estimate/estimator.h"
#include "engine/index/pin_state.h"

namespace talus {

using pin_state::kEverOpen;
using pin_state::kOpen;
using pin_state::kParked;
using pin_state::kResident;
using pin_state::kScanned;
using pin_state::kSealed;
using pin_state::Refs;

namespace {

int64_t SignedWeight(const Entry& entry) {
  return static_cast<int64_t>(entry.weight());
}

}  // namespace

// For keys of other sizes, and for a thread that last used another cache.
BlockCache::Handle* BlockCache::LookupAside(std::string_view key, size_t kind) {
  const ThreadState& thread = threads_.Mine();
  const ThreadRecord* record = ThreadRecord::Peek();
  return key.size() == Entry::kInlineKey && record->cache_state == &thread
             ? Lookup16(key.data(), kind, record)
             : LookupSlowly(key, kind, nullptr);
}

// `announced`, if not null, is a slot that failed to pin the entry it names.
BlockCache::Handle* BlockCache::LookupSlowly(std::string_view key, size_t kind,
                                             PinSlot* announced) {
  if (announced != nullptr) DropSlot(announced);
  ThreadState& thread = threads_.Mine();
  const EntryKey wanted(key, seed_);
  Handle* handle = nullptr;
  bool offered = false;
  index_.Find(wanted.hash(), [&](EntryId id) {
    offered = true;
    handle = Pin(id, wanted, &thread);
    return handle != nullptr;
  });
  // What was offered may have been the key's entry, replaced or moved since.
  if (handle == nullptr && offered) handle = PinUnderLock(wanted, &thread);
  (handle != nullptr ? thread.hits : thread.misses)[kind] += 1;
  return handle;
}

// Settles a lookup that found only entries of other keys, or dead ones.
BlockCache::Handle* BlockCache::PinUnderLock(const EntryKey& key,
                                             ThreadState* thread) {
  HashIndex::Writer chain(&index_, key.hash());
  const EntryId id =
      chain.Find([&](EntryId other) { return key.Equals(entries_[other]); });
  if (id == kNoEntry || !TryRef(&entries_[id], 1, thread)) return nullptr;
  Touch(id, &entries_[id], thread);
  return HandleOf(&entries_[id]);
}

// Null unless the entry is resident and has this key.
BlockCache::Handle* BlockCache::Pin(EntryId id, const EntryKey& key,
                                    ThreadState* thread) {
  Entry& entry = entries_[id];
  if (!key.Resembles(entry)) return nullptr;
  const bool open = IsOpen(entry);
  ThreadRecord* record = open ? ThreadRecord::Get() : nullptr;
  PinSlot* slot = record != nullptr ? record->FreeSlot() : nullptr;
  if (slot != nullptr && !Announce(slot, id, &entry)) {
    DropSlot(std::exchange(slot, nullptr));
  }
  if (slot == nullptr && !TryRef(&entry, 1, thread)) return nullptr;
  Handle* handle = slot != nullptr ? HandleOf(slot) : HandleOf(&entry);
  // The entry may have been reused between the first comparison and the pin.
  if (!key.Equals(entry)) {
    Release(handle, false);
    return nullptr;
  }
  if (Touch(id, &entry, thread) && !open && Fence::open_mask() != 0) {
    pin_state::Open(&entry.state);
  }
  return handle;
}

BlockCache::Handle* BlockCache::Peek(std::string_view key) {
  const EntryKey wanted(key, seed_);
  const EntryId id = index_.Find(wanted.hash(), [&](EntryId other) {
    Entry& entry = entries_[other];
    if (!wanted.Resembles(entry) || !TryRef(&entry, 1, &threads_.Mine())) {
      return false;
    }
    if (wanted.Equals(entry)) return true;
    Unref(&entry);
    return false;
  });
  return id != kNoEntry ? HandleOf(&entries_[id]) : nullptr;
}

inline bool BlockCache::RecordHit(Entry* entry, bool repeat) {
  if (TALUS_UNLIKELY(estimator_ != nullptr)) {
    estimator_->OnHit(entry->Hash(seed_), entry, repeat);
  }
  return policy_->Touch(entry, repeat);
}

// True if the entry has earned slot pins.
bool BlockCache::Touch(EntryId id, Entry* entry, ThreadState* thread) {
  const Entry::Shape shape = entry->shape.get();
  if (shape.guest != 0 || shape.placeholder != 0) return false;
  return entry->policy.heat.get() == policy_->steady_heat() ||
         RecordHit(entry, thread->Repeats(id));
}

BlockCache::Handle* BlockCache::TouchPinned(PinSlot* slot,
                                            ThreadState* thread) {
  RecordHit(slot->entry.load(std::memory_order_relaxed),
            thread->Repeats(slot->id.load(std::memory_order_relaxed)));
  return HandleOf(slot);
}

// `pin` is 1, or 1 + kScanned.
bool BlockCache::TryRef(Entry* entry, uint32_t pin, ThreadState* thread) {
  uint32_t state = entry->state.load(std::memory_order_relaxed);
  do {
    if ((state & kResident) == 0 || (state & pin & kScanned) != 0) return false;
  } while (!entry->state.compare_exchange_weak(state, state + pin));
  TALUS_ASSERT(pin_state::IsValid(state) && Refs(state) < pin_state::kRefMask);
  if (Refs(state) == 0) thread->pinned += SignedWeight(*entry);
  return true;
}

void BlockCache::Ref(Handle* handle) {
  (IsSlot(handle) ? SlotOf(handle)->extra_holders
                  : reinterpret_cast<Entry*>(handle)->state)
      .fetch_add(1, std::memory_order_relaxed);
}

bool BlockCache::ReleaseSlowly(Handle* handle, bool erase_if_last) {
  auto* entry = reinterpret_cast<Entry*>(handle);
  if (IsSlot(handle)) {
    PinSlot* slot = SlotOf(handle);
    uint32_t others = slot->extra_holders.load();
    while (others != 0) {
      if (slot->extra_holders.compare_exchange_weak(others, others - 1)) {
        return false;
      }
    }
    // Trade the slot for a counted reference, which the paths below expect.
    entry = slot->entry.load(std::memory_order_relaxed);
    if (Refs(entry->state.fetch_add(1)) == 0) {
      threads_.Mine().pinned += SignedWeight(*entry);
    }
    slot->entry.store(nullptr, std::memory_order_release);
  }
  if (entry == nullptr) return false;
  return erase_if_last ? UnrefInLane(entry, 1, true) : Unref(entry);
}

// A slot no longer names this entry, which is closed and may be anything by
// now. If it was erased, the slot may have been all that kept it.
bool BlockCache::AfterSlot(Entry* entry) {
  // Erasing a resident entry takes a heavy fence, which shows the empty slot.
  if ((entry->state.load() & kResident) != 0 && Fence::open_mask() != 0) {
    return false;
  }
  Fence::Full();
  return entry->state.load() == kEverOpen && Reap(entry);
}

bool BlockCache::Unref(Entry* entry, uint32_t pin) {
  const int64_t weight = SignedWeight(*entry);
  uint32_t state = entry->state.load(std::memory_order_relaxed);
  do {
    TALUS_ASSERT(Refs(state) != 0 && pin_state::IsValid(state));
    if (Refs(state) == 1 && (state & kResident) != 0 &&
        ((state & kParked) != 0 || over_capacity_.get())) {
      return UnrefInLane(entry, pin, false);
    }
  } while (!entry->state.compare_exchange_weak(state, state - pin));
  if (Refs(state) != 1) return false;
  threads_.Mine().pinned -= weight;
  if ((state & kResident) != 0) return false;
  if ((state & kEverOpen) != 0) return Reap(entry);
  Destroy(entry);
  return true;
}

// Drops a reference that may be the last to a resident entry, which then has to
// leave the cache or rejoin the lane's lists.
bool BlockCache::UnrefInLane(Entry* entry, uint32_t pin, bool erase) {
  ThreadState& thread = threads_.Mine();
  const Entry::Shape shape = entry->shape.get();
  if (over_capacity_.get()) UpdateOverCapacity();
  erase |= shape.guest != 0 || over_capacity_.get();

  for (;;) {
    Lane& lane = LaneOf(*entry);
    LockGuard<SpinLock> guard(lane.lock);
    if (&lane != &LaneOf(*entry)) continue;
    if (erase && TryDetach(&lane, entry, pin)) {
      guard.Unlock();
      Unref(entry, pin);
      return true;
    }
    uint32_t state = entry->state.load();
    if ((state & kResident) == 0) {
      guard.Unlock();
      return Unref(entry, pin);
    }
    const bool last = Refs(state) == 1;
    // A guest has no place in the lists, and is never in a slot.
    if (last && shape.guest != 0) continue;
    if (!entry->state.compare_exchange_strong(
            state, (state - pin) & ~(last ? kParked : 0))) {
      continue;
    }
    if (last) thread.pinned -= static_cast<int64_t>(shape.weight);
    if (last && (state & kParked) != 0) {
      if (shape.placeholder != 0) {
        lane.Add(entry->policy.next, entry->Hash(seed_));
      } else {
        lane.Restore(entry->policy.next);
      }
    }
    return false;
  }
}

// Takes the entry out of the cache if the caller's reference, which it keeps,
// is the only pin besides a scan's.
bool BlockCache::TryDetach(Lane* lane, Entry* entry, uint32_t pin) {
  const auto is_only_pin = [pin](uint32_t state) {
    return (state & kResident) != 0 &&
           Refs(state) == ((state & ~pin & kScanned) != 0 ? 2 : 1);
  };
  if (!is_only_pin(entry->state.load())) return false;
  const uint64_t hash = entry->Hash(seed_);
  const EntryId id = index_.Find(
      hash, [&](EntryId other) { return &entries_[other] == entry; });
  if (id == kNoEntry) return false;  // Another thread is erasing it.
  if (lane->IsSeenInSlot(id)) return false;

  lane->Close(&id, 1);
  uint32_t state = entry->state.load();
  do {
    if (!is_only_pin(state) || (state & kOpen) != 0) return false;
  } while (!entry->state.compare_exchange_weak(
      state, state & ~(kResident | kEverOpen | kParked | kSealed)));
  lane->Unlink(id);
  HashIndex::Writer chain(&index_, hash);
  if (chain.FindRef(id)) chain.Remove();
  return true;
}

void BlockCache::Erase(std::string_view key) {
  const EntryKey wanted(key, seed_);
  EntryId id = kNoEntry;
  {
    HashIndex::Writer chain(&index_, wanted.hash());
    id = chain.Find(
        [&](EntryId other) { return wanted.Equals(entries_[other]); });
    if (id == kNoEntry) return;
    chain.Remove();
    if (!Claim(&entries_[id])) return;
  }
  Retire(id);
}

// Ends the residence of an entry that the caller is taking out of a locked
// chain, and takes a reference for Retire. False if another thread was first.
bool BlockCache::Claim(Entry* entry) {
  uint32_t state = entry->state.load(std::memory_order_relaxed);
  do {
    if ((state & kResident) == 0) return false;
  } while (!entry->state.compare_exchange_weak(
      state, (state & ~(kResident | kOpen | kParked | kSealed)) + 1));
  if (Refs(state) == 0) threads_.Mine().pinned += SignedWeight(*entry);
  return true;
}

void BlockCache::Retire(EntryId id) {
  Entry& entry = entries_[id];
  TALUS_ASSERT((entry.state.load() & kResident) == 0);
  for (bool unlinked = false; !unlinked;) {
    Lane& lane = LaneOf(entry);
    const LockGuard<SpinLock> guard(lane.lock);
    unlinked = &lane == &LaneOf(entry);
    if (unlinked) lane.Unlink(id);
  }
  // While the reference is held: whoever finds none left may trust the slots.
  if ((entry.state.load() & kEverOpen) != 0) Fence::Heavy();
  Unref(&entry);
}

// Destroys an erased entry that has no references, unless a slot holds it.
bool BlockCache::Reap(Entry* entry) {
  Fence::Full();
  {
    // Only a holder of this lock frees such an entry, so it cannot be freed,
    // reused and erased again between the two looks at its state.
    SpinLock& lock = reap_locks_[reinterpret_cast<uintptr_t>(entry) /
                                 sizeof(Entry) % reap_locks_.size()];
    const LockGuard<SpinLock> guard(lock);
    uint32_t state = entry->state.load();
    if (state != kEverOpen || ThreadRecord::FindHolder(entry) != nullptr ||
        !entry->state.compare_exchange_strong(state, 0)) {
      return false;
    }
  }
  Destroy(entry);
  return true;
}

// Takes an entry that is in no list, chain or slot, with a state of 0.
void BlockCache::Destroy(Entry* entry) {
  TALUS_ASSERT(entry->state.load() == 0);
  TALUS_ASSERT(&entries_[entry->policy.next] == entry);
  Entry copy;
  copy.CopyFrom(*entry);
  Lane& lane = LaneOf(copy);
  Housekeeper::Report report;
  {
    const LockGuard<SpinLock> guard(lane.lock);
    lane.Uncount(copy);
    lane.FreeId(copy.policy.next);
    report = housekeeper_->TakeReport(&lane);
  }
  if (copy.shape.get().guest != 0) {
    budget_.RemoveGuest(copy.weight());
  } else {
    budget_.Return(copy.weight());
  }
  if (over_capacity_.get()) UpdateOverCapacity();
  disposer_->Dispose(HandleOf(&copy), Cause::kErased);
  EntryKey::Free(copy);
  housekeeper_->Hear(report, /*may_wait=*/false);
}

}  // namespace talus
