#include "engine/memory/paged_array.h"

#include <algorithm>

namespace talus {
namespace {

constexpr size_t kPageBytes = LineArray::kPageLines * kCacheLine;
constexpr size_t kMaxPages = (size_t{1} << 32) / LineArray::kPageLines;
constexpr size_t kDirectoryBytes = kMaxPages * sizeof(char*);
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
  for (size_t i = 0; i < page_limit_; ++i) {
    char* page = pages_[i].load(std::memory_order_relaxed);
    if (page != nullptr) PageSource::Unmap(page, kPageBytes);
  }
  PageSource::Unmap(pages_, kDirectoryBytes);
}

bool LineArray::Commit(size_t group) {
  const size_t page = group * group_lines_ / kPageLines;
  if (page >= kMaxPages) return false;
  if (pages_ == nullptr) {
    pages_ = static_cast<std::atomic<char*>*>(
        source_->MapTable(kDirectoryBytes, false));
    if (pages_ == nullptr) return false;
  }
  if (pages_[page].load(std::memory_order_relaxed) == nullptr) {
    void* mapped = source_->MapTable(kPageBytes, huge_);
    if (mapped == nullptr) return false;
    // Relaxed: whoever publishes an index into this page orders this store.
    pages_[page].store(static_cast<char*>(mapped), std::memory_order_relaxed);
    page_limit_ = std::max(page_limit_, page + 1);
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
