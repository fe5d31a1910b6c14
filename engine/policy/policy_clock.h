#pragma once

#include <cstddef>
#include <cstdint>

#include "engine/policy/parameters.h"
#include "engine/util/compiler.h"
#include "engine/util/mutex.h"
#include "engine/util/relaxed.h"
#include "engine/util/spin_lock.h"

namespace talus {

// Policy time. It advances with the bytes inserted, so in a cache that only
// hits it stands still, and hits have nothing new to record. It wraps; compare
// through Age.
using Tick = uint16_t;

// The ticks since `then`. Another thread may have seen a later clock than the
// caller's, so the near future counts as the present.
constexpr int Age(Tick then, Tick now) {
  const int age = static_cast<Tick>(now - then);
  return age > 0xffff - kTicksPerTurnover ? 0 : age;
}

// Frequencies run from 0 to kMaxFrequency and halve at each new epoch.
inline constexpr int kMaxFrequency = 15;

constexpr int Decayed(int frequency, Tick then, Tick now) {
  const int into_epoch = then & ((1 << kEpochShift) - 1);
  const int epochs = (into_epoch + Age(then, now)) >> kEpochShift;
  return epochs < 4 ? frequency >> epochs : 0;
}

// How a key left the cache.
enum class Fate : uint8_t {
  kRejected,  // From the window, having lost the contest for the main space.
  kEvicted,   // From the main space.
};

// What one lane or shard has done since it last told the clock.
struct Tally {
  size_t added = 0;
  size_t departed[2] = {};  // By Fate.
  // Bytes that a larger window would have hit, less those that a larger main
  // space would have.
  int64_t window_gain = 0;
  // The idle ticks of the main space's latest victim, or -1 if it had none.
  int victim_idle = -1;
};

// The time, and the window's share of the capacity, which moves with it.
// Thread-safe; it is written only when a Tally is due.
class PolicyClock {
 public:
  // Stamps count the bytes that met one Fate, in this many steps per capacity.
  static constexpr int kStampsPerTurnover = 32;

  // `window` is the window's fixed share, from 0 to 1. Negative: it adapts.
  explicit PolicyClock(double window);

  // `tallies` is how many Tally objects feed the clock.
  void SetCapacity(size_t capacity, size_t tallies);

  bool Due(const Tally& tally) const { return tally.added >= batch_.get(); }
  // Takes over the tally and clears it.
  void Advance(Tally* tally);

  Tick now() const { return now_.get(); }
  uint8_t stamp(Fate fate) const {
    return stamps_[static_cast<size_t>(fate)].get();
  }

  // The idle ticks of a recent victim from the main space.
  int victim_idle() const { return victim_idle_.get(); }
  double window() const { return window_.get(); }
  // The window's part of `bytes`.
  size_t WindowOf(size_t bytes) const {
    return static_cast<size_t>(static_cast<double>(bytes) * window());
  }
  bool adaptive() const { return adaptive_; }

 private:
  alignas(kCacheLine) Relaxed<Tick> now_;
  Relaxed<uint8_t> stamps_[2];
  Relaxed<int> victim_idle_{UINT16_MAX};
  Relaxed<size_t> batch_;
  Relaxed<double> window_;
  const bool adaptive_;

  alignas(kCacheLine) SpinLock lock_;
  double capacity_ TALUS_GUARDED_BY(lock_) = 1;
  // The fractions of a tick and of a stamp that are not yet published.
  double tick_fraction_ TALUS_GUARDED_BY(lock_) = 0;
  double stamp_fractions_[2] TALUS_GUARDED_BY(lock_) = {};
};

}  // namespace talus
