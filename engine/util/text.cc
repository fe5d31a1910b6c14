#include "engine/util/text.h"

#include <algorithm>
#include <charconv>
#include <limits>

namespace talus {
namespace {

constexpr std::string_view kSizeUnits = "KMGTPE";

// The power of two that a unit stands for.
std::optional<int> UnitShift(std::string_view text) {
  const std::string unit = ToLower(text);
  if (unit.empty() || unit == "b") return 0;
  const size_t index = ToLower(kSizeUnits).find(unit[0]);
  const std::string rest = unit.substr(1);
  if (index == std::string::npos ||
      !(rest.empty() || rest == "b" || rest == "i" || rest == "ib")) {
    return std::nullopt;
  }
  return static_cast<int>(10 * (index + 1));
}

// 0.digits << shift, rounded down. Exact, and at most 10 << 60 on the way.
uint64_t ScaleFraction(std::string_view digits, int shift) {
  uint64_t scaled = 0;
  for (auto digit = digits.rbegin(); digit != digits.rend(); ++digit) {
    scaled = (scaled + (static_cast<uint64_t>(*digit - '0') << shift)) / 10;
  }
  return scaled;
}

}  // namespace

std::string_view Trim(std::string_view text) {
  constexpr std::string_view kSpaces = " \t\r\n\f\v";
  const size_t first = text.find_first_not_of(kSpaces);
  if (first == std::string_view::npos) return {};
  return text.substr(first, text.find_last_not_of(kSpaces) - first + 1);
}

std::string ToLower(std::string_view text) {
  std::string lower(text);
  for (char& c : lower) {
    if (c >= 'A' && c <= 'Z') c = static_cast<char>(c - 'A' + 'a');
  }
  return lower;
}

std::string Quote(std::string_view text) {
  constexpr size_t kShown = 120;
  constexpr std::string_view kHex = "0123456789abcdef";
  std::string quoted = "'";
  for (const char c : text.substr(0, kShown)) {
    const auto byte = static_cast<unsigned char>(c);
    if (byte >= ' ' && byte <= '~') {
      quoted += c;
    } else {
      quoted += {'\\', 'x', kHex[byte >> 4], kHex[byte & 15]};
    }
  }
  return quoted + (text.size() > kShown ? "...'" : "'");
}

std::optional<uint64_t> ParseUnsigned(std::string_view text, int base) {
  uint64_t value = 0;
  const char* end = text.data() + text.size();
  const auto result = std::from_chars(text.data(), end, value, base);
  if (result.ec != std::errc() || result.ptr != end) return std::nullopt;
  return value;
}

std::optional<size_t> ParseSize(std::string_view text, std::string* error) {
  text = Trim(text);
  const auto refuse = [&](const char* cause) {
    *error = Quote(text) + cause +
             "; expected bytes or a size such as 512M, 1.5G or 8GiB, below 16E";
    return std::nullopt;
  };
  const std::string_view number =
      text.substr(0, text.find_first_not_of("0123456789."));
  const size_t point = std::min(number.find('.'), number.size());
  const std::string_view whole = number.substr(0, point);
  const std::string_view fraction =
      number.substr(std::min(point + 1, number.size()));
  const std::optional<int> shift = UnitShift(Trim(text.substr(number.size())));
  if (!shift || (whole.empty() && fraction.empty()) ||
      fraction.find('.') != std::string_view::npos) {
    return refuse(" is not a size");
  }
  if (*shift == 0 && fraction.find_first_not_of('0') != std::string::npos) {
    return refuse(" has a fraction and no unit");
  }
  const std::optional<uint64_t> units =
      whole.empty() ? 0 : ParseUnsigned(whole);
  if (!units || *units > std::numeric_limits<size_t>::max() >> *shift) {
    return refuse(" is too large");
  }
  return (*units << *shift) + ScaleFraction(fraction, *shift);
}

std::string FormatSize(size_t bytes) {
  std::string unit;
  for (const char next : kSizeUnits) {
    if (bytes == 0 || bytes % 1024 != 0) break;
    bytes /= 1024;
    unit = next;
  }
  return std::to_string(bytes) + unit;
}

}  // namespace talus
