#include "engine/memory/paged_array.h"

#include <algorithm>
#include <new>

#include "engine/util/assert.h"

namespace talus {
namespace {

constexpr size_t kPageBytes = LineArray::kPageLines * kCacheLine;
constexpr size_t kMaxPages = (size_t{1} << 32) / LineArray::kPageLines;

}  // namespace

LineArray::LineArray(const PageSource* source)
    : source_(source), group_lines_(PageSource::PageSize() / kCacheLine) {
  // Now, so that a small table still grows after blocks have used up the
  // process's address space. If this fails, Commit tries again.
  ReservePages();
}

LineArray::~LineArray() {
  ForEachRange(0, groups_in_page_.size(), PageSource::Unmap);
}

template <typename Visit>
void LineArray::ForEachRange(size_t begin, size_t end, Visit visit) const {
  for (size_t page = begin + 1; begin < end; ++page) {
    if (page == end || Page(page) != Page(page - 1) + kPageBytes) {
      visit(Page(begin), (page - begin) * kPageBytes);
      begin = page;
    }
  }
}

// Adds a quarter, so that even the largest array is a few dozen mappings.
bool LineArray::ReservePages() {
  const size_t reserved = groups_in_page_.size();
  size_t count = std::min(reserved / 4 + 1, kMaxPages - reserved);
  try {
    groups_in_page_.reserve(reserved + count);
    const size_t room = later_directories_.empty()
                            ? first_directory_.size()
                            : later_directories_.back().size();
    if (reserved + count > room) {
      const Origin* old = directory_.load(std::memory_order_relaxed);
      Origin* larger = later_directories_.emplace_back(2 * room).data();
      for (size_t page = 0; page < reserved; ++page) {
        larger[page].store(old[page].load(), std::memory_order_relaxed);
      }
      directory_.store(larger, std::memory_order_release);
    }
  } catch (const std::bad_alloc&) {
    return false;
  }
  for (; count > 0; count /= 2) {
    void* start = source_->ReserveTable(count * kPageBytes);
    if (start == nullptr) continue;
    // Relaxed: whoever publishes an index into a page orders this store.
    for (size_t page = reserved; page < reserved + count; ++page) {
      directory_.load(std::memory_order_relaxed)[page].store(
          reinterpret_cast<uintptr_t>(start) - reserved * kPageBytes,
          std::memory_order_relaxed);
    }
    groups_in_page_.resize(reserved + count);
    return true;
  }
  return false;
}

bool LineArray::OpenUpTo(size_t bytes) {
  while (open_bytes_ < bytes) {
    const size_t page = open_bytes_ / kPageBytes;
    if (page == groups_in_page_.size() && !ReservePages()) return false;
    const size_t offset = open_bytes_ % kPageBytes;
    const size_t step =
        std::min(RoundUp(open_bytes_ / 4 + 1, PageSource::PageSize()),
                 kPageBytes - offset);
    if (!source_->Open(Page(page) + offset, step)) return false;
    open_bytes_ += step;
  }
  return true;
}

void LineArray::SetHugePages(size_t pages) {
  ForEachRange(std::min(pages, huge_pages_), std::max(pages, huge_pages_),
               [&](char* start, size_t bytes) {
                 source_->SetHuge(start, bytes, pages > huge_pages_);
               });
  huge_pages_ = pages;
}

bool LineArray::Commit(size_t group) {
  const size_t page = group * group_lines_ / kPageLines;
  if (page >= kMaxPages || !OpenUpTo((group + 1) * group_lines_ * kCacheLine)) {
    return false;
  }
  const size_t full = kPageLines / group_lines_;
  TALUS_ASSERT(groups_in_page_[page] < full);
  ++groups_in_page_[page];
  resident_bytes_ += group_lines_ * kCacheLine;

  // A full page becomes huge only once the next is accessible. Otherwise the
  // kernel would give the two separate mappings that can never merge.
  size_t huge = huge_pages_;
  while ((huge + 1) * kPageBytes < open_bytes_ &&
         groups_in_page_[huge] == full) {
    ++huge;
  }
  if (huge != huge_pages_) {
    char* first = Page(huge_pages_);
    SetHugePages(huge);
    source_->Collapse(first, kPageBytes);
  }
  return true;
}

void LineArray::Release(size_t group) {
  const size_t page = group * group_lines_ / kPageLines;
  TALUS_ASSERT(page < groups_in_page_.size() && groups_in_page_[page] > 0);
  // Otherwise the kernel would fill the gap again.
  if (page < huge_pages_) SetHugePages(page);
  --groups_in_page_[page];
  PageSource::Discard(Line(static_cast<uint32_t>(group * group_lines_)),
                      group_lines_ * kCacheLine);
  resident_bytes_ -= group_lines_ * kCacheLine;
}

}  // namespace talus
