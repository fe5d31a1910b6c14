#pragma once

#include <algorithm>
#include <cstdint>

#include "engine/index/entry.h"
#include "engine/policy/worth.h"

namespace talus {

// An entry's recency and frequency, in the word that hits write. Hits within
// one tick lead it to Steady, which no further hit changes.
class Heat {
 public:
  explicit constexpr Heat(uint32_t word) : word_(word) {}

  static constexpr Heat New(int frequency, Tick now) {
    return Heat(uint32_t{now} << kTickShift | static_cast<uint32_t>(frequency));
  }
  static constexpr Heat Steady(Tick now) {
    return Heat(New(kMaxFrequency, now).word_ | kHit);
  }

  constexpr uint32_t word() const { return word_; }
  constexpr Tick last_access() const {
    return static_cast<Tick>(word_ >> kTickShift);
  }
  constexpr int frequency(Tick now) const {
    return Decayed(count(), last_access(), now);
  }
  constexpr bool was_hit() const { return (word_ & kHit) != 0; }
  Usage UsageAt(Tick now) const {
    return {frequency(now), Age(last_access(), now), was_hit()};
  }
  // Whether more hits are likely before the entry leaves.
  constexpr bool busy() const { return count() >= 4 || repeats() >= 4; }

  // A watched entry never becomes Steady, so every hit on it is reported.
  constexpr Heat Watched(bool watched) const {
    return Heat((word_ & ~kWatched) | (watched ? kWatched : 0));
  }

  // A `repeat` right after the last access is part of a burst, such as
  // neighbouring keys read from one block, and adds no frequency. A burst
  // longer than any block explains is popularity after all.
  constexpr Heat AfterHit(bool repeat, Tick now) const {
    int next = std::min(frequency(now) + 1, kMaxFrequency);
    uint32_t burst = 0;
    if (kBurstsCountOnce && repeat && Age(last_access(), now) <= 1 &&
        count() < kMaxFrequency) {
      burst = (repeats() + 1) & kMaxRepeats;
      next = burst == 0 ? kMaxFrequency : frequency(now);
    }
    return Heat(New(next, now).word_ | kHit | burst * kRepeat |
                (word_ & kWatched));
  }

 private:
  // From the low end: frequency (4 bits), hit, repeats (9), a spare bit,
  // watched, tick (16).
  static constexpr uint32_t kHit = 16;
  static constexpr uint32_t kRepeat = 32;
  static constexpr uint32_t kMaxRepeats = 511;
  static constexpr uint32_t kWatched = 1 << 15;
  static constexpr int kTickShift = 16;

  constexpr int count() const { return static_cast<int>(word_ & 15); }
  constexpr uint32_t repeats() const { return (word_ / kRepeat) & kMaxRepeats; }

  uint32_t word_;
};

inline Heat HeatOf(const Entry& entry) { return Heat(entry.policy.heat.get()); }

}  // namespace talus
