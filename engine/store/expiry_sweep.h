#pragma once

#include <algorithm>
#include <utility>

#include "engine/store/indexed_log.h"

namespace talus::store {

// Goes round a shard's blocks in search of expired entries, and reads only the
// blocks that hold one. The shard's lock guards it.
class ExpirySweep {
 public:
  // Looks at a bounded number of blocks. False if no entry is due.
  bool Step(IndexedLog* entries, Call* call) {
    constexpr int kReadCost = 128;
    Log& log = entries->log();
    const Time written = log.TakeEarliestExpiry();
    next_ = std::min(next_, written);
    passed_ = std::min(passed_, written);
    if (call->now < next_) return false;
    for (int budget = 4 * kReadCost; budget > 0 && call->now >= next_;
         --budget) {
      block_ = log.NextBlock(block_);
      if (block_ == 0) {
        next_ = std::exchange(passed_, kNever);
        continue;
      }
      Time& earliest = log.info(block_).earliest_expiry;
      const bool due = earliest <= call->now;
      if (due) {
        budget -= kReadCost;
        earliest = kNever;
        log.ForEachLive(block_, [&](const LogEntry& entry) {
          if (entries->DropIfStale(entry, call)) return;
          earliest = std::min(earliest, entry.record.expiry());
        });
      }
      passed_ = std::min(passed_, earliest);
      if (due) log.FreeIfEmpty(block_);
    }
    return true;
  }

 private:
  // No entry expires before `next_`. The end of a round renews it from
  // `passed_`, the earliest of the blocks passed in the round and the entries
  // written in it.
  Time next_ = kNever;
  Time passed_ = kNever;
  Ref block_ = 0;
};

}  // namespace talus::store
