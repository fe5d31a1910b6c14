#include "engine/policy/lru_regret.h"

namespace talus {

void LruRegret::SetCapacity(size_t capacity) {
  capacity = std::clamp<size_t>(capacity, 1, size_t{1} << 54);
  if (capacity != capacity_.get()) capacity_.set(capacity);
  // Another shift samples other keys, which skews the count for a turnover, so
  // it does not follow a capacity that wavers.
  const int wanted = FloorLog2(capacity / kLruSamples | 1);
  const int shift = sample_shift_.get();
  if (wanted > shift || wanted < shift - 1) sample_shift_.set(wanted);
}

void LruRegret::Count(size_t bytes, int pause, bool hit, Tick now) {
  const auto amount = static_cast<int64_t>(bytes);
  const int horizon = Age(horizon_.get(), now);
  BytesOf(now).fetch_add(amount, std::memory_order_relaxed);
  if (pause <= horizon) {
    BytesOf(now - pause).fetch_sub(amount, std::memory_order_relaxed);
  }
  if (hit ? pause > horizon : pause < horizon) {
    regret_.fetch_add(hit ? -amount : amount, std::memory_order_relaxed);
  }
}

void LruRegret::Advance(Tick now) {
  if (!lock_.try_lock()) return;
  const LockGuard<SpinLock> guard(lock_, std::adopt_lock);
  const int ticks = Age(advanced_to_, now);
  if (ticks == 0) return;
  advanced_to_ = now;

  // The clock can jump by half a turnover, into ticks that must be clear.
  const int oldest =
      std::min(Age(horizon_.get(), now), kTicks - kTicksPerTurnover / 2 - 1);
  const auto capacity = static_cast<int64_t>(capacity_.get());
  int age = 0;
  for (int64_t sum = 0; age < oldest; ++age) {
    sum += BytesOf(now - age).load(std::memory_order_relaxed);
    if (sum >= capacity) break;
  }
  horizon_.set(static_cast<Tick>(now - age));
  while (++age < kTicks) BytesOf(now - age).store(0, std::memory_order_relaxed);

  const auto regret =
      static_cast<double>(regret_.exchange(0, std::memory_order_relaxed));
  const double kept =
      std::max(1 - kRegretDecay * ticks / kTicksPerTurnover, 0.0);
  recency_.set(
      std::clamp(recency_.get() * kept +
                     kRegretStep * regret / static_cast<double>(capacity),
                 0.0, 1.0));
}

}  // namespace talus
