// What the shards keep for a walk over the store's entries. See walk.h.

#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <vector>

#include "engine/store/log.h"

namespace talus::store {

enum class WalkOrder : uint8_t { kAny, kHottestFirst, kColdestFirst };

// The part of a walk that other threads see.
struct WalkState {
  explicit WalkState(WalkOrder walk_order) : order(walk_order) {}

  const WalkOrder order;
  // An unvisited entry has moved to where this pass may not find it.
  std::atomic<bool> slipped{false};
  // There was no memory for a mark, so an entry might be visited twice.
  std::atomic<bool> failed{false};
  // No shard may begin to keep marks for it.
  std::atomic<bool> ended{false};
};

// An entry to visit. It goes by its hash, since it may move before it is
// visited.
class Candidate {
 public:
  Candidate(uint32_t rank, uint64_t hash)
      : rank_(rank),
        low_(static_cast<uint32_t>(hash)),
        high_(static_cast<uint32_t>(hash >> 32)) {}

  // The highest is visited first.
  uint32_t rank() const { return rank_; }
  uint64_t hash() const { return uint64_t{high_} << 32 | low_; }

 private:
  uint32_t rank_;
  uint32_t low_;
  uint32_t high_;
};

// Which of one shard's entries one walk has visited: a bit for each large
// entry and for each eight bytes of a chunk, the least that an entry takes. The
// shard's lock guards it.
class WalkMarks {
 public:
  // The most entries that can wait in `overtaken`.
  static constexpr size_t kMaxOvertaken = 256;

  // Needs no lock. Throws std::bad_alloc.
  WalkMarks(WalkState* walk, const BlockTable* blocks);

  WalkState* walk() const { return walk_; }

  bool Visited(Ref ref) const {
    const size_t bit = BitOf(ref);
    return bit != kNoBit && (WordsOf(ref)[bit / 64] >> bit % 64 & 1) != 0;
  }
  // Sets WalkState::failed if there is no memory.
  void SetVisited(Ref ref, bool visited);

  // How far this pass has scanned the shard.
  Cursor cursor;
  // Unvisited entries that have moved from the part of the log that this pass
  // has yet to scan into the part that it has scanned.
  std::vector<Candidate> overtaken;

 private:
  static constexpr size_t kBytesPerBit = 8;
  static constexpr size_t kNoBit = SIZE_MAX;

  // A chunk's part of chunk_words_.
  struct Extent {
    uint32_t first = 0;
    uint32_t words = 0;
  };

  const std::deque<uint64_t>& WordsOf(Ref ref) const {
    return BlockTable::IsLarge(ref) ? large_words_ : chunk_words_;
  }
  // The number of the entry's bit in WordsOf(ref), or kNoBit if it has none
  // yet.
  size_t BitOf(Ref ref) const {
    const size_t number = blocks_->NumberOf(ref);
    if (BlockTable::IsLarge(ref)) {
      return number / 64 < large_words_.size() ? number : kNoBit;
    }
    if (number >= extents_.size()) return kNoBit;
    const Extent extent = extents_[number];
    const size_t bit = blocks_->OffsetOf(ref) / kBytesPerBit;
    return bit / 64 < extent.words ? size_t{extent.first} * 64 + bit : kNoBit;
  }
  // Grows the bitmaps to cover an entry for which BitOf is kNoBit. Throws
  // std::bad_alloc.
  void AddBit(Ref ref);

  WalkState* const walk_;
  const BlockTable* const blocks_;
  // Deques, because they grow without a copy while the lock is held.
  std::deque<Extent> extents_;
  std::deque<uint64_t> chunk_words_;
  std::deque<uint64_t> large_words_;
};

}  // namespace talus::store
