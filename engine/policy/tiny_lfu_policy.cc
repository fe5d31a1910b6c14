#include "engine/policy/tiny_lfu_policy.h"

#include <algorithm>

#include "engine/policy/tiny_lfu_lane.h"

namespace talus {
namespace {

// 15 counters and 2 ghosts.
constexpr size_t kHistoryBytesPerEntry = 16;
constexpr size_t kMinHistoryBytes = 4096;

}  // namespace

TinyLfuPolicy::TinyLfuPolicy(const PolicyOptions& options,
                             const EntryPool* entries, const PageSource* pages)
    : ClockedPolicy(options.window, entries),
      hash_seed_(options.hash_seed),
      files_(pages),
      history_(pages, options.huge_tables) {}

std::unique_ptr<PolicyLane> TinyLfuPolicy::NewLane() {
  return std::make_unique<TinyLfuLane>(this);
}

bool TinyLfuPolicy::Touch(Entry* entry, bool repeat) {
  if (!repeat) files_.Note(*entry, true, clock().now());
  return ClockedPolicy::Touch(entry, repeat);
}

bool TinyLfuPolicy::Fit(size_t capacity, size_t entries, size_t lanes) {
  FitClock(capacity, lanes);
  large_weight_.set(capacity / 64);
  files_.Fit(entries);
  return history_.Fit(
      std::max(entries * kHistoryBytesPerEntry, kMinHistoryBytes));
}

size_t TinyLfuPolicy::resident_bytes() const {
  return history_.resident_bytes() + files_.resident_bytes();
}

}  // namespace talus
