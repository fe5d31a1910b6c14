#include "plugin/option_values.h"

#include <algorithm>
#include <array>
#include <bitset>
#include <charconv>

#include "plugin/memory_limit.h"
#include "plugin/options.h"

namespace talus {
namespace {

bool EndsInPercent(std::string_view text) {
  return !text.empty() && text.back() == '%';
}

// The number in "12.5" or in "12.5 %".
std::optional<double> ParseNumber(std::string_view text) {
  if (EndsInPercent(text)) text = Trim(text.substr(0, text.size() - 1));
  const char* end = text.data() + text.size();
  double number = 0;
  const auto result = std::from_chars(text.data(), end, number);
  if (result.ec != std::errc() || result.ptr != end) return std::nullopt;
  return number;
}

}  // namespace

std::string SizeValue::Parse(std::string_view text, size_t* value) {
  if (ToLower(text) == kInherit) {
    return "only TALUS_CACHE takes talus://inherit, since it replaces caches "
           "that have capacities; give a size such as 8G or 40%";
  }
  if (!EndsInPercent(text)) {
    std::string error;
    if (const auto size = ParseSize(text, &error)) *value = *size;
    return error;
  }
  const double percent = ParseNumber(text).value_or(0);
  if (!(percent > 0 && percent <= 100)) {
    return Quote(text) +
           " is not a share of the memory limit above 0 and up to 100%";
  }
  const std::optional<MemoryLimit>& limit = ProcessMemoryLimit();
  if (!limit) return "a share needs /proc/meminfo, which cannot be read";
  *value = static_cast<size_t>(static_cast<long double>(limit->bytes) *
                               percent / 100);
  return "";
}

std::string WindowValue::Parse(std::string_view text,
                               std::optional<double>* value) {
  if (ToLower(text) == "adaptive") {
    value->reset();
    return "";
  }
  const double share =
      ParseNumber(text).value_or(0) / (EndsInPercent(text) ? 100 : 1);
  // A bare 1 is more likely meant as 1% than as the whole cache.
  if (!(share > 0 && share < 1)) {
    return Quote(text) +
           " is neither adaptive nor a share above 0 and below 100%, such as "
           "10% or 0.1";
  }
  *value = share;
  return "";
}

std::string WindowValue::Print(const std::optional<double>& value) {
  if (!value) return "adaptive";
  std::array<char, 32> text{};
  return {text.data(),
          std::to_chars(text.data(), text.data() + text.size(), *value).ptr};
}

std::string CompressedValue::Parse(std::string_view text,
                                   std::optional<double>* value) {
  const std::string word = ToLower(text);
  const double share = word == "off" ? 0
                                     : ParseNumber(text).value_or(-1) /
                                           (EndsInPercent(text) ? 100 : 1);
  if (word == "auto") {
    value->reset();
  } else if (share >= 0 && share < 1) {
    *value = share;
  } else {
    return Quote(text) +
           " is not auto, off or a share below 100%, such as 50% or 0.5";
  }
  return "";
}

std::string CompressedValue::Print(const std::optional<double>& value) {
  return !value ? "auto" : *value == 0 ? "off" : WindowValue::Print(value);
}

std::string NodeListValue::Parse(std::string_view text,
                                 std::vector<int>* value) {
  std::bitset<kMaxNumaNodeId + 1> chosen;
  const bool all = ToLower(text) == "all";
  for (size_t start = 0; !all && start <= text.size();) {
    const size_t end = std::min(text.find_first_of("+,", start), text.size());
    const std::string_view range = text.substr(start, end - start);
    const size_t dash = range.find('-');
    const auto first = ParseUnsigned(Trim(range.substr(0, dash)));
    const auto last = dash == std::string_view::npos
                          ? first
                          : ParseUnsigned(Trim(range.substr(dash + 1)));
    if (!first || !last || *first > *last || *last >= chosen.size()) {
      return Quote(text) + " is neither all nor a list of nodes from 0 to " +
             std::to_string(kMaxNumaNodeId) + ", such as 0-1+4";
    }
    for (size_t node = *first; node <= *last; ++node) chosen.set(node);
    start = end + 1;
  }
  value->clear();
  for (int node = 0; node <= kMaxNumaNodeId; ++node) {
    if (chosen[node]) value->push_back(node);
  }
  return "";
}

std::string NodeListValue::Print(std::vector<int> value) {
  if (value.empty()) return "all";
  std::sort(value.begin(), value.end());
  std::string text;
  for (size_t first = 0, last = 0; first < value.size(); first = ++last) {
    while (last + 1 < value.size() &&
           int64_t{value[last + 1]} - value[last] <= 1) {
      ++last;
    }
    text += (first == 0 ? "" : "+") + std::to_string(value[first]);
    if (value[last] != value[first]) text += "-" + std::to_string(value[last]);
  }
  return text;
}

std::string SeedValue::Parse(std::string_view text,
                             std::optional<uint64_t>* value) {
  const std::string lower = ToLower(text);
  const auto seed = lower.rfind("0x", 0) == 0
                        ? ParseUnsigned(text.substr(2), 16)
                        : ParseUnsigned(text);
  if (!seed && lower != "random") {
    return Quote(text) + " is neither random nor a whole number below 2^64";
  }
  *value = seed;
  return "";
}

std::string SeedValue::Print(const std::optional<uint64_t>& value) {
  return value ? std::to_string(*value) : "random";
}

std::string ParseText(std::string_view text, size_t max_bytes,
                      std::string* value) {
  if (text.size() > max_bytes) {
    return Quote(text) + " is longer than " + std::to_string(max_bytes) +
           " bytes";
  }
  if (std::any_of(text.begin(), text.end(),
                  [](unsigned char c) { return c < ' ' || c == 127; })) {
    return Quote(text) + " has a control character";
  }
  *value = text;
  return "";
}

}  // namespace talus
