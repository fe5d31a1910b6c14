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

// The Store's contest. A candidate wins by being clearly more frequent, or by
// having come back within a time in which the victim was not used at all.
constexpr bool Admits(const Standing& candidate, const Standing& victim) {
  return candidate.frequency >= victim.frequency + kAdmissionMargin ||
         candidate.idle < victim.idle;
}

// Counts a miss of `weight` bytes that found `ghost`, if the key was among the
// last 5% of the capacity to meet its fate: the part of the cache that it left
// would have hit, had it been slightly larger.
inline void CountNearReturn(const Ghost& ghost, size_t weight,
                            const PolicyClock& clock, Tally* tally) {
  if (static_cast<uint8_t>(clock.stamp(ghost.fate) - ghost.stamp) > 1) return;
  const auto bytes = static_cast<int64_t>(weight);
  if (ghost.fate == Fate::kEvicted) {
    tally->near_gain -= bytes;
  } else if (Age(ghost.last_access, clock.now()) < clock.victim_idle()) {
    tally->near_gain += bytes;
  } else {
    tally->near_gain -= kLoopPenalty * bytes;
  }
}

// Counts a miss of `weight` bytes that found `ghost`: the part of the cache
// that the key left would have hit, had it been larger.
inline void CountReturn(const Ghost& ghost, size_t weight,
                        const PolicyClock& clock, Tally* tally) {
  constexpr int kNearStamps = 1;  // About 5% of the capacity.
  constexpr int kStamps = PolicyClock::kStampsPerTurn;
  const int since = static_cast<uint8_t>(clock.stamp(ghost.fate) - ghost.stamp);
  const auto bytes = static_cast<int64_t>(weight);
  if (ghost.fate == Fate::kEvicted) {
    if (since <= kNearStamps) tally->near_gain -= bytes;
    // Victims are fewer than rejects, so each speaks for several. Rejects must
    // return twice as often as they do.
    const int rarity = clock.rejects_per_victim();
    if (since * rarity <= kStamps) tally->far_gain -= 2 * rarity * bytes;
  } else if (since <= kNearStamps) {
    tally->near_gain += bytes;
  } else if (since + static_cast<int>(clock.WindowOf(kStamps)) <= kStamps &&
             Age(ghost.last_access, clock.now()) * 3 <
                 clock.victim_idle() * 2) {
    // A window could span this distance, and the main space holds entries that
    // are clearly staler, which in a loop it does not.
    tally->far_gain += bytes;
  }
}

}  // namespace talus
