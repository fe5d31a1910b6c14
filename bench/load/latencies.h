#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>

#include "engine/util/compiler.h"

namespace talus::load {

// Nanoseconds, in 32 bins to each doubling.
class Latencies {
 public:
  void Add(uint64_t nanos) {
    const int shift = FloorLog2(nanos | kSteps) - FloorLog2(kSteps);
    ++bins_[shift * kSteps + (nanos >> shift)];
    ++count_;
    min_ = std::min(min_, nanos);
    max_ = std::max(max_, nanos);
    const auto value = static_cast<double>(nanos);
    sum_ += value;
    squares_ += value * value;
  }

  void Merge(const Latencies& other) {
    for (size_t i = 0; i < bins_.size(); ++i) bins_[i] += other.bins_[i];
    count_ += other.count_;
    min_ = std::min(min_, other.min_);
    max_ = std::max(max_, other.max_);
    sum_ += other.sum_;
    squares_ += other.squares_;
  }

  uint64_t count() const { return count_; }

  // All that follow are 0 if there has been no operation.
  uint64_t min() const { return std::min(min_, max_); }
  uint64_t max() const { return max_; }
  double Mean() const { return PerOperation(sum_); }
  double Deviation() const {
    return std::sqrt(std::max(PerOperation(squares_) - Mean() * Mean(), 0.0));
  }

  // The top of the bin in which this share of the operations is reached.
  uint64_t Quantile(double share) const {
    const auto rank =
        static_cast<uint64_t>(std::ceil(share * static_cast<double>(count_)));
    size_t bin = 0;
    for (uint64_t seen = bins_[0]; seen < rank;) seen += bins_[++bin];
    const size_t shift = SaturatingSub(bin / kSteps, 1);
    return std::min(max_, ((bin - shift * kSteps + 1) << shift) - 1);
  }

 private:
  static constexpr uint64_t kSteps = 32;

  double PerOperation(double total) const {
    return count_ == 0 ? 0 : total / static_cast<double>(count_);
  }

  std::array<uint64_t, 64 * kSteps> bins_{};
  uint64_t count_ = 0;
  uint64_t min_ = UINT64_MAX;
  uint64_t max_ = 0;
  double sum_ = 0;
  double squares_ = 0;
};

}  // namespace talus::load
