#pragma once

#include <array>

#include "engine/cache/housekeeper.h"

namespace talus {

// Drops pins and erases entries. Whichever comes last frees the entry, so no
// pinned object is ever disposed of. Thread-safe. The caller holds no lock.
// docs/pinning.md has the protocol.
//
// A function that returns bool says whether the entry has left the cache.
class Reclaimer {
 public:
  Reclaimer(EntryTable* table, const LaneSet* lanes, ThreadStates* threads,
            Evictor* evictor, Housekeeper* housekeeper)
      : table_(*table),
        lanes_(*lanes),
        threads_(*threads),
        evictor_(*evictor),
        housekeeper_(*housekeeper) {}

  // Drops either kind of pin. A null handle is none.
  bool Release(PinHandle* handle, bool erase_if_last);
  // Drops a hazard pin that has one holder, or a hazard that failed to pin.
  TALUS_ALWAYS_INLINE bool DropHazard(HazardSlot* slot) {
    Entry* entry = slot->entry.load(std::memory_order_relaxed);
    TALUS_ASSERT(entry != nullptr);
    slot->entry.store(nullptr, std::memory_order_release);
    Fence::Light();
    return TALUS_UNLIKELY(!entry->state.HonoursHazards()) && AfterHazard(entry);
  }
  bool Unref(Entry* entry, PinState::Ref ref = PinState::Ref::kPlain);

  void Erase(const EntryKey& key);
  // Follows a successful PinState::BeginErase on an entry that has left the
  // index: takes it out of its lane's lists, and drops that reference.
  void FinishErase(EntryId id);

 private:
  // A slot no longer names this entry, which is not hazard-pinnable and may be
  // anything by now. If it was erased, the slot may have been all that kept it.
  bool AfterHazard(Entry* entry);
  // Drops a reference that may be the last to a resident entry, which then has
  // to leave the cache or rejoin its lane's lists.
  bool UnrefInLane(Entry* entry, PinState::Ref ref, bool erase);
  // Takes the entry out of the lane and the index if the caller's reference,
  // which it keeps, is the only pin.
  bool TryDetach(Lane* lane, Entry* entry, PinState::Ref ref)
      TALUS_REQUIRES(lane->lock);
  // Destroys an erased entry with no references, unless a hazard slot holds it.
  bool Reclaim(Entry* entry);
  // Takes a free entry that is in no list, chain or slot.
  void Destroy(Entry* entry);

  EntryTable& table_;
  const LaneSet& lanes_;
  ThreadStates& threads_;
  Evictor& evictor_;
  Housekeeper& housekeeper_;
  // An entry's address chooses one. Only its holder frees an erased entry that
  // was ever hazard-pinnable.
  alignas(kCacheLine) std::array<SpinLock, 64> reclaim_locks_;
};

}  // namespace talus
