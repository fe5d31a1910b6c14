#include "engine/policy/history.h"

#include <algorithm>
#include <new>

namespace talus {
namespace {

constexpr size_t kMaxHistoryLines = size_t{1} << 30;
constexpr size_t kHistoryLinesPerFit = 256;

}  // namespace

History::History(const PageSource* pages, bool huge) : lines_(pages, huge) {
  if (!lines_.Commit(0)) throw std::bad_alloc();
}

bool History::Fit(size_t bytes) {
  const size_t group = lines_.group_lines();
  const size_t wanted =
      std::clamp<size_t>(bytes / kCacheLine, 1, kMaxHistoryLines);
  uint32_t size = size_.load(std::memory_order_relaxed);
  // Shrinking forgets keys, so a size that wavers is left at its peak.
  const size_t tolerated = wanted + wanted / 4;
  for (size_t step = 0; step < kHistoryLinesPerFit; ++step) {
    if (size < wanted) {
      if (size % group == 0 && !lines_.Commit(size / group)) return false;
      // Both halves of a split line start with all that it knew.
      lines_[size] = lines_[size - (uint32_t{1} << FloorLog2(size))];
      size_.store(++size, std::memory_order_release);
    } else if (size > tolerated) {
      size_.store(--size, std::memory_order_release);
      if (size % group == 0) lines_.Release(size / group);
    } else {
      return false;
    }
  }
  return true;
}

}  // namespace talus
