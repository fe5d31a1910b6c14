#include "engine/policy/admission_model.h"

#include <cmath>

#include "engine/util/assert.h"

namespace talus {
namespace {

const AdmissionModel::Features kFirstWeights = {kTieWeight, kFrequencyWeight,
                                                kSoonerWeight, kFileReuseWeight,
                                                kFileYouthWeight};

constexpr float kStoredUnit = 16;

}  // namespace

AdmissionModel::AdmissionModel() {
  for (size_t i = 0; i < kFeatureCount; ++i) weights_[i].set(kFirstWeights[i]);
}

bool AdmissionModel::IsOpen(size_t contest, Tick now) const {
  return marks_[2 * contest].get() != 0 &&
         Age(contests_[contest].start, now) < kFollowTicks;
}

bool AdmissionModel::IsPlaceTaken(uint64_t hash, Tick now) const {
  const size_t side = SideOf(hash);
  return place_of_[side] == hash % side_of_.size() && IsOpen(side / 2, now);
}

void AdmissionModel::Follow(uint64_t candidate, uint64_t victim,
                            const Features& features, Tick now) {
  if (!lock_.try_lock()) return;
  const LockGuard<SpinLock> guard(lock_, std::adopt_lock);
  if (tick_ != now) offers_in_tick_ = 0;
  tick_ = now;
  if (++offers_in_tick_ >= kOffersPerTick) full_in_.set(now);

  const size_t contest = next_contest_++ % kFollowedContests;
  // Skip the contest if its record or either key's place in side_of_ is in use:
  // a key whose reads cannot be seen would always lose.
  if (IsOpen(contest, now) || IsPlaceTaken(candidate, now) ||
      IsPlaceTaken(victim, now) ||
      (candidate ^ victim) % side_of_.size() == 0) {
    return;
  }
  contests_[contest].start = now;
  for (size_t i = 0; i < kFeatureCount; ++i) {
    TALUS_ASSERT(std::abs(features[i]) * kStoredUnit <= INT8_MAX);
    contests_[contest].features[i] =
        static_cast<int8_t>(std::lround(features[i] * kStoredUnit));
  }
  size_t side = 2 * contest;
  for (const uint64_t hash : {candidate, victim}) {
    place_of_[side] = static_cast<uint16_t>(hash % side_of_.size());
    side_of_[place_of_[side]].set(static_cast<uint16_t>(side));
    marks_[side++].set(MarkOf(hash));
  }
}

// One step of gradient descent on the log-loss.
void AdmissionModel::Conclude(uint64_t hash, Tick now) {
  if (!lock_.try_lock()) return;
  const LockGuard<SpinLock> guard(lock_, std::adopt_lock);
  if (!IsFollowed(hash)) return;
  const size_t side = SideOf(hash);
  const bool in_time = IsOpen(side / 2, now);
  marks_[side].set(0);
  marks_[side ^ 1].set(0);
  if (!in_time) return;

  Features features;
  for (size_t i = 0; i < kFeatureCount; ++i) {
    features[i] =
        static_cast<float>(contests_[side / 2].features[i]) / kStoredUnit;
  }
  const float outcome = side % 2 == 0 ? 1 : 0;
  const float error = outcome - 1 / (1 + std::exp(-LogOdds(features)));
  for (size_t i = 0; i < kFeatureCount; ++i) {
    if ((kLearntFeatures >> i & 1) == 0) continue;
    weights_[i] += kLearningRate * error * features[i];
  }
}

}  // namespace talus
