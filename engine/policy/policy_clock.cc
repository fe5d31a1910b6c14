#include "engine/policy/policy_clock.h"

#include <algorithm>

namespace talus {
namespace {

// Adds `steps` to `fraction` and takes out the whole part.
int Carry(double steps, double* fraction) {
  *fraction += steps;
  const int whole = static_cast<int>(*fraction);
  *fraction -= whole;
  return whole;
}

}  // namespace

PolicyClock::PolicyClock(double window)
    : window_(window < 0 ? kMinWindow : std::min(window, 1.0)),
      adaptive_(window < 0),
      far_debt_(kMaxFarDebt) {}

void PolicyClock::SetCapacity(size_t capacity, size_t tallies) {
  const LockGuard<SpinLock> guard(lock_);
  capacity_ = static_cast<double>(std::max<size_t>(capacity, 1));
  batch_.set(capacity / kTicksPerTurn / std::max<size_t>(tallies, 2));
}

void PolicyClock::Advance(Tally* tally) {
  const LockGuard<SpinLock> guard(lock_);
  // One huge entry, or a capacity near zero, must not spin the clock round.
  const auto turns = [capacity = capacity_](size_t bytes) {
    return std::min(static_cast<double>(bytes) / capacity, 0.5);
  };
  if (const int ticks =
          Carry(turns(tally->added) * kTicksPerTurn, &tick_fraction_)) {
    now_ += static_cast<Tick>(ticks);
  }
  for (size_t fate = 0; fate < 2; ++fate) {
    if (const int steps = Carry(turns(tally->departed[fate]) * kStampsPerTurn,
                                &stamp_fractions_[fate])) {
      stamps_[fate] += static_cast<uint8_t>(steps);
    }
  }
  if (adaptive_) Steer(*tally);
  *tally = {};
}

void PolicyClock::Steer(const Tally& tally) {
  const double kept =
      std::max(1 - static_cast<double>(tally.added) / capacity_, 0.0);
  for (size_t fate = 0; fate < 2; ++fate) {
    departed_[fate] =
        departed_[fate] * kept + static_cast<double>(tally.departed[fate]);
  }
  const double rejects = departed_[static_cast<size_t>(Fate::kRejected)];
  const double victims = departed_[static_cast<size_t>(Fate::kEvicted)];
  rejects_per_victim_.set(
      static_cast<int>(std::clamp(rejects / (victims + 1) + 0.5, 1.0, 16.0)));
  if (tally.victim_idle >= 0) victim_idle_.set(tally.victim_idle);

  // Near returns find the best size in the neighbourhood. Far ones only push
  // the window out towards reuse that it cannot yet see.
  const double far =
      static_cast<double>(tally.far_gain) / capacity_ - far_debt_;
  far_debt_ = std::clamp(-far, 0.0, kMaxFarDebt);
  const double step =
      kNearStep * static_cast<double>(tally.near_gain) / capacity_ +
      kFarStep * std::max(far, 0.0);
  window_.set(std::clamp(window_.get() + step, kMinWindow, kMaxWindow));
}

}  // namespace talus
