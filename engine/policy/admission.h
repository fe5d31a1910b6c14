// W-TinyLFU's decisions, for the block cache and the Store alike: what a key's
// past is worth, whether a candidate takes a victim's place, and how large the
// window is. Each container keeps its own lists. docs/policy.md has the
// reasons.

#pragma once

#include "engine/policy/admission_model.h"
#include "engine/policy/history.h"

namespace talus {

// One side of a contest: the comparison of a candidate for the main space with
// the victim that it would replace.
struct Contestant {
  static constexpr int kNever = 1 << 16;

  int frequency = 0;
  // For a victim, the ticks since its last access. For a candidate, the ticks
  // between its last stay in the cache and this one, or kNever.
  int idle = kNever;
};

// Thread-safe, and takes no lock that it would wait for. A Tally is the calling
// lane's or shard's own.
class Admission {
 public:
  // Throws std::bad_alloc if the system has no memory.
  Admission(const PolicyClock* clock, const PageSource* pages)
      : clock_(*clock), history_(pages) {}

  History& history() { return history_; }
  const History& history() const { return history_; }

  // Reports a read of any key, from which the model learns who should have won
  // a contest.
  void Read(uint64_t hash) { model_.Read(hash, clock_.now()); }
  // What is remembered of a key that is not cached.
  Contestant Recall(uint64_t hash) const { return Of(PastOf(hash)); }
  // The same, counting a miss, which is also evidence on the window's size.
  Contestant Missed(uint64_t hash, size_t weight, Tally* tally);
  // Remembers a key that was rejected or evicted.
  void Departed(uint64_t hash, int frequency, Tick last_access, size_t weight,
                Fate fate, Tally* tally) {
    tally->departed[static_cast<size_t>(fate)] += weight;
    history_.Remember(hash, frequency, {last_access, fate, clock_.stamp(fate)},
                      clock_.now());
  }
  // Remembers a key that was removed, which says nothing about the window.
  void Withdrawn(uint64_t hash, int frequency, Tick last_access);

  // The log-odds that the candidate is read before the victim. `features` holds
  // any further evidence. `hashes` returns the pair of their hashes, and is
  // called only if the model is to learn from this contest.
  template <typename Hashes>
  float Contest(const Contestant& candidate, const Contestant& victim,
                AdmissionModel::Features features, const Hashes& hashes) {
    features[AdmissionModel::kConstant] = 1;
    // Half a count more on each side, since a count can have decayed to 0.
    features[AdmissionModel::kFrequency] =
        LogRatio(2 * candidate.frequency + 1, 2 * victim.frequency + 1);
    features[AdmissionModel::kSooner] = candidate.idle < victim.idle ? 1 : 0;
    if (TALUS_UNLIKELY(model_.HasRoom(clock_.now()))) {
      const auto [mine, theirs] = hashes();
      model_.Follow(mine, theirs, features, clock_.now());
    }
    return model_.LogOdds(features);
  }
  // Whether popularity is steady: a candidate that has come back sooner than
  // the victim, but is clearly less frequent, loses.
  bool TrustsFrequency() const {
    return model_.LogOdds({1, -kSteadyFrequencyLead, 1}) <= 0;
  }

 private:
  History::Record PastOf(uint64_t hash) const {
    return history_.Recall(hash, clock_.now());
  }
  Contestant Of(const History::Record& past) const {
    return {past.frequency, past.ghost
                                ? Age(past.ghost->last_access, clock_.now())
                                : Contestant::kNever};
  }

  const PolicyClock& clock_;
  History history_;
  AdmissionModel model_;
};

}  // namespace talus
