#pragma once

#include <algorithm>
#include <cstdint>
#include <optional>

#include "engine/policy/policy_clock.h"
#include "engine/util/relaxed.h"

namespace talus {

// What is remembered of a key that left the cache not long ago.
struct Ghost {
  Tick last_access;
  Fate fate;
  uint8_t stamp;  // PolicyClock::stamp(fate) when it left.
};

// The last eight ghosts of the keys that share it, newest first. A key is known
// by 12 bits, so about one search in 500 finds another key's ghost. Racing
// writers can lose, repeat or mix up ghosts. All zeros is an empty set.
//
// A ghost is 32 bits: the tag (12), stamp (8), fate (1) and tick (11). The high
// halves of four ghosts share a word, so that they are searched at once.
class GhostSet {
 public:
  std::optional<Ghost> Find(uint32_t bits, Tick now) const {
    for (const Four& four : fours_) {
      const uint64_t high = four.high.get();
      const uint64_t matches = Match(high, Tag(bits));
      if (matches == 0) continue;
      const int shift = __builtin_ctzll(matches) & ~15;
      const auto word = static_cast<uint32_t>(
          (high >> shift) << 16 | (four.low.get() >> shift & 0xffff));
      const uint32_t age = (now - word) & kTickMask;
      return Ghost{static_cast<Tick>(now - age),
                   static_cast<Fate>((word >> 11) & 1),
                   static_cast<uint8_t>(word >> 12)};
    }
    return std::nullopt;
  }

  // Displaces the key's earlier ghost, or else the oldest.
  void Add(uint32_t bits, const Ghost& ghost, Tick now) {
    const uint32_t tag = Tag(bits);
    const int age = std::min<int>(Age(ghost.last_access, now), kTickMask / 2);
    const uint32_t word = tag << 20 | uint32_t{ghost.stamp} << 12 |
                          static_cast<uint32_t>(ghost.fate) << 11 |
                          (static_cast<uint32_t>(now - age) & kTickMask);
    const uint64_t high = fours_[0].high.get();
    const uint64_t low = fours_[0].low.get();
    if (!fours_[0].Push(tag, word >> 16, word & 0xffff)) {
      fours_[1].Push(tag, high >> 48, low >> 48);
    }
  }

 private:
  static constexpr uint32_t kTickMask = 2047;
  static constexpr uint64_t kOnes = 0x0001000100010001;

  struct Four {
    // Puts these halves first, and moves the others back as far as the ghost
    // with this tag. False if there is none, and the last has dropped out.
    bool Push(uint32_t tag, uint64_t new_high, uint64_t new_low) {
      const uint64_t old_high = high.get();
      const uint64_t old_low = low.get();
      const uint64_t matches = Match(old_high, tag);
      const uint64_t moved = matches ^ (matches - 1);
      high.set(((old_high << 16 | new_high) & moved) | (old_high & ~moved));
      low.set(((old_low << 16 | new_low) & moved) | (old_low & ~moved));
      return matches != 0;
    }

    Relaxed<uint64_t> high;
    Relaxed<uint64_t> low;
  };

  static uint32_t Tag(uint32_t bits) { return std::max(bits & 4095, 1U); }
  // The top bit of each half that has this tag.
  static uint64_t Match(uint64_t high, uint32_t tag) {
    const uint64_t differences = (high >> 4 ^ tag * kOnes) & 4095 * kOnes;
    return (0x8000 * kOnes - differences) & 0x8000 * kOnes;
  }

  Four fours_[2];
};

}  // namespace talus
