// Visits a store's entries, in order of heat if asked, while the store works.
//
// A copy of the keys would take as much memory as the store. Instead, each
// shard marks the entries that have been visited, and carries the marks along
// as they move. A pass scans all shards for the best of the unvisited
// entries, as many as fit in a sixty-fourth of the store's size, and those are
// visited before the next pass. Entries of a kilobyte take one pass, and the
// smallest about fifty. The marks take another sixty-fourth.
//
// A log lies roughly in order of age, so a pass would keep finding better
// entries than it has. A sample of the ranks tells it which to ignore.

#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <vector>

#include "engine/store/shard_table.h"
#include "engine/store/walk_marks.h"

namespace talus::store {

// For one thread. Its functions throw std::bad_alloc.
class Walk {
 public:
  // It will be asked for at most `count` entries.
  Walk(const Context& context, ShardTable* shards, WalkOrder order,
       size_t count);
  Walk(const Walk&) = delete;
  Walk& operator=(const Walk&) = delete;
  ~Walk();

  // The next entry, or none at the end. No lock is held between calls.
  StoreHandle Next(Call* call, Details* details);

 private:
  // Sets `view_` to the shards in use, and has each keep marks for this walk.
  // Afterwards an unvisited entry that leaves them sets WalkState::slipped.
  void JoinShards();
  // Scans all the shards once to fill `sample_`. The batch must be empty.
  void Sample(const Call& call);
  // Starts a pass, with `least_` chosen from the sample so that about one batch
  // of entries qualifies.
  void BeginPass(const Call& call);
  // Fills the batch: scans until the pass ends and sorts the result or, if any
  // order will do, scans only until the batch is full.
  void Collect(Call* call);
  // Cuts a full batch to its best three quarters, and raises `least_` to match.
  void KeepTheBest();

  ShardTable* const shards_;
  WalkState state_;
  const size_t batch_size_;

  // The ranks of one entry in every `stride_`, the highest first. A stride of 0
  // means that one batch is enough.
  size_t stride_ = 0;
  std::vector<uint32_t> sample_;
  size_t position_ = 0;  // The sample's entries that passes have dealt with.

  // The pass: its shards, how many of them it has scanned, and the least rank
  // that can still enter the batch. 0 leaves none out.
  ShardTable::View view_;
  size_t scanned_ = 0;
  uint32_t least_ = 0;
  bool cut_ = false;  // The batch has overflowed.
  bool another_pass_ = true;
  // The last is visited first.
  std::vector<Candidate> batch_;
};

}  // namespace talus::store
