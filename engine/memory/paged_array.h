#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>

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
class LineArray {
 public:
  static constexpr int kPageShift = 15;  // 2 MiB of lines share a mapping.
  static constexpr size_t kPageLines = size_t{1} << kPageShift;

  // `huge` asks for huge pages, at the price of groups of 2 MiB.
  LineArray(const PageSource* source, bool huge);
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
    // NOLINTNEXTLINE(performance-no-int-to-ptr): saves a mask on every hit.
    return reinterpret_cast<void*>(
        pages_[index >> kPageShift].load(std::memory_order_relaxed) +
        uintptr_t{index} * kCacheLine);
  }

 private:
  void* Page(size_t page) const {
    return Line(static_cast<uint32_t>(page * kPageLines));
  }

  // For each page, where line 0 would be if the whole array lay around it.
  // Mapped by the first Commit.
  std::atomic<uintptr_t>* pages_ = nullptr;
  const PageSource* const source_;
  const bool huge_;
  const size_t group_lines_;
  size_t mapped_pages_ = 0;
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
