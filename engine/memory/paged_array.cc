#include "engine/memory/paged_array.h"

#include <algorithm>

namespace talus {
namespace {

constexpr size_t kPageBytes = LineArray::kPageLines * kCacheLine;
constexpr size_t kMaxPages = (size_t{1} << 32) / LineArray::kPageLines;
constexpr size_t kDirectoryBytes = kMaxPages * sizeof(uintptr_t);
constexpr size_t kSmallGroupBytes = 4096;

}  // namespace

LineArray::LineArray(const PageSource* source, bool huge)
    : source_(source),
      huge_(huge),
      group_lines_(huge ? kPageLines
                        : std::max(kSmallGroupBytes, PageSource::PageSize()) /
                              kCacheLine) {}

LineArray::~LineArray() {
  if (pages_ == nullptr) return;
  for (size_t i = 0; i < mapped_pages_; ++i)
    PageSource::Unmap(Page(i), kPageBytes);
  PageSource::Unmap(pages_, kDirectoryBytes);
}

bool LineArray::Commit(size_t group) {
  const size_t page = group * group_lines_ / kPageLines;
  if (page >= kMaxPages) return false;
  if (pages_ == nullptr) {
    pages_ = static_cast<std::atomic<uintptr_t>*>(
        source_->MapTable(kDirectoryBytes, false));
    if (pages_ == nullptr) return false;
  }
  for (; mapped_pages_ <= page; ++mapped_pages_) {
    void* mapped = source_->MapTable(kPageBytes, huge_);
    if (mapped == nullptr) return false;
    // Relaxed: whoever publishes an index into this page orders this store.
    pages_[mapped_pages_].store(
        reinterpret_cast<uintptr_t>(mapped) - mapped_pages_ * kPageBytes,
        std::memory_order_relaxed);
  }
  resident_bytes_ += group_lines_ * kCacheLine;
  return true;
}

void LineArray::Release(size_t group) {
  PageSource::Discard(Line(static_cast<uint32_t>(group * group_lines_)),
                      group_lines_ * kCacheLine);
  resident_bytes_ -= group_lines_ * kCacheLine;
}

}  // namespace talus
