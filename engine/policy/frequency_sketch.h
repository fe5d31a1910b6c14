#pragma once

#include <algorithm>
#include <cstdint>

#include "engine/policy/policy_clock.h"
#include "engine/util/relaxed.h"

namespace talus {

// One block of a count-min sketch with 4-bit counters and conservative update
// (Einziger, Friedman and Manes, "TinyLFU", 2017): four rows of 15 counters.
// Collisions can only raise an estimate.
//
// Each row carries the epoch in which it was last written and is halved when
// it is next used, so ageing needs no sweep. Racing writers can lose an update
// and nothing more. All zeros is an empty block.
class SketchBlock {
 public:
  // `bits` are 32 bits of the key's hash.
  int Estimate(uint32_t bits, Tick now) const {
    uint64_t least = kMaxFrequency;
    for (const Relaxed<uint64_t>& row : rows_) {
      least = std::min(least, (Aged(row.get(), now) >> Shift(bits)) & 15);
      bits >>= 8;
    }
    return static_cast<int>(least);
  }

  // Makes the key's estimate at least `frequency`.
  void Raise(uint32_t bits, int frequency, Tick now) {
    const auto wanted = static_cast<uint64_t>(frequency);
    for (Relaxed<uint64_t>& row : rows_) {
      const uint64_t word = Aged(row.get(), now);
      const uint64_t count = (word >> Shift(bits)) & 15;
      row.set(word + ((std::max(count, wanted) - count) << Shift(bits)));
      bits >>= 8;
    }
  }

 private:
  static constexpr int kEpochBit = 60;

  static uint32_t Shift(uint32_t bits) { return ((bits & 255) * 15 >> 8) * 4; }

  static uint64_t Aged(uint64_t word, Tick now) {
    const uint64_t epoch = (now >> kEpochShift) & 15;
    const uint64_t behind = (epoch - (word >> kEpochBit)) & 15;
    // 15 behind is one ahead: the writer saw a later clock.
    if (TALUS_LIKELY(behind == 0) || behind == 15) return word;
    const uint64_t kept = 0x0111111111111111 * (uint64_t{15} >> behind);
    return ((word >> behind) & kept) | epoch << kEpochBit;
  }

  Relaxed<uint64_t> rows_[4];
};

}  // namespace talus
