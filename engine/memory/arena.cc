#include "engine/memory/arena.h"

#include <algorithm>
#include <memory>
#include <new>
#include <utility>

namespace talus {
namespace {

// Whole pages, as offsets from a chunk's base.
struct PageRun {
  size_t bytes() const { return SaturatingSub(end, begin); }
  size_t begin;
  size_t end;
};

size_t PageFloor(size_t offset) {
  return offset & ~(PageSource::PageSize() - 1);
}
size_t PageCeil(size_t offset) {
  return PageFloor(offset + PageSource::PageSize() - 1);
}

// The pages of a hole that hold neither its header nor its trailing size.
PageRun PagesInside(const Chunk& chunk, ChunkBlock hole) {
  const size_t offset = hole.start() - chunk.base;
  return {PageCeil(offset + ChunkBlock::kHeaderBytes),
          PageFloor(offset + hole.size() - sizeof(uint32_t))};
}

// Those that freeing `bytes` at `freed` has added to what is now `hole`,
// including the pages that held the header or trailing size of a merged hole.
PageRun PagesEmptied(const Chunk& chunk, ChunkBlock hole, const char* freed,
                     size_t bytes) {
  const size_t offset = freed - chunk.base;
  const PageRun inside = PagesInside(chunk, hole);
  return {std::max(inside.begin, PageFloor(offset - sizeof(uint32_t))),
          std::min(inside.end,
                   PageCeil(offset + bytes + ChunkBlock::kHeaderBytes))};
}

// Returns the bytes that the system took.
size_t ReleaseRun(const PageSource& pages, const Chunk& chunk, PageRun run) {
  return pages.Release(chunk.base + run.begin, run.bytes()) ? run.bytes() : 0;
}

template <typename Visit>
void ForEachHole(const Chunk& chunk, Visit visit) {
  for (ChunkBlock block = chunk.first_block(); block.size() != 0;
       block = block.Following()) {
    if (block.is_hole()) visit(block);
  }
}

}  // namespace

// A chunk's `arena` is set before its state, under that arena's lock. So while
// this lock is held, a chunk that names this arena and is not vacant belongs to
// it.
bool Arena::Has(uint32_t id, ChunkState state) const {
  return pool_[id].arena.get() == index_ + 1 && pool_.state(id) == state;
}

ChunkBlock Arena::Cut(uint32_t size_class) {
  const ChunkBlock block = holes_.Find(size_class);
  if (!block) return block;
  holes_.Remove(block);
  const uint32_t id = block.chunk();
  size_t bytes = ClassBytes(size_class);
  TALUS_ASSERT(Has(id, ChunkState::kOpen) && block.size() >= bytes);
  const size_t rest = block.size() - bytes;
  if (rest >= kMinBlockBytes) {
    const ChunkBlock remainder(block.start() + bytes);
    remainder.MakeHole(id, rest);
    holes_.Insert(remainder);
  } else {
    block.Following().set_after_hole(false);
    bytes += rest;
  }
  block.MakeUsed(MakeTag(id, size_class), bytes);

  Chunk& chunk = pool_[id];
  if (chunk.used.get() == 0) --empty_chunks_;
  chunk.used += static_cast<uint32_t>(bytes);
  usage_.used += bytes;
  survey_.requests.Add(bytes);
  return block;
}

ChunkBlock Arena::Allocate(uint32_t size_class) {
  const LockGuard guard(lock_);
  return Cut(size_class);
}

ChunkBlock Arena::Adopt(uint32_t id, uint32_t size_class) {
  // These writes fault pages in, so they come before the lock.
  Chunk& chunk = pool_[id];
  TALUS_ASSERT(pool_.state(id) == ChunkState::kVacant && chunk.used.get() == 0);
  Poison(chunk.base, chunk.extent.get());
  const ChunkBlock hole = chunk.first_block();
  hole.MakeHole(id, chunk.extent.get() - Chunk::kOverhead);
  hole.Following().MakeUsed(MakeTag(id, 0), 0);
  hole.Following().set_after_hole(true);

  const LockGuard guard(lock_);
  chunk.arena.set(index_ + 1);
  chunk.drain_after.set(0);
  usage_.resident += chunk.extent.get();
  ++empty_chunks_;
  Open(id);
  return Cut(size_class);
}

ChunkBlock Arena::Reopen(uint32_t id, uint32_t size_class) {
  const LockGuard guard(lock_);
  if (!Has(id, ChunkState::kParked) || pool_[id].releasing != 0) return {};
  Unpark(pool_[id]);
  Open(id);
  return Cut(size_class);
}

void Arena::Open(uint32_t id) {
  ForEachHole(pool_[id], [this](ChunkBlock hole) {
    lock_.AssertHeld();
    holes_.Insert(hole);
  });
  pool_.SetStatus(id, ChunkState::kOpen, domain_);
}

void Arena::Unpark(Chunk& chunk) {
  TALUS_ASSERT(chunk.releasing == 0);
  usage_.parked -= chunk.free_bytes();
  usage_.resident += std::exchange(chunk.released, 0);
  parked_chunks_ -= 1;
  pool_.AllowHugePages(chunk, true);
}

void Arena::Vacate(uint32_t id) {
  TALUS_ASSERT(pool_[id].used.get() == 0 && pool_[id].released == 0);
  usage_.resident -= pool_[id].extent.get();
  pool_.SetStatus(id, ChunkState::kVacant, domain_);
  pool_[id].arena.set(0);
  lock_.unlock();
  pool_.Release(id);
  lock_.lock();
}

void Arena::VacateParked(uint32_t id) {
  Chunk& chunk = pool_[id];
  if (chunk.used.get() != 0 || chunk.releasing != 0) return;
  Unpark(chunk);
  Vacate(id);
}

template <typename Release>
void Arena::ReleaseUnlocked(Chunk& chunk, Release release) {
  ++chunk.releasing;
  lock_.unlock();
  const size_t bytes = release();
  lock_.lock();
  --chunk.releasing;
  chunk.released += static_cast<uint32_t>(bytes);
  usage_.resident -= bytes;
  usage_.parked -= bytes;
}

void Arena::Free(ChunkBlock block) {
  const uint32_t id = block.chunk();
  const size_t bytes = block.size();
  const ChunkState state = pool_.state(id);
  TALUS_ASSERT(state != ChunkState::kVacant && !block.is_hole());
  TALUS_ASSERT(bytes <= pool_[id].used.get());
  const bool open = state == ChunkState::kOpen;
  const bool parked = !open && state != ChunkState::kDraining;

  ChunkBlock hole = block;
  ChunkBlock after = block.Following();
  if (block.is_after_hole()) {
    hole = block.Preceding();
    TALUS_ASSERT(hole.is_hole() && hole.Following().start() == block.start());
    if (open) holes_.Remove(hole);
  }
  if (after.is_hole()) {
    if (open) holes_.Remove(after);
    after = after.Following();
  } else {
    after.set_after_hole(true);
  }
  hole.MakeHole(id, after.start() - hole.start());

  Chunk& chunk = pool_[id];
  chunk.used -= static_cast<uint32_t>(bytes);
  usage_.used -= bytes;
  const bool empty = chunk.used.get() == 0;
  if (parked) {
    usage_.parked += bytes;
    if (hole.size() >= chunk.extent.get() / 2) {
      chunk.typical_hole.set(static_cast<uint32_t>(hole.size()));
    }
    const PageRun run = PagesEmptied(chunk, hole, block.start(), bytes);
    if (!empty && run.bytes() != 0) {
      ReleaseUnlocked(chunk,
                      [&] { return ReleaseRun(pool_.pages(), chunk, run); });
    }
    VacateParked(id);
  } else if (empty && (!open || empty_chunks_ >= kMaxEmptyChunks)) {
    Vacate(id);
  } else if (open) {
    holes_.Insert(hole);
    if (empty) ++empty_chunks_;
  }
}

ChunkBlock Arena::FreeList(ChunkBlock block) {
  const LockGuard guard(lock_);
  while (block && pool_[block.chunk()].arena.get() == index_ + 1) {
    Free(std::exchange(block, block.next()));
  }
  return block;
}

Arena::Closed Arena::Close(uint32_t id) {
  lock_.GiveWay();
  const LockGuard guard(lock_);
  if (!Has(id, ChunkState::kOpen)) return Closed::kNo;
  const Chunk& chunk = pool_[id];
  ForEachHole(chunk, [this](ChunkBlock hole) {
    lock_.AssertHeld();
    holes_.Remove(hole);
  });
  if (chunk.used.get() != 0) {
    pool_.SetStatus(id, ChunkState::kDraining, domain_);
    return Closed::kDraining;
  }
  --empty_chunks_;
  Vacate(id);
  return Closed::kReleased;
}

size_t Arena::DrainParked(uint32_t id) {
  lock_.GiveWay();
  const LockGuard guard(lock_);
  if (!Has(id, ChunkState::kParked)) return 0;
  pool_.SetStatus(id, ChunkState::kClearing, domain_);
  return pool_[id].free_bytes();
}

bool Arena::Park(uint32_t id) {
  const std::unique_ptr<PageRun[]> runs(
      new (std::nothrow) PageRun[kMaxChunkBytes / PageSource::PageSize()]);
  lock_.GiveWay();
  const LockGuard guard(lock_);
  if (Has(id, ChunkState::kClearing)) {
    pool_.SetStatus(id, ChunkState::kParked, domain_);
    return false;
  }
  if (!Has(id, ChunkState::kDraining)) return true;
  Chunk& chunk = pool_[id];
  size_t releasable = 0;
  uint64_t squares = 0;
  size_t count = 0;
  ForEachHole(chunk, [&](ChunkBlock hole) {
    const PageRun run = PagesInside(chunk, hole);
    if (runs != nullptr && run.bytes() != 0) runs[count++] = run;
    releasable += run.bytes();
    squares += uint64_t{hole.size()} * hole.size();
  });
  const size_t free = chunk.free_bytes();
  if (chunk.hugetlb || runs == nullptr || releasable < free / 2) {
    Open(id);
    return false;
  }

  chunk.typical_hole.set(static_cast<uint32_t>(squares / free));
  usage_.parked += free;
  parked_chunks_ += 1;
  pool_.SetStatus(id, ChunkState::kParked, domain_);
  size_t released = 0;
  ReleaseUnlocked(chunk, [&] {
    pool_.AllowHugePages(chunk, false);
    for (size_t i = 0; i < count; ++i) {
      released += ReleaseRun(pool_.pages(), chunk, runs[i]);
    }
    return released;
  });
  if (released == releasable || chunk.used.get() == 0) {
    VacateParked(id);
    return true;
  }
  if (chunk.releasing == 0) {
    Unpark(chunk);
    Open(id);
  }
  return false;
}

Arena::Usage Arena::usage() const {
  const LockGuard guard(lock_);
  TALUS_ASSERT(usage_.used + usage_.parked <= usage_.resident);
  return usage_;
}

Arena::Survey Arena::TakeSurvey(uint32_t size_class) {
  const LockGuard guard(lock_);
  survey_.usable = holes_.BytesFrom(size_class);
  return std::exchange(survey_, {});
}

}  // namespace talus
