#include "engine/memory/chunk_pool.h"

#include <algorithm>
#include <new>

#include "engine/util/assert.h"

namespace talus {
namespace {

constexpr size_t kMaxSegmentChunks = 256;

// Commits the group that this line begins, if it begins one.
bool CommitLine(LineArray* lines, size_t line) {
  return line % lines->group_lines() != 0 ||
         lines->Commit(line / lines->group_lines());
}

}  // namespace

ChunkPool::ChunkPool(const PageSource* pages)
    : pages_(pages),
      chunks_(pages),
      status_(pages),
      ok_(chunks_.Commit(0) && status_.Commit(0)),
      shelves_(2 * pages->placement().domains()) {}

ChunkPool::~ChunkPool() {
  for (const Segment& segment : segments_) {
    Unpoison(segment.base, segment.bytes);
    PageSource::Unmap(segment.base, segment.bytes);
  }
}

uint32_t ChunkPool::NewChunk() {
  const uint32_t id = limit();
  if (id == kMaxChunks || !CommitLine(&chunks_, id)) return 0;
  if (id % kStatusesPerLine == 0 &&
      !CommitLine(&status_, id / kStatusesPerLine)) {
    chunks_.Release(id / chunks_.group_lines());
    return 0;
  }
  // Release: whoever scans up to the limit must find the record mapped.
  limit_.store(id + 1, std::memory_order_release);
  return id;
}

// Segments grow with the shelf, so address space stays near the memory in use,
// which matters under RLIMIT_AS, strict overcommit and mlockall.
void ChunkPool::AddSegment(size_t domain, size_t extent, bool hugetlb) {
  try {
    segments_.push_back({});
  } catch (const std::bad_alloc&) {
    return;
  }
  const bool huge = extent % PageSource::HugePageSize() == 0 &&
                    pages_->options().huge_pages != HugePages::kOff;
  Shelf& shelf = ShelfOf(domain, extent, hugetlb);
  size_t count = std::clamp<size_t>(shelf.chunks / 16, 1, kMaxSegmentChunks);
  char* base = nullptr;
  for (; count > 0; count /= 2) {
    base = static_cast<char*>(
        hugetlb ? pages_->MapHugetlb(count * extent, domain)
                : pages_->MapBlocks(count * extent, domain, huge));
    if (base != nullptr) break;
  }
  if (base == nullptr) {
    segments_.pop_back();
    return;
  }
  Backing backing = huge ? Backing::kTransparent : Backing::kOrdinary;
  if (hugetlb) backing = Backing::kHugetlb;
  segments_.back() = {base, count * extent, extent, domain, backing, 0};
  while (count-- > 0) {
    const uint32_t id = NewChunk();
    if (id == 0) return;
    Chunk& chunk = chunks_[id];
    chunk.base = base + count * extent;
    chunk.segment = static_cast<uint32_t>(segments_.size() - 1);
    chunk.hugetlb = hugetlb;
    chunk.next_vacant = shelf.vacant;
    shelf.vacant = id;
    ++shelf.chunks;
  }
}

uint32_t ChunkPool::TakeVacant(size_t domain, size_t extent, bool hugetlb,
                               Segment* segment) {
  const LockGuard guard(mutex_);
  Shelf& shelf = ShelfOf(domain, extent, hugetlb);
  if (shelf.vacant == 0) AddSegment(domain, extent, hugetlb);
  const uint32_t id = shelf.vacant;
  if (id == 0) return 0;
  Chunk& chunk = chunks_[id];
  TALUS_ASSERT(state(id) == ChunkState::kVacant);
  shelf.vacant = chunk.next_vacant;
  if (chunk.kept) kept_bytes_ -= extent;
  chunk.extent.set(static_cast<uint32_t>(extent));
  *segment = segments_[chunk.segment];
  if (segment->backing == Backing::kTransparent &&
      segment->parked_chunks != 0) {
    // The segment is denied new huge pages, so allow them for this chunk just
    // long enough to fault them in. They stay afterwards.
    pages_->SetHuge(chunk.base, extent, true);
    Unpoison(chunk.base, extent);
    for (size_t at = 0; at < extent; at += PageSource::HugePageSize()) {
      static_cast<volatile char*>(chunk.base)[at] = 0;
    }
    pages_->SetHuge(chunk.base, extent, false);
  }
  return id;
}

uint32_t ChunkPool::Acquire(size_t domain, size_t extent, size_t block_bytes) {
  TALUS_ASSERT((extent & (extent - 1)) == 0 && extent >= kMinChunkBytes &&
               extent <= kMaxChunkBytes);
  TALUS_ASSERT(block_bytes + Chunk::kOverhead <= extent);
  Segment segment{};
  if (pages_->options().huge_pages == HugePages::kHugetlb &&
      extent % PageSource::kHugetlbBytes == 0) {
    if (const uint32_t id = TakeVacant(domain, extent, true, &segment)) {
      Unpoison(chunks_[id].base, extent);
      if (pages_->FillHugetlb(chunks_[id].base, extent)) return id;
      Release(id);
    }
  }
  const uint32_t id = TakeVacant(domain, extent, false, &segment);
  if (id != 0 && segment.backing == Backing::kOrdinary) {
    const size_t gap = (extent - Chunk::kOverhead) % block_bytes;
    chunks_[id].extent.set(
        static_cast<uint32_t>(RoundUp(extent - gap, PageSource::PageSize())));
  }
  return id;
}

ChunkPool::Segment ChunkPool::SegmentOf(const Chunk& chunk) const {
  const LockGuard guard(mutex_);
  return segments_[chunk.segment];
}

void ChunkPool::Release(uint32_t id) {
  Chunk& chunk = chunks_[id];
  TALUS_ASSERT(state(id) == ChunkState::kVacant && chunk.used.get() == 0);
  const Segment segment = SegmentOf(chunk);
  const bool released =
      chunk.hugetlb
          ? pages_->ReleaseHugetlb(chunk.base, segment.extent, segment.domain)
          : pages_->Release(chunk.base, segment.extent);
  const LockGuard guard(mutex_);
  chunk.kept = !released;
  if (chunk.kept) kept_bytes_ += segment.extent;
  Shelf& shelf = ShelfOf(segment.domain, segment.extent, chunk.hugetlb);
  chunk.next_vacant = shelf.vacant;
  shelf.vacant = id;
}

void ChunkPool::AllowHugePages(const Chunk& chunk, bool allow) {
  const LockGuard guard(mutex_);
  Segment& segment = segments_[chunk.segment];
  if (segment.backing != Backing::kTransparent) return;
  TALUS_ASSERT(!allow || segment.parked_chunks > 0);
  if (allow ? --segment.parked_chunks == 0 : segment.parked_chunks++ == 0) {
    pages_->SetHuge(segment.base, segment.bytes, allow);
  }
}

bool ChunkPool::Contains(const void* address) const {
  const LockGuard guard(mutex_);
  return std::any_of(segments_.begin(), segments_.end(),
                     [address](const Segment& segment) {
                       return InRange(address, segment.base, segment.bytes);
                     });
}

}  // namespace talus
