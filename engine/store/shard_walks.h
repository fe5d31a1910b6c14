#pragma once

#include <memory>
#include <vector>

#include "engine/store/walk_marks.h"

namespace talus::store {

// One shard's part in the walks that are running: which entries each has
// visited, however they move. See walk.h. The shard's lock guards it.
class ShardWalks {
 public:
  static constexpr size_t kScannedPerStep = 256;
  // The most that one call of Scan finds.
  static constexpr size_t kMaxFoundPerStep =
      kScannedPerStep + WalkMarks::kMaxOvertaken;

  ShardWalks(const Context* context, const Log* log)
      : context_(*context), log_(*log) {}

  bool empty() const { return walks_.empty(); }
  // Null unless the walk has joined.
  WalkMarks* MarksOf(const WalkState* walk) const;
  // Has the walk join, with `*made` as its marks if that is given. Null if it
  // has ended, or has failed for want of memory.
  WalkMarks* Join(WalkState* walk, std::unique_ptr<WalkMarks>* made = nullptr);
  std::unique_ptr<WalkMarks> Leave(const WalkState* walk);

  // A live entry takes the place of the one at `from`, or is a new key if that
  // is 0.
  void Moved(Ref from, const LogEntry& entry, uint64_t hash);
  // The entry at `from` is now at `to` in another shard.
  void Handed(Ref from, ShardWalks* heir, Ref to) const;

  // Whether the walk has yet to visit this live entry.
  bool IsDue(const WalkMarks& marks, const LogEntry& entry, Time now) const {
    return !marks.Visited(entry.ref) && !entry.record.state().failure &&
           !log_.IsStale(entry, now);
  }
  // The walk visits the highest first.
  uint32_t Rank(const LogEntry& entry, const WalkState& walk) const;
  // Adds to `found` some entries that are due and rank at least `least`. False
  // once it has offered them all; the next call begins again.
  bool Scan(const WalkState* walk, uint32_t least, Time now,
            std::vector<Candidate>* found) const;

 private:
  const Context& context_;
  const Log& log_;
  std::vector<std::unique_ptr<WalkMarks>> walks_;
};

}  // namespace talus::store
