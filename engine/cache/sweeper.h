#pragma once

#include <array>
#include <atomic>
#include <functional>

#include "engine/cache/evictor.h"

namespace talus {

// Goes over a cache's entries in the order of their ids, and erases, evicts or
// moves those that nothing pins, a batch for each hazard scan. Thread-safe. The
// caller holds no lock.
class Sweeper {
 public:
  enum class Action : uint8_t {
    kKeep,
    kErase,
    kEvict,
    kMoveDown,  // To a lower id, so that the top of the pool can be released.
  };
  // It sees the entry unpinned, so it may read only its atomic fields, and the
  // action may fall on a later occupant of the id.
  using Predicate = std::function<Action(EntryId, const Entry&)>;

  Sweeper(EntryTable* table, const LaneSet* lanes, Evictor* evictor)
      : table_(*table), lanes_(*lanes), evictor_(*evictor) {}

  void Sweep(EntryId begin, EntryId end, const Predicate& predicate);

  // Between these two, no entry changes its id. They nest.
  void PauseMoves();
  void ResumeMoves() { --pauses_; }

 private:
  static constexpr size_t kBatch = 256;
  struct Batch {
    void Add(EntryId id, Action action) {
      ids[count] = id;
      actions[count++] = action;
    }

    size_t count = 0;
    std::array<EntryId, kBatch> ids;
    std::array<Action, kBatch> actions;
  };

  // Carries out those of the actions that concern this lane's entries.
  void SweepLane(Lane* lane, const Batch& batch);
  // Follows a hazard scan. Does nothing if the entry is pinned or no lower id
  // is free.
  void MoveDown(Lane* lane, EntryId id) TALUS_REQUIRES(lane->lock);

  EntryTable& table_;
  const LaneSet& lanes_;
  Evictor& evictor_;
  std::atomic<int> pauses_{0};
};

}  // namespace talus
