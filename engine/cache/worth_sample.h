#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>

#include "engine/util/assert.h"

namespace talus {

// How the policy's worth is spread over a sample of the cached blocks. It turns
// worths into ranks, so that a drain depends on no policy's scale.
class WorthSample {
 public:
  static constexpr int kWorths = 256;

  void Add(int worth, size_t bytes) {
    TALUS_ASSERT(worth >= 0 && worth < kWorths);
    bytes_[worth] += static_cast<uint32_t>(bytes);
    ++blocks_[worth];
  }
  // Ends the sample.
  void Rank() {
    for (int worth = 0; worth < kWorths; ++worth) {
      below_[worth] = total_;
      total_ += bytes_[worth];
      if (bytes_[worth] != 0) highest_ = worth;
    }
  }

  size_t total_bytes() const { return total_; }
  // The share of the bytes that are worth less, with half of those that tie.
  double RankOf(int worth) const {
    return (below_[worth] + bytes_[worth] / 2.0) / std::max(total_, 1U);
  }
  // The worth of the byte at this share of the way from the bottom.
  int WorthAt(double share) const {
    int worth = 0;
    while (worth < highest_ && below_[worth + 1] <= share * total_) ++worth;
    return worth;
  }
  // The worth at which the best blocks come to this many, or to this many
  // bytes.
  int WorthOfBest(double blocks, double bytes) const {
    int worth = highest_;
    for (; worth > 0; --worth) {
      blocks -= blocks_[worth];
      bytes -= bytes_[worth];
      if (blocks <= 0 || bytes <= 0) break;
    }
    return worth;
  }

 private:
  std::array<uint32_t, kWorths> bytes_{};
  std::array<uint32_t, kWorths> below_{};
  std::array<uint16_t, kWorths> blocks_{};
  uint32_t total_ = 0;
  int highest_ = 0;
};

}  // namespace talus
