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
      adaptive_(window < 0) {}

void PolicyClock::SetCapacity(size_t capacity, size_t tallies) {
  const LockGuard<SpinLock> guard(lock_);
  capacity_ = static_cast<double>(std::max<size_t>(capacity, 1));
  batch_.set(capacity / kTicksPerTurnover / std::max<size_t>(tallies, 2));
}

void PolicyClock::Advance(Tally* tally) {
  const LockGuard<SpinLock> guard(lock_);
  // One huge entry, or a capacity near zero, must not spin the clock round.
  const auto turnovers = [capacity = capacity_](size_t bytes) {
    return std::min(static_cast<double>(bytes) / capacity, 0.5);
  };
  if (const int ticks =
          Carry(turnovers(tally->added) * kTicksPerTurnover, &tick_fraction_)) {
    now_ += static_cast<Tick>(ticks);
  }
  for (size_t fate = 0; fate < 2; ++fate) {
    if (const int steps =
            Carry(turnovers(tally->departed[fate]) * kStampsPerTurnover,
                  &stamp_fractions_[fate])) {
      stamps_[fate] += static_cast<uint8_t>(steps);
    }
  }
  if (tally->victim_idle >= 0) victim_idle_.set(tally->victim_idle);
  const double step =
      kNearStep * static_cast<double>(tally->window_gain) / capacity_;
  if (adaptive_)
    window_.set(std::clamp(window() + step, kMinWindow, kMaxWindow));
  *tally = {};
}

}  // namespace talus
