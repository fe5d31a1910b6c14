#pragma once

#include <cstddef>
#include <cstdint>

#include "engine/cache/housekeeper.h"
#include "engine/cache/worth_sample.h"
#include "engine/index/entry.h"
#include "engine/memory/heap.h"

namespace talus {

// Gives memory back by walking over a cache's entries: it evicts the blocks of
// the chunks that the heap drains, and moves entries down from the top of their
// pool. Blocks cannot move, so a drain begins with a walk that tells the heap
// which chunks hold the coldest. One thread at a time, with no lock held.
class Housekeeper::Sweeper {
 public:
  // The tables' first pages. A tiny cache would have no room if they counted.
  static constexpr size_t kUncountedTableBytes = size_t{32} << 10;

  explicit Sweeper(BlockCache* cache) : cache_(cache) {}

  // Starts a sweep, if the heap has an excess or the entry pool is sparse. One
  // that is running takes on a larger excess, if it has not chosen its chunks.
  void Begin(size_t excess);
  bool running() const { return stage_ != Stage::kIdle; }
  // Does about as much work as looking at this many entries.
  void Continue(size_t work);
  void Finish() {
    while (running()) Continue(~size_t{0});
  }
  // Lets the next sweep try again to move entries that would not move.
  void ForgetStuckEntries() { stuck_entry_bytes_ = 0; }

 private:
  enum class Stage : uint8_t {
    kIdle,
    kRating,
    kClosing,
    kEvicting,
    kParking,
    kTrimming
  };

  void TakeSample();
  // Each returns the work that it did, and moves to the next stage when done.
  size_t Rate(size_t work);
  size_t Evict(size_t work);
  void BeginEvicting(size_t closed_bytes);
  void EndParking();
  bool Spare(const Entry& entry, BlockTag tag);
  void SetIdCeiling(EntryId ceiling);
  size_t IdleEntryBytes() const;

  BlockCache* const cache_;
  Stage stage_ = Stage::kIdle;
  EntryId next_ = kNoEntry;
  size_t excess_ = 0;
  bool draining_ = false;
  WorthSample sample_;
  double closed_share_ = 0;  // Of the bytes in chunks.
  // The least worth for which there is room to stay in a draining chunk.
  int least_spared_worth_ = 0;
  // What is left of that room.
  size_t spare_bytes_ = 0;
  size_t spare_blocks_ = 0;
  EntryId move_from_ = 0;  // 0 if the entry pool is not being compacted.
  // Idle entry memory that the last compaction could not release.
  size_t stuck_entry_bytes_ = 0;
};

}  // namespace talus
