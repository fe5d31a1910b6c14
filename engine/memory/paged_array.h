#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "engine/memory/page_source.h"
#include "engine/util/compiler.h"
#include "engine/util/relaxed.h"

namespace talus {

// An array of up to 2^32 cache lines that grows and shrinks without moving.
//
// Memory is committed and released in groups of lines. A line that was ever
// committed stays readable until the array is destroyed, so a reader without a
// lock may follow a stale index: it finds zeros or a newer value, never a
// fault. One thread at a time may commit or release.
//
// A group is one page of the system. The array moves onto huge pages as it
// fills them, so at any size it takes just the memory of its groups.
class LineArray {
 public:
  static constexpr int kPageShift = 15;  // 2 MiB of lines lie side by side.
  static constexpr size_t kPageLines = size_t{1} << kPageShift;

  explicit LineArray(const PageSource* source);
  LineArray(const LineArray&) = delete;
  LineArray& operator=(const LineArray&) = delete;
  ~LineArray();

  size_t group_lines() const { return group_lines_; }

  // False if the system has no memory. The lines are zero when first
  // committed; after a release they are zero or as they were left.
  bool Commit(size_t group);
  void Release(size_t group);
  size_t resident_bytes() const { return resident_bytes_.get(); }

 protected:
  TALUS_ALWAYS_INLINE void* Line(uint32_t index) const {
    const Origin* directory = directory_.load(std::memory_order_acquire);
    // NOLINTNEXTLINE(performance-no-int-to-ptr): saves a mask on every hit.
    return reinterpret_cast<void*>(
        directory[index >> kPageShift].load(std::memory_order_relaxed) +
        uintptr_t{index} * kCacheLine);
  }

 private:
  // The address of a page's first line, less that line's offset in the array.
  // Adding any offset within the page gives that line's address.
  using Origin = std::atomic<uintptr_t>;

  // A page, here and below, is kPageLines lines, not a page of the system.
  char* Page(size_t page) const {
    return static_cast<char*>(Line(static_cast<uint32_t>(page * kPageLines)));
  }
  // Reserves address space for more pages. False if the system refuses.
  bool ReservePages();
  // Makes at least the first `bytes` of the array accessible, reserving pages
  // as needed. False if the system refuses.
  bool OpenUpTo(size_t bytes);
  // Calls `visit(address, bytes)` for each unbroken range of these pages.
  template <typename Visit>
  void ForEachRange(size_t begin, size_t end, Visit visit) const;
  // Allows huge pages in the first `pages` pages, and in no others.
  void SetHugePages(size_t pages);

  // The origin of each page. When a directory is outgrown, it stays for the
  // readers that are still in it.
  std::array<Origin, 4> first_directory_{};
  std::atomic<Origin*> directory_{first_directory_.data()};
  std::vector<std::vector<Origin>> later_directories_;

  const PageSource* const source_;
  const size_t group_lines_;
  std::vector<uint16_t> groups_in_page_;  // Committed, in each reserved page.
  size_t open_bytes_ = 0;                 // The accessible start of the array.
  // These first pages are full, and may be huge. A single boundary keeps the
  // mappings few.
  size_t huge_pages_ = 0;
  Relaxed<size_t> resident_bytes_;
};

// T must be valid when all its bytes are zero.
template <typename T>
class PagedArray : public LineArray {
 public:
  using LineArray::LineArray;

  TALUS_ALWAYS_INLINE T& operator[](uint32_t index) const {
    static_assert(sizeof(T) == kCacheLine);
    return *static_cast<T*>(Line(index));
  }
};

}  // namespace talus
