#pragma once

#include "engine/cache/sweeper.h"
#include "engine/cache/worth_sample.h"

namespace talus {

// Gives a cache's memory back to the system: it evicts the blocks of the chunks
// that the heap drains, and moves entries down from the top of their pool.
// Blocks cannot move, so a drain begins with a sweep that tells the heap which
// chunks hold the coldest. One thread at a time, with no lock held.
class Defragmenter {
 public:
  // The tables' first pages. A tiny cache would have no room if they counted.
  static constexpr size_t kUncountedTableBytes = size_t{32} << 10;

  Defragmenter(EntryPool* pool, const LaneSet* lanes, Sweeper* sweeper,
               Heap* heap)
      : pool_(*pool), lanes_(*lanes), sweeper_(*sweeper), heap_(*heap) {}

  // Starts a run, if the heap has an excess or the entry pool is sparse. One
  // that is running takes on a larger excess, if it has not chosen its chunks.
  void Begin(size_t excess);
  bool running() const { return stage_ != Stage::kIdle; }
  // Does about as much work as looking at this many entries.
  void Continue(size_t work);
  void Finish() {
    while (running()) Continue(~size_t{0});
  }
  // Lets the next run try again to move entries that would not move.
  void ForgetStuckEntries() { stuck_entry_bytes_ = 0; }

 private:
  enum class Stage : uint8_t {
    kIdle,
    kRating,     // Telling the heap how cold each chunk's blocks are.
    kClosing,    // The heap picks chunks, and stops allocating from them.
    kEvicting,   // Emptying those chunks, and the top of the pool.
    kFinishing,  // The heap gives back what has emptied.
    kTrimming    // The pool does.
  };

  // Sweeps up to `work` more entries and returns how many. After the last, the
  // stage becomes `next`.
  size_t SweepSome(size_t work, Stage next,
                   const Sweeper::Predicate& predicate);
  // Sets `sample_` from entries all over the pool.
  void TakeSample();
  // These two are the stages that sweep. Each returns the work that it did.
  size_t Rate(size_t work);
  size_t Evict(size_t work);
  // Decides how many blocks may stay in the closed chunks, and which entries
  // move. If there is nothing to do, the run ends.
  void BeginEvicting(size_t closed_bytes);
  void BeginTrimming();
  // Whether a block may stay in a draining chunk. If so, it takes its part of
  // the room for such blocks.
  bool Spare(const Entry& entry, BlockTag tag);
  void SetIdCeiling(EntryId ceiling);
  size_t IdleEntryBytes() const;

  EntryPool& pool_;
  const LaneSet& lanes_;
  Sweeper& sweeper_;
  Heap& heap_;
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
