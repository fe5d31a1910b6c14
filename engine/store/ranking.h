// The engine's policies, applied to one segment's entries. An entry carries its
// own frequency and time of last use, so a hit reads no table; the history is
// consulted only as keys come and go.

#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>

#include "engine/policy/admission.h"
#include "engine/policy/policy_clock.h"
#include "engine/store/context.h"
#include "engine/store/record.h"

namespace talus::store {

// How hot an entry from a snapshot is taken to be.
struct Heat {
  int frequency = 0;
  Tick last_access = 0;
  bool hit = false;
};

// A snapshot gives only the order of its entries. This is the heat, at the time
// `now`, of one that has `share` of them at or before it, from above 0 to 1.
Heat HeatOfRank(double share, Tick now);

// The segment's lock guards it.
class Ranking {
 public:
  static constexpr uint32_t kMaxScore = (uint32_t{1} << 21) - 1;

  explicit Ranking(Context* context) : context_(context) {}

  // Counts a use of a cached key. A key that is read all the time is seldom
  // written, so that its line can stay in every processor's cache.
  void Hit(RecordState* state) const {
    if (IsSteady(*state, context_->clock.now())) return;
    state->frequency = std::min(Frequency(*state) + 1, kMaxFrequency);
    state->last_access = context_->clock.now();
  }
  // Whether Hit would change nothing. Needs no lock.
  static bool IsSteady(const RecordState& state, Tick now) {
    return state.frequency == kMaxFrequency &&
           Age(state.last_access, now) < kTicksPerTurn / 16;
  }

  // Counts `uses` of a key that is not cached, and returns its standing.
  Standing Missed(uint64_t hash, int uses, size_t size);
  // Bytes offered to the store are the policy's time.
  void Pass(size_t size);

  Standing AsCandidate(uint64_t hash, const RecordState& state) const;
  Standing AsVictim(const RecordState& state) const {
    return {Frequency(state), Age(state.last_access, context_->clock.now())};
  }

  // AsVictim, for a contest. How stale victims are also steers the window.
  Standing Challenged(const RecordState& state) {
    const Standing standing = AsVictim(state);
    tally_.victim_idle = standing.idle;
    return standing;
  }

  // The state of a key that is used just now.
  RecordState Fresh(int frequency) const {
    RecordState state{};
    state.last_access = context_->clock.now();
    state.frequency = frequency;
    return state;
  }

  // A key was pushed out, or turned away.
  void Departed(uint64_t hash, const RecordState& state, size_t size,
                Fate fate);
  // A key was removed or expired, which says nothing about the window's size.
  void Withdrawn(uint64_t hash, const RecordState& state);
  // Keeps the frequency of a key that is about to be put.
  void Expect(uint64_t hash, int frequency);

  // Higher for a hotter entry, comparable across segments.
  uint32_t Score(const RecordState& state, bool hit) const;

 private:
  int Frequency(const RecordState& state) const {
    return Decayed(state.frequency, state.last_access, context_->clock.now());
  }

  Context* const context_;
  Tally tally_;
};

}  // namespace talus::store
