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

// For Tally::window_gain, on a miss of `weight` bytes that found `ghost`: the
// part of the cache that the key left would have hit, had it been larger.
inline int64_t WindowGain(const Ghost& ghost, size_t weight,
                          const PolicyClock& clock) {
  constexpr int kNearStamps = 1;  // About 5% of the capacity.
  constexpr int kStamps = PolicyClock::kStampsPerTurn;
  const int since = static_cast<uint8_t>(clock.stamp(ghost.fate) - ghost.stamp);
  const int64_t full = static_cast<int64_t>(weight) * Tally::kGainPerByte;
  if (ghost.fate == Fate::kEvicted) {
    if (since <= kNearStamps) return -full;
    return since <= kStamps ? -full / 2 : 0;
  }
  if (since <= kNearStamps) return full;
  // A longer reach counts if a window could span it, and the main space holds
  // entries that are clearly staler. In a loop it does not.
  const bool worth_it =
      since + static_cast<int>(clock.WindowOf(kStamps)) <= kStamps &&
      Age(ghost.last_access, clock.now()) * 3 < clock.victim_idle() * 2;
  return worth_it ? full / 3 : 0;
}

}  // namespace talus
