#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>

namespace talus {

// The sizes that have been asked for in some period.
struct RequestSums {
  void Add(size_t size) {
    const auto value = static_cast<double>(size);
    bytes += value;
    squares += value * value;
  }
  RequestSums& operator+=(const RequestSums& other) {
    bytes += other.bytes;
    squares += other.squares;
    return *this;
  }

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

 private:
  static constexpr size_t kPeriods = 15;

  std::array<size_t, kPeriods> means_{};
  uint64_t periods_ = 0;
  size_t bytes_ = 0;
};

}  // namespace talus
