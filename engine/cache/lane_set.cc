#include "engine/cache/lane_set.h"

#include <algorithm>
#include <new>
#include <thread>

namespace talus {

size_t LaneSet::Sum(Relaxed<size_t> LaneTotals::*total) const {
  size_t sum = 0;
  for (const auto& lane : *this) sum += (lane->totals.*total).get();
  return sum;
}

Lane* LaneSet::Fullest(uint64_t skipped) const {
  Lane* fullest = nullptr;
  size_t most = 0;
  for (const auto& lane : *this) {
    const size_t load = lane->totals.load.get();
    if (load > most && (skipped >> lane->number() & 1) == 0) {
      fullest = lane.get();
      most = load;
    }
  }
  return fullest;
}

void LaneSet::Fit(size_t capacity) {
  // A larger lane has a longer retire list, and so fewer hazard scans. But
  // threads that share a lane take its cache lines from each other, so the
  // first few lanes are half the size.
  constexpr size_t kLaneBytes = size_t{16} << 20;
  constexpr size_t kSmallLanes = 4;
  // Many lanes are needed even on few processors: each thread that is preempted
  // in an insert keeps a lane locked.
  static const size_t most = std::clamp<size_t>(
      size_t{2} * std::thread::hardware_concurrency(), 32, kMaxLanes);
  const size_t fewest =
      std::clamp<size_t>(capacity / (kLaneBytes / 2), 1, kSmallLanes);
  const size_t wanted = std::clamp(capacity / kLaneBytes, fewest, most);
  try {
    for (size_t i = size(); i < wanted; ++i) {
      lanes_[i] = std::make_unique<Lane>(i, pool_, policy_->NewLane());
      size_.store(i + 1, std::memory_order_release);
    }
  } catch (const std::bad_alloc&) {
    if (size() == 0) throw;  // Otherwise the lanes it has will do.
  }
  active_.store(std::min(wanted, size()), std::memory_order_release);
  quantum_.set(std::min(capacity / 256, size_t{1} << 20));
}

// It goes round the inactive lanes, so that the merged order of eviction is
// close to that of each.
bool LaneSet::MergeSome() {
  constexpr size_t kBatch = 32;
  const size_t heirs = active();
  const size_t inactive = size() - heirs;
  const size_t first = next_merged_.get();
  for (size_t i = first; i < first + inactive; ++i) {
    Lane& from = *lanes_[heirs + i % inactive];
    if (from.totals.load.get() == 0 && from.totals.held.get() == 0) continue;
    next_merged_.set(i % inactive + 1);
    Lane& heir = **std::min_element(
        begin(), begin() + heirs, [](const auto& a, const auto& b) {
          return a->totals.load.get() < b->totals.load.get();
        });
    const LockGuard heir_guard(heir.lock);
    const LockGuard guard(from.lock);
    from.HandOver(&heir, kBatch);
    return true;
  }
  return false;
}

Lane* LaneSet::Next(ThreadState* thread) const {
  const size_t number = (thread->lane.get() + 1) % active();
  thread->lane.set(static_cast<uint32_t>(number));
  thread->quantum_left.set(static_cast<int64_t>(quantum()));
  return lanes_[number].get();
}

void LaneSet::MeasureLoad() {
  const size_t lanes = active();
  const size_t low = lanes == 1 ? 0 : Sum(&LaneTotals::load) / lanes / 8 * 7;
  const size_t old = low_load();
  // Hits read this cache line, so small changes are not written.
  if (low > old + old / 32 || low < old - old / 32) low_load_.set(low);
}

}  // namespace talus
