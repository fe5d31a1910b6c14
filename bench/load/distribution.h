#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <random>
#include <string>
#include <string_view>
#include <vector>

namespace talus::load {

// A finite decimal number and nothing else, in any locale.
std::optional<double> ParseNumber(std::string_view text);

// Whole numbers in a range, drawn as OHC's benchmark and cassandra-stress name
// them. docs/store.md lists the forms. A draw beyond the range counts for its
// nearer end.
class Distribution {
 public:
  static constexpr size_t kMaxText = 256;
  // Up to here a double holds every whole number.
  static constexpr uint64_t kMaxValue = uint64_t{1} << 53;
  static constexpr uint64_t kMaxQuanta = 1000000;

  // Empty, with the cause in `error`, if the text is not a distribution.
  static std::optional<Distribution> Parse(std::string_view text,
                                           std::string* error);

  uint64_t Sample(std::mt19937_64* random) const;
  uint64_t min() const { return min_; }
  uint64_t max() const { return max_; }

 private:
  enum class Kind : uint8_t { kUniform, kWeibull, kGaussian };
  using Arguments = std::vector<std::string_view>;

  // These return what is wrong, or nothing.
  std::string Read(std::string_view text);
  std::string ReadRange(std::string_view text);
  std::string ReadWeibull(const Arguments& arguments);
  std::string ReadGaussian(const Arguments& arguments);

  double WeibullQuantile(double probability) const;
  double Offset(std::mt19937_64* random) const;

  Kind kind_ = Kind::kUniform;
  bool inverted_ = false;
  uint64_t min_ = 0;
  uint64_t max_ = 0;
  double shape_ = 1;
  uint64_t quanta_ = 0;
  double mean_ = 0;  // From min_.
  double deviation_ = 0;
};

}  // namespace talus::load
