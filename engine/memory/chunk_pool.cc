#include "engine/memory/chunk_pool.h"

#include <algorithm>
#include <new>

namespace talus {
namespace {

constexpr size_t kStatusBytes = kMaxChunks * sizeof(uint16_t);
constexpr size_t kMaxSegmentChunks = 256;

bool FillsHugePages(size_t extent) {
  return extent % PageSource::HugePageSize() == 0;
}

void UnmapChunks(char* base, size_t bytes) {
  Unpoison(base, bytes);
  PageSource::Unmap(base, bytes);
}

}  // namespace

ChunkPool::ChunkPool(const PageSource* pages)
    : pages_(pages),
      chunks_(pages, false),
      shelves_(pages->placement().domains()) {
  if (chunks_.Commit(0)) {
    status_ =
        static_cast<Relaxed<uint16_t>*>(pages->MapTable(kStatusBytes, false));
  }
}

ChunkPool::~ChunkPool() {
  for (uint32_t id = 1; id < limit(); ++id) {
    const Chunk& chunk = chunks_[id];
    if (chunk.hugetlb) UnmapChunks(chunk.base, chunk.extent.get());
  }
  for (const Segment& segment : segments_) {
    UnmapChunks(segment.base, segment.bytes);
  }
  if (status_ != nullptr) PageSource::Unmap(status_, kStatusBytes);
}

uint32_t ChunkPool::NewChunk() {
  const uint32_t id = limit();
  if (id == kMaxChunks) return 0;
  if (id % chunks_.group_lines() == 0 &&
      !chunks_.Commit(id / chunks_.group_lines())) {
    return 0;
  }
  // Release: whoever scans up to the limit must find the record mapped.
  limit_.store(id + 1, std::memory_order_release);
  return id;
}

// A hugetlb chunk is a mapping of its own, since only munmap both frees such
// pages and settles the pool's reservation on every kernel.
uint32_t ChunkPool::AcquireHugetlb(size_t domain, size_t extent) {
  if (unmapped_ == 0) unmapped_ = NewChunk();
  if (unmapped_ == 0) return 0;
  void* base = pages_->MapHugetlb(extent, domain);
  if (base == nullptr) return 0;
  const uint32_t id = unmapped_;
  Chunk& chunk = chunks_[id];
  unmapped_ = chunk.next_vacant;
  chunk.base = static_cast<char*>(base);
  chunk.extent.set(static_cast<uint32_t>(extent));
  chunk.hugetlb = true;
  return id;
}

// Segments grow with the shelf, so address space stays near the memory in use,
// which matters under RLIMIT_AS, strict overcommit and mlockall.
void ChunkPool::AddSegment(size_t domain, size_t extent) {
  try {
    segments_.push_back({});
  } catch (const std::bad_alloc&) {
    return;
  }
  Shelf& shelf = ShelfOf(domain, extent);
  size_t count = std::clamp<size_t>(shelf.chunks / 4, 1, kMaxSegmentChunks);
  char* base = nullptr;
  for (; count > 0; count /= 2) {
    base = static_cast<char*>(
        pages_->MapBlocks(count * extent, domain, FillsHugePages(extent)));
    if (base != nullptr) break;
  }
  if (base == nullptr) {
    segments_.pop_back();
    return;
  }
  segments_.back() = {base, count * extent};
  while (count-- > 0) {
    const uint32_t id = NewChunk();
    if (id == 0) return;
    Chunk& chunk = chunks_[id];
    chunk.base = base + count * extent;
    chunk.extent.set(static_cast<uint32_t>(extent));
    chunk.domain = static_cast<uint16_t>(domain);
    chunk.next_vacant = shelf.vacant;
    shelf.vacant = id;
    ++shelf.chunks;
  }
}

uint32_t ChunkPool::Acquire(size_t domain, size_t extent) {
  std::lock_guard<std::mutex> guard(mutex_);
  if (pages_->options().huge_pages == HugePages::kHugetlb &&
      extent % PageSource::kHugetlbBytes == 0) {
    if (const uint32_t id = AcquireHugetlb(domain, extent)) return id;
  }
  Shelf& shelf = ShelfOf(domain, extent);
  if (shelf.vacant == 0) AddSegment(domain, extent);
  const uint32_t id = shelf.vacant;
  if (id == 0) return 0;
  Chunk& chunk = chunks_[id];
  shelf.vacant = chunk.next_vacant;
  if (chunk.kept) kept_bytes_ -= extent;
  return id;
}

void ChunkPool::Release(uint32_t id) {
  Chunk& chunk = chunks_[id];
  const size_t extent = chunk.extent.get();
  if (chunk.hugetlb) {
    UnmapChunks(chunk.base, extent);
    std::lock_guard<std::mutex> guard(mutex_);
    chunk.hugetlb = false;
    chunk.next_vacant = unmapped_;
    unmapped_ = id;
    return;
  }
  chunk.kept = !pages_->Release(chunk.base, extent);
  std::lock_guard<std::mutex> guard(mutex_);
  if (chunk.kept) kept_bytes_ += extent;
  Shelf& shelf = ShelfOf(chunk.domain, extent);
  chunk.next_vacant = shelf.vacant;
  shelf.vacant = id;
}

void ChunkPool::AllowHugePages(const Chunk& chunk, bool allow) const {
  if (FillsHugePages(chunk.extent.get()) &&
      pages_->options().huge_pages != HugePages::kOff) {
    pages_->SetHuge(chunk.base, chunk.extent.get(), allow);
  }
}

bool ChunkPool::Contains(const void* address) const {
  std::lock_guard<std::mutex> guard(mutex_);
  for (const Segment& segment : segments_) {
    if (InRange(address, segment.base, segment.bytes)) return true;
  }
  if (pages_->options().huge_pages != HugePages::kHugetlb) return false;
  for (uint32_t id = 1; id < limit(); ++id) {
    const Chunk& chunk = chunks_[id];
    if (chunk.hugetlb && InRange(address, chunk.base, chunk.extent.get())) {
      return true;
    }
  }
  return false;
}

}  // namespace talus
