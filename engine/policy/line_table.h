#pragma once

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <new>

#include "engine/memory/page_source.h"
#include "engine/memory/paged_array.h"
#include "engine/util/compiler.h"

namespace talus {

// A lossy hash table of cache lines, which grows and shrinks a line at a time
// (linear hashing). Growing forgets nothing. Any thread may use the lines
// without a lock, also during Fit, so a Line must consist of atomics.
template <typename Line>
class LineTable {
 public:
  // Throws std::bad_alloc if the system has no memory.
  explicit LineTable(const PageSource* pages) : lines_(pages) {
    if (!lines_.Commit(0)) throw std::bad_alloc();
  }

  // Moves the size towards `bytes` by a bounded step; true if there is further
  // to go. One thread at a time.
  bool Fit(size_t bytes) {
    const size_t group = lines_.group_lines();
    const size_t wanted = std::clamp<size_t>(bytes / kCacheLine, 1, kMaxLines);
    uint32_t size = size_.load(std::memory_order_relaxed);
    // Shrinking forgets keys, so a size that wavers is left at its peak.
    const size_t tolerated = wanted + wanted / 4;
    for (size_t step = 0; step < kLinesPerFit; ++step) {
      if (size < wanted) {
        if (size % group == 0 && !lines_.Commit(size / group)) return false;
        // Both halves of a split line start with all that it knew.
        lines_[size] = lines_[size - (uint32_t{1} << FloorLog2(size))];
        Publish(++size);
      } else if (size > tolerated) {
        Publish(--size);
        if (size % group == 0) lines_.Release(size / group);
      } else {
        return false;
      }
    }
    return true;
  }

  size_t resident_bytes() const { return lines_.resident_bytes(); }

  TALUS_ALWAYS_INLINE Line& operator[](uint64_t hash) const {
    // Acquire: the lines below the size are mapped. Mask and size may be of
    // different times, but the line is below a size that the table has had.
    const uint32_t mask = mask_.load(std::memory_order_acquire);
    const uint32_t size = size_.load(std::memory_order_acquire);
    // Mixed again, because callers pick shards and samples by the hash's bits.
    const uint32_t index =
        static_cast<uint32_t>((hash * 0x9e3779b97f4a7c15) >> 32) & mask;
    return lines_[Either(index < size, index, index & mask >> 1)];
  }

 private:
  static constexpr size_t kMaxLines = size_t{1} << 30;
  static constexpr size_t kLinesPerFit = 64;

  void Publish(uint32_t size) {
    size_.store(size, std::memory_order_release);
    mask_.store((uint32_t{2} << FloorLog2(size)) - 1,
                std::memory_order_release);
  }

  PagedArray<Line> lines_;
  std::atomic<uint32_t> size_{1};
  std::atomic<uint32_t> mask_{1};
};

}  // namespace talus
