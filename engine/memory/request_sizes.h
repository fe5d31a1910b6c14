#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>

namespace talus {

// The sizes that have been asked for in some period.
struct RequestSums {
  void Add(size_t size) {
    const auto value = static_cast<double>(size);
    count += 1;
    bytes += value;
    squares += value * value;
  }
  RequestSums& operator+=(const RequestSums& other) {
    count += other.count;
    bytes += other.bytes;
    squares += other.squares;
    return *this;
  }

  double count;
  double bytes;
  double squares;
};

// The size of a typical request. Within a period that is the mean weighted by
// bytes, since it is the larger requests that find no hole. Over the latest
// periods it is the median, so that a passing large request does not move it.
class TypicalRequest {
 public:
  void EndPeriod(const RequestSums& sums) {
    if (sums.bytes == 0) return;
    constexpr double kKept = 63.0 / 64;
    recent_ = {recent_.count * kKept, recent_.bytes * kKept,
               recent_.squares * kKept};
    recent_ += sums;
    means_[periods_++ % kPeriods] =
        static_cast<size_t>(sums.squares / sums.bytes);
    std::array<size_t, kPeriods> sorted = means_;
    const size_t count = std::min<size_t>(periods_, kPeriods);
    std::nth_element(sorted.data(), sorted.data() + (count - 1) / 2,
                     sorted.data() + count);
    bytes_ = sorted[(count - 1) / 2];
  }

  // 0 before the first request.
  size_t bytes() const { return bytes_; }
  // The standard deviation of recent sizes, over their mean.
  double Spread() const {
    if (recent_.bytes == 0) return 0;
    const double ratio =
        recent_.squares * recent_.count / (recent_.bytes * recent_.bytes);
    return std::sqrt(std::max(ratio - 1, 0.0));
  }

 private:
  static constexpr size_t kPeriods = 15;

  std::array<size_t, kPeriods> means_{};
  RequestSums recent_{};  // Decaying.
  uint64_t periods_ = 0;
  size_t bytes_ = 0;
};

}  // namespace talus
