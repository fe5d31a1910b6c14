#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "engine/memory/chunk_heap.h"

namespace talus {

// Chooses the chunks that a heap gives back, closes them, and parks those that
// the owner could not empty. Each call does a bounded amount of work. One
// thread at a time. Heap describes the order of the calls.
class ChunkDrain {
 public:
  struct Goal {
    size_t open_bytes = 0;    // The extent of the open chunks to give back.
    size_t parked_bytes = 0;  // Free space to win from parked chunks.
    // Chunks that were opened by a later growth of the heap stay.
    uint64_t last_growth = UINT64_MAX;
  };

  explicit ChunkDrain(ChunkHeap* heap) : heap_(*heap) {}

  void Start(const Goal& goal);
  void Discount(uint32_t chunk, size_t bytes);
  bool CloseSome();
  size_t closed_bytes() const { return closed_bytes_; }
  bool FinishSome();

 private:
  static constexpr size_t kRanks = 256;
  enum class Pass : uint8_t { kNone, kStart, kRank, kClose, kPark };

  // Starts a pass over the chunks, from the highest number down.
  void Begin(Pass pass);
  // The chunk's place in the order of closing: 0 if it is empty, higher the
  // fuller it is after its discount, and kRanks if it cannot be drained.
  size_t RankOf(uint32_t id) const;
  // What each pass does to one chunk. Rank adds it to `quota_`, and includes a
  // parked chunk in the drain if the goal asks for that. Close closes it if its
  // rank has quota left. Park ends its drain. Each returns true if it called
  // the chunk's arena, which ends the step.
  bool Rank(uint32_t id);
  bool Close(uint32_t id);
  bool Park(uint32_t id);
  // Takes the pass a step further. True if it has further to go.
  bool Continue(bool (ChunkDrain::*visit)(uint32_t));

  ChunkHeap& heap_;
  uint32_t number_ = 0;  // Of this drain.
  Pass pass_ = Pass::kNone;
  uint32_t limit_ = 0;
  uint32_t next_ = 0;  // Counts down: of like chunks, the newest go first.
  Goal goal_;          // What is left of it.
  size_t closed_bytes_ = 0;
  // The bytes of the chunks at each rank: a histogram, since sorting would have
  // to allocate. After the ranking pass, the bytes still to close at each rank.
  std::array<size_t, kRanks + 1> quota_{};
};

}  // namespace talus
