#pragma once

#include <algorithm>
#include <array>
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
    const Rows rows = Load(now);
    const Shifts shifts = ShiftsOf(bits);
    const auto count = [&](size_t row) {
      return rows[row] >> shifts[row] & 15;
    };
    return static_cast<int>(
        std::min(std::min(count(0), count(1)), std::min(count(2), count(3))));
  }

  // Makes the key's estimate at least `frequency`.
  void Raise(uint32_t bits, int frequency, Tick now) {
    const Rows rows = Load(now);
    const Shifts shifts = ShiftsOf(bits);
    const auto wanted = static_cast<uint64_t>(frequency);
#pragma GCC unroll 4
    for (size_t row = 0; row < rows.size(); ++row) {
      const uint64_t count = rows[row] >> shifts[row] & 15;
      rows_[row].set(rows[row] +
                     ((std::max(count, wanted) - count) << shifts[row]));
    }
  }

 private:
  using Rows = std::array<uint64_t, 4>;
  using Shifts = std::array<uint32_t, 4>;

  static constexpr int kEpochBit = 60;

  // Where the key's counter lies in each row. Each byte chooses one of the 15,
  // and a multiplication serves two bytes.
  static Shifts ShiftsOf(uint32_t bits) {
    const uint32_t even = (bits & 0xff00ff) * 15 >> 6 & 0x3c003c;
    const uint32_t odd = (bits >> 8 & 0xff00ff) * 15 >> 6 & 0x3c003c;
    return {even & 63, odd & 63, even >> 16, odd >> 16};
  }

  // The rows, aged to the present epoch.
  TALUS_ALWAYS_INLINE Rows Load(Tick now) const {
    const uint64_t epoch = (now >> kEpochShift) & 15;
    const Rows rows = {rows_[0].get(), rows_[1].get(), rows_[2].get(),
                       rows_[3].get()};
    if (TALUS_LIKELY(
            (rows[0] | rows[1] | rows[2] | rows[3]) >> kEpochBit == epoch &&
            (rows[0] & rows[1] & rows[2] & rows[3]) >> kEpochBit == epoch)) {
      return rows;
    }
    return {Aged(rows[0], epoch), Aged(rows[1], epoch), Aged(rows[2], epoch),
            Aged(rows[3], epoch)};
  }

  static uint64_t Aged(uint64_t word, uint64_t epoch) {
    const uint64_t behind = (epoch - (word >> kEpochBit)) & 15;
    // 15 behind is one ahead: the writer saw a later clock.
    if (behind == 0 || behind == 15) return word;
    const uint64_t kept = 0x0111111111111111 * (uint64_t{15} >> behind);
    return ((word >> behind) & kept) | epoch << kEpochBit;
  }

  Relaxed<uint64_t> rows_[4];
};

}  // namespace talus
