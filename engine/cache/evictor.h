#pragma once

#include <array>
#include <atomic>
#include <optional>

#include "engine/cache/budget.h"
#include "engine/cache/cache_item.h"
#include "engine/cache/entry_table.h"
#include "engine/cache/lane_set.h"

namespace talus {

// A few freed entries on their way out of a lane. They leave the index while
// the lane is locked, and are disposed of afterwards.
struct Victims {
  static constexpr size_t kMax = 8;

  explicit Victims(const EntryKey* key = nullptr) : incoming(key) {}

  struct Victim {
    uint64_t hash;
    EntryId id;
    bool evicted;
    std::optional<Entry> copy;  // From when it leaves the index.
  };

  const EntryKey* const incoming;  // The key that they make room for, or null.
  size_t count = 0;
  std::array<Victim, kMax> list;
};

// Owns a cache's Budget, and makes room in it by evicting. Thread-safe.
//
// What the Budget has granted is the lanes' credit, plus the weight of every
// live entry that was admitted, plus what running calls have freed and not yet
// spent. No call keeps any of that to itself while the Disposer runs.
class Evictor {
 public:
  // How far a search for room goes when pinned entries are in its way.
  enum class Effort {
    kBounded,   // It gives up after a fixed amount of work.
    kThorough,  // It looks at every entry that might go.
    kExact,     // It fails only if the pins themselves leave no room.
  };
  enum class Room { kTaken, kAllPinned, kGaveUp };
  struct Request {
    Effort effort;
    size_t weight;
    // Eviction goes on until at most this much is granted.
    size_t ceiling;
    const Lane*
        destination;  // The lane whose lists will get the weight, if any.
    const EntryKey* incoming;
  };

  Evictor(EntryTable* table, const LaneSet* lanes, const Heap* heap,
          Disposer* disposer)
      : table_(*table), lanes_(*lanes), heap_(*heap), disposer_(*disposer) {}

  Budget& budget() { return budget_; }
  const Budget& budget() const { return budget_; }
  // Whether pins held more than the capacity at the last UpdateOverCapacity.
  bool over_capacity() const { return over_capacity_.get(); }
  void UpdateOverCapacity();

  // Raises the lane's credit to `weight`, of which `listed` will join its
  // lists, evicting a few of its own entries if need be. False if the other
  // lanes have to help.
  bool FundFromLane(Lane* lane, size_t weight, size_t listed, Victims* victims)
      TALUS_REQUIRES(lane->lock);
  // Takes the weight from the budget, evicting from the fullest lanes. If pins
  // keep the total above the ceiling, it succeeds as long as the total fits the
  // capacity. The caller holds no lock.
  Room FundFromAnyLane(const Request& request);
  // Evicts down to the budget's limit, as far as pins allow.
  void ShrinkToLimit();

  // These three, in this order, remove an entry that the lane has freed,
  // unlinked and refunded. `evicted` is false if it is being erased. AddVictim
  // only starts to fetch what the other two need, and the lane stays locked
  // until Unindex.
  void AddVictim(EntryId id, bool evicted, Victims* victims) const;
  void Unindex(Lane* lane, Victims* victims) TALUS_REQUIRES(lane->lock);
  void Dispose(Victims* victims);
  // Gives the owner the object of an entry that is in no pool, and frees its
  // key. The caller holds no lock.
  void Dispose(Entry* copy, Departure cause);

  // For assertions, while no other call is running.
  bool BudgetAddsUp();

 private:
  // Evicts, adding to `freed`, until that and the budget cover the weight, and
  // then spends both. Each lane is locked only for a short while at a time.
  Room EvictUntilFunded(const Request& request, size_t* freed);
  // Takes the credit of the lanes that are not locked, and reviews a fixed
  // number of held entries.
  void GatherQuickly(size_t* freed);
  // Reviews all of the lane's held entries, and takes its credit. Returns the
  // weight of its pinned entries that are out of the order of eviction.
  size_t Gather(Lane* lane, size_t* freed);
  // Whether pinned entries alone keep `weight` from fitting the capacity.
  bool PinsLeaveNoRoom(size_t weight, size_t* freed);
  // Takes up to `most` of the savings.
  size_t Withdraw(size_t most);

  EntryTable& table_;
  const LaneSet& lanes_;
  const Heap& heap_;
  Disposer& disposer_;
  Relaxed<bool> over_capacity_;  // Every release reads it.
  Budget budget_;
  // What searches for room have freed and laid aside while they dispose of
  // their victims or wait. Ordinary inserts leave it alone, so that a large one
  // is not starved, but an insert that the strict limit would otherwise refuse
  // takes it.
  std::atomic<size_t> savings_{0};
  Relaxed<size_t> next_reviewed_;  // The lane at which GatherQuickly begins.
};

}  // namespace talus
