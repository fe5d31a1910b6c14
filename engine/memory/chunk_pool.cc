#include "engine/memory/chunk_pool.h"

#include <algorithm>
#include <new>
#include <utility>

#include "engine/util/assert.h"

namespace talus {
namespace {

constexpr size_t kMaxSegmentChunks = 256;
// A larger huge page would take too long to move onto.
constexpr size_t kMaxJointBytes = size_t{2} << 20;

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
  const bool may_be_huge = pages_->options().huge_pages != HugePages::kOff;
  const size_t per_huge_page = PageSource::HugePageSize() / extent;
  const bool huge = may_be_huge && per_huge_page <= 1;
  const bool joint = may_be_huge && !huge && !hugetlb &&
                     PageSource::HugePageSize() <= kMaxJointBytes;
  Shelf& shelf = ShelfOf(domain, extent, hugetlb);
  size_t count =
      joint ? per_huge_page
            : std::clamp<size_t>(shelf.chunks / 16, 1, kMaxSegmentChunks);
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
  if (joint && count == per_huge_page) backing = Backing::kJoint;
  const size_t gaps = backing == Backing::kJoint ? count : 0;
  segments_.back() = {base,    count * extent, extent, domain,
                      backing, gaps,           false};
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
  if (segment->backing == Backing::kTransparent && segment->gaps != 0) {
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
  if (id == 0 || segment.backing == Backing::kTransparent) return id;
  const size_t end = (extent - Chunk::kOverhead) % block_bytes;
  const size_t needed = RoundUp(extent - end, PageSource::PageSize());
  // A huge page is worth a little waste.
  if (segment.backing == Backing::kJoint && extent - needed <= extent / 64) {
    JoinHugePage(chunks_[id]);
  } else {
    chunks_[id].extent.set(static_cast<uint32_t>(needed));
  }
  return id;
}

// The move copies the whole segment, so a caller waits only for the first. If
// chunks come and go, the kernel makes the later ones in its own time.
void ChunkPool::JoinHugePage(const Chunk& chunk) {
  AllowHugePages(chunk, true);
  LockGuard guard(mutex_);
  Segment& segment = segments_[chunk.segment];
  if (segment.gaps != 0 || std::exchange(segment.was_whole, true)) return;
  char* const base = segment.base;
  guard.Unlock();
  pages_->Collapse(base, PageSource::HugePageSize());
}

ChunkPool::Segment ChunkPool::SegmentOf(const Chunk& chunk) const {
  const LockGuard guard(mutex_);
  return segments_[chunk.segment];
}

void ChunkPool::Release(uint32_t id) {
  Chunk& chunk = chunks_[id];
  TALUS_ASSERT(state(id) == ChunkState::kVacant && chunk.used.get() == 0);
  const Segment segment = SegmentOf(chunk);
  if (segment.backing == Backing::kJoint &&
      chunk.extent.get() == segment.extent) {
    AllowHugePages(chunk, false);
  }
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
  LockGuard guard(mutex_);
  Segment& segment = segments_[chunk.segment];
  if (segment.backing != Backing::kTransparent &&
      segment.backing != Backing::kJoint) {
    return;
  }
  TALUS_ASSERT(!allow || segment.gaps > 0);
  if (allow ? --segment.gaps == 0 : segment.gaps++ == 0) {
    pages_->SetHuge(segment.base, segment.bytes, allow);
  }
  guard.Unlock();
  if (!allow) PageSource::Split(chunk.base, chunk.extent.get());
}

bool ChunkPool::Contains(const void* address) const {
  const LockGuard guard(mutex_);
  return std::any_of(segments_.begin(), segments_.end(),
                     [address](const Segment& segment) {
                       return InRange(address, segment.base, segment.bytes);
                     });
}

}  // namespace talus
