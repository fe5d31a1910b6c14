// W-TinyLFU's two decisions: who enters the main space, and how large the
// window is. docs/policy.md gives the reasons.

#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>

#include "engine/policy/ghost_set.h"
#include "engine/policy/policy_clock.h"

namespace talus {

// One side of a contest.
struct Standing {
  static constexpr int kNever = 1 << 16;

  int frequency = 0;
  // For a victim, the ticks since its last access. For a candidate, the ticks
  // since its last access before this stay in the cache, or kNever.
  int idle = kNever;
};

inline constexpr int kAdmissionMargin = 2;

// A candidate wins by being clearly more frequent, or by having come back
// within a time in which the victim was not used at all.
constexpr bool Admits(const Standing& candidate, const Standing& victim) {
  return candidate.frequency >= victim.frequency + kAdmissionMargin ||
         candidate.idle < victim.idle;
}

// A ghost is near if about 5% of the capacity, or less, has met its fate since.
inline constexpr int kNearStamps = 1;

// For Tally::window_gain, on a miss of `weight` bytes that found `ghost`. If
// the key was among the last to leave its part of the cache, that part would
// have hit had it been a little larger.
inline int64_t WindowGain(const Ghost& ghost, size_t weight,
                          const PolicyClock& clock) {
  const auto since =
      static_cast<uint8_t>(clock.stamp(ghost.fate) - ghost.stamp);
  if (since > kNearStamps) return 0;
  const auto gain = static_cast<int64_t>(weight);
  return ghost.fate == Fate::kRejected ? gain : -gain;
}

}  // namespace talus
