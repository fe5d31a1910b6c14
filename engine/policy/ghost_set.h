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
// writers can lose or repeat a ghost. All zeros is an empty set.
class GhostSet {
 public:
  std::optional<Ghost> Find(uint32_t bits, Tick now) const {
    const uint32_t tag = Tag(bits);
    for (const Relaxed<uint32_t>& slot : slots_) {
      const uint32_t word = slot.get();
      if (word >> 20 != tag) continue;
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
    uint32_t word = tag << 20 | uint32_t{ghost.stamp} << 12 |
                    static_cast<uint32_t>(ghost.fate) << 11 |
                    (static_cast<uint32_t>(now - age) & kTickMask);
    for (Relaxed<uint32_t>& slot : slots_) {
      const uint32_t older = slot.get();
      slot.set(word);
      if (older >> 20 == tag) break;
      word = older;
    }
  }

 private:
  static constexpr uint32_t kTickMask = 2047;

  static uint32_t Tag(uint32_t bits) { return std::max(bits & 4095, 1U); }

  Relaxed<uint32_t> slots_[8];
};

}  // namespace talus
