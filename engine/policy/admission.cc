#include "engine/policy/admission.h"

namespace talus {

Contestant Admission::Missed(uint64_t hash, size_t weight, Tally* tally) {
  const History::Record past = PastOf(hash);
  const Contestant key = Of(past);
  Read(hash);
  // If the key was among the latest to be rejected, or to be evicted, then a
  // slightly larger window, or main space, would have hit.
  if (past.ghost && static_cast<uint8_t>(clock_.stamp(past.ghost->fate) -
                                         past.ghost->stamp) <= kNearStamps) {
    const int steps = past.ghost->fate == Fate::kEvicted ? -1
                      : key.idle < clock_.victim_idle()  ? 1
                                                         : -kLoopPenalty;
    tally->window_gain += steps * static_cast<int64_t>(weight);
  }
  return key;
}

void Admission::Withdrawn(uint64_t hash, int frequency, Tick last_access) {
  const auto long_ago = static_cast<uint8_t>(clock_.stamp(Fate::kEvicted) -
                                             PolicyClock::kStampsPerTurnover);
  history_.Remember(hash, frequency, {last_access, Fate::kEvicted, long_ago},
                    clock_.now());
}

}  // namespace talus
