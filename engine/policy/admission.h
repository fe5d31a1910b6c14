// What a key's return says about the size of the window, and the Store's
// contest. docs/policy.md gives the reasons.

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
// last to meet its fate: the part of the cache that it left
// would have hit, had it been slightly larger.
inline void CountNearReturn(const Ghost& ghost, size_t weight,
                            const PolicyClock& clock, Tally* tally) {
  if (static_cast<uint8_t>(clock.stamp(ghost.fate) - ghost.stamp) > kNearStamps)
    return;
  const auto bytes = static_cast<int64_t>(weight);
  if (ghost.fate == Fate::kEvicted) {
    tally->near_gain -= bytes;
  } else if (Age(ghost.last_access, clock.now()) < clock.victim_idle()) {
    tally->near_gain += bytes;
  } else {
    tally->near_gain -= kLoopPenalty * bytes;
  }
}

// The Store's count of such a miss, which also takes in returns from further
// back.
inline void CountReturn(const Ghost& ghost, size_t weight,
                        const PolicyClock& clock, Tally* tally) {
  constexpr int kStamps = PolicyClock::kStampsPerTurn;
  const int since = static_cast<uint8_t>(clock.stamp(ghost.fate) - ghost.stamp);
  const auto bytes = static_cast<int64_t>(weight);
  if (ghost.fate == Fate::kEvicted) {
    if (since <= kNearStamps) tally->near_gain -= bytes;
    // Evictions are rarer than rejections, so each returning victim is weighted
    // by the ratio of the two; otherwise the window would always be told to
    // grow.
    const int rarity = clock.rejects_per_victim();
    if (since * rarity <= kStamps)
      tally->far_gain -= kFarVictimWeight * rarity * bytes;
  } else if (since <= kNearStamps) {
    tally->near_gain += bytes;
  } else if (since + static_cast<int>(clock.WindowOf(kStamps)) <= kStamps &&
             Age(ghost.last_access, clock.now()) <
                 kFarPauseShare * clock.victim_idle()) {
    // A window could span this distance, and the main space holds entries that
    // are clearly staler, which in a loop it does not.
    tally->far_gain += bytes;
  }
}

}  // namespace talus
