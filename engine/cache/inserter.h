#pragma once

#include "engine/cache/reclaimer.h"

namespace talus {

// Brings entries into a cache: decides whether one is admitted, has room made
// for it, and publishes it in a lane and the index. Thread-safe.
class Inserter {
 public:
  Inserter(EntryTable* table, LaneSet* lanes, ThreadStates* threads,
           Evictor* evictor, Housekeeper* housekeeper, Reclaimer* reclaimer)
      : table_(*table),
        lanes_(*lanes),
        threads_(*threads),
        evictor_(*evictor),
        housekeeper_(*housekeeper),
        reclaimer_(*reclaimer) {}

  // Fills in an entry that is in no pool yet, for one of the next two. False if
  // it is too heavy, or there is no memory for its key.
  static bool Draft(const EntryKey& key, const CacheItem& item, size_t weight,
                    Entry* draft);
  // As in BlockCache, but that after kFull or kNoMemory the draft and its
  // object stay the caller's even without a handle.
  InsertOutcome Insert(const EntryKey& key, Entry* draft, bool charged,
                       PinHandle** handle);
  PinHandle* CreateStandalone(const EntryKey& key, Entry* draft,
                              bool allow_uncharged);

 private:
  enum class Mode { kCached, kUnadmitted, kStandalone };

  // An entry of ordinary size always gets a place in the window. One that would
  // displace many others must be worth them first.
  bool Admits(const EntryKey& key, const Entry& draft);
  // Makes room for the draft and copies it into a lane. With `may_overshoot`,
  // it exceeds the capacity sooner than fail.
  InsertOutcome Place(const EntryKey& key, Entry* draft, Mode mode,
                      bool may_overshoot, PinHandle** handle);
  // Makes the entry resident and puts it in the index. If it takes the place of
  // another, the caller must pass `displaced` to Reclaimer::FinishErase.
  InsertOutcome Publish(const EntryKey& key, EntryId id, bool referenced,
                        bool parked, EntryId* displaced);

  EntryTable& table_;
  LaneSet& lanes_;
  ThreadStates& threads_;
  Evictor& evictor_;
  Housekeeper& housekeeper_;
  Reclaimer& reclaimer_;
};

}  // namespace talus
