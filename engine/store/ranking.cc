#include "engine/store/ranking.h"

namespace talus::store {

// Popularity is usually heavy-tailed, so each halving of the share counts as
// another use. The ages spread over half a turn.
Heat HeatOfRank(double share, Tick now) {
  TALUS_ASSERT(share > 0 && share <= 1);
  const int uses = 1 + FloorLog2(static_cast<size_t>(1 / share));
  const auto then =
      static_cast<Tick>(now - static_cast<int>(share * kTicksPerTurn / 2));
  // A frequency is as of the last access, and halves with each new epoch.
  const bool halved = Decayed(2, then, now) < 2;
  return {std::min(halved ? 2 * uses : uses, kMaxFrequency), then,
          share <= 0.25};
}

Standing Ranking::Missed(uint64_t hash, int uses, size_t size) {
  if (!context_->history) return {1};
  const Tick now = context_->clock.now();
  const History::Record past = context_->history->Recall(hash, now);
  Standing standing{std::clamp(past.frequency + uses, 1, kMaxFrequency)};
  if (past.ghost) {
    standing.idle = Age(past.ghost->last_access, now);
    if (uses > 0) {
      CountReturn(*past.ghost, size, context_->clock, &tally_);
    }
  }
  return standing;
}

void Ranking::Pass(size_t size) {
  tally_.added += size;
  if (context_->clock.Due(tally_)) context_->clock.Advance(&tally_);
}

Standing Ranking::AsCandidate(uint64_t hash, const RecordState& state) const {
  const Tick now = context_->clock.now();
  Standing standing{Frequency(state)};
  if (const auto ghost = context_->history->Recall(hash, now).ghost) {
    standing.idle = Age(ghost->last_access, now);
  }
  return standing;
}

void Ranking::Departed(uint64_t hash, const RecordState& state, size_t size,
                       Fate fate) {
  if (!context_->history) return;
  const PolicyClock& clock = context_->clock;
  tally_.departed[static_cast<size_t>(fate)] += size;
  context_->history->Remember(hash, Frequency(state),
                              {state.last_access, fate, clock.stamp(fate)},
                              clock.now());
}

void Ranking::Withdrawn(uint64_t hash, const RecordState& state) {
  if (!context_->history) return;
  const PolicyClock& clock = context_->clock;
  const auto too_old_to_steer = static_cast<uint8_t>(
      clock.stamp(Fate::kEvicted) - PolicyClock::kStampsPerTurn - 1);
  context_->history->Remember(
      hash, Frequency(state),
      {state.last_access, Fate::kEvicted, too_old_to_steer}, clock.now());
}

void Ranking::Expect(uint64_t hash, int frequency) {
  context_->history->Raise(hash, frequency, context_->clock.now());
}

uint32_t Ranking::Score(const RecordState& state, bool hit) const {
  const Standing standing = AsVictim(state);
  const auto frequency = static_cast<uint32_t>(standing.frequency);
  const uint32_t recency = static_cast<uint32_t>(0xffff - standing.idle) << 1 |
                           static_cast<uint32_t>(hit);
  return context_->history ? frequency << 17 | recency
                           : recency << 4 | frequency;
}

}  // namespace talus::store
