#include "engine/memory/chunk_drain.h"

#include <algorithm>

#include "engine/util/assert.h"

namespace talus {
namespace {

// A chunk that a drain failed to shrink is skipped by this many later drains.
constexpr uint32_t kDrainsToSkip = 16;
// A step reads this many chunks' records, or touches one chunk's memory.
constexpr size_t kChunksPerStep = 1024;

}  // namespace

void ChunkDrain::Begin(Pass pass) {
  pass_ = pass;
  next_ = limit_;
}

void ChunkDrain::Start(const Goal& goal) {
  TALUS_ASSERT(pass_ == Pass::kNone || pass_ == Pass::kStart);
  goal_ = goal;
  closed_bytes_ = 0;
  quota_ = {};
  pass_ = Pass::kStart;
}

void ChunkDrain::Discount(uint32_t chunk, size_t bytes) {
  uint32_t& discount = heap_.pool()[chunk].discount;
  discount = static_cast<uint32_t>(std::min(discount + bytes, kMaxChunkBytes));
}

size_t ChunkDrain::RankOf(uint32_t id) const {
  if (heap_.pool().state(id) != ChunkState::kOpen) return kRanks;
  const Chunk& chunk = heap_.pool()[id];
  const size_t used = chunk.used.get();
  const size_t extent = chunk.extent.get();
  if (chunk.growth.get() > goal_.last_growth) return kRanks;
  if (used == 0) return 0;
  if (used >= extent || chunk.drain_after.get() >= number_) return kRanks;
  return 1 + SaturatingSub(used, chunk.discount) * (kRanks - 1) / extent;
}

bool ChunkDrain::Rank(uint32_t id) {
  Chunk& chunk = heap_.pool()[id];
  chunk.rank = static_cast<uint16_t>(RankOf(id));
  chunk.discount = 0;
  quota_[chunk.rank] += chunk.extent.get();

  if (goal_.parked_bytes == 0 || chunk.drain_after.get() >= number_ ||
      heap_.pool().state(id) != ChunkState::kParked) {
    return false;
  }
  Arena* arena = heap_.OwnerOf(id);
  const size_t cleared = arena != nullptr ? arena->DrainParked(id) : 0;
  goal_.parked_bytes = SaturatingSub(goal_.parked_bytes, cleared);
  goal_.open_bytes = SaturatingSub(goal_.open_bytes, cleared);
  closed_bytes_ += cleared;
  return true;
}

bool ChunkDrain::Close(uint32_t id) {
  const Chunk& chunk = heap_.pool()[id];
  size_t& share = quota_[chunk.rank];
  Arena* arena = share != 0 ? heap_.OwnerOf(id) : nullptr;
  if (arena == nullptr) return false;
  const size_t extent = chunk.extent.get();
  const Arena::Closed result = arena->Close(id);
  if (result != Arena::Closed::kNo) share = SaturatingSub(share, extent);
  if (result == Arena::Closed::kDraining) closed_bytes_ += extent;
  return true;
}

bool ChunkDrain::Park(uint32_t id) {
  Arena* arena = heap_.IsDraining(id) ? heap_.OwnerOf(id) : nullptr;
  if (arena == nullptr) return false;
  if (!arena->Park(id)) {
    heap_.pool()[id].drain_after.set(number_ + kDrainsToSkip);
  }
  return true;
}

bool ChunkDrain::Continue(bool (ChunkDrain::*visit)(uint32_t)) {
  for (size_t read = 0; next_ > 1 && read < kChunksPerStep; ++read) {
    if ((this->*visit)(--next_)) break;
  }
  return next_ > 1;
}

bool ChunkDrain::CloseSome() {
  if (pass_ == Pass::kStart) {
    heap_.FlushCaches();
    ++number_;
    limit_ = heap_.pool().limit();
    Begin(Pass::kRank);
  }
  TALUS_ASSERT(pass_ == Pass::kRank || pass_ == Pass::kClose);
  if (pass_ == Pass::kRank) {
    if (Continue(&ChunkDrain::Rank)) return true;
    quota_[kRanks] = 0;
    for (size_t& share : quota_) {
      share = std::min(share, goal_.open_bytes);
      goal_.open_bytes -= share;
    }
    Begin(Pass::kClose);
    return true;
  }
  if (Continue(&ChunkDrain::Close)) return true;
  // The per-processor caches would otherwise hand out blocks of closed chunks.
  heap_.FlushCaches();
  Begin(closed_bytes_ != 0 ? Pass::kPark : Pass::kNone);
  return false;
}

bool ChunkDrain::FinishSome() {
  TALUS_ASSERT(pass_ == Pass::kPark);
  // A block that was freed as its chunk closed may have reached a cache.
  if (next_ == limit_) heap_.FlushCaches();
  if (Continue(&ChunkDrain::Park)) return true;
  pass_ = Pass::kNone;
  return false;
}

}  // namespace talus
