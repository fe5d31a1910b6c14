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
    size_t parked_bytes = 0;  // What the parked chunks to empty strand.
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

  void Begin(Pass pass);
  size_t RankOf(uint32_t id) const;
  // Each returns whether it touched the chunk's memory.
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
  // A histogram stands in for sorting, which would have to allocate. It becomes
  // the bytes to take at each rank.
  std::array<size_t, kRanks + 1> quota_{};
};

}  // namespace talus
