#include "bench/load/distribution.h"

#include <algorithm>
#include <charconv>
#include <cmath>

#include "engine/util/text.h"

namespace talus::load {
namespace {

struct Form {
  std::string_view names;  // Each between spaces.
  size_t least_arguments;
  size_t most_arguments;
  std::string_view usage;
};

constexpr Form kFixedForm{" fixed ", 1, 1, "fixed(v)"};
constexpr Form kUniformForm{" uniform ", 1, 1, "uniform(a..b)"};
constexpr Form kExpForm{" exp ", 1, 1, "exp(a..b)"};
constexpr Form kExtremeForm{" extreme extr weibull ", 2, 2,
                            "extreme(a..b,shape)"};
constexpr Form kQuantisedForm{" qextreme qextr ", 3, 3,
                              "qextreme(a..b,shape,quanta)"};
constexpr Form kGaussianForm{
    " gaussian gauss normal norm ", 1, 3,
    "gaussian(a..b,stdvrng), gaussian(a..b,mean,stdev)"};
constexpr const Form* kForms[] = {&kFixedForm,     &kUniformForm,
                                  &kExpForm,       &kExtremeForm,
                                  &kQuantisedForm, &kGaussianForm};

const Form* FormNamed(std::string_view name) {
  if (name.find(' ') != std::string_view::npos) return nullptr;
  const std::string word = " " + std::string(name) + " ";
  for (const Form* form : kForms) {
    if (form->names.find(word) != std::string_view::npos) return form;
  }
  return nullptr;
}

std::string AllForms() {
  std::string usages;
  for (const Form* form : kForms) {
    usages.append(usages.empty() ? "" : ", ").append(form->usage);
  }
  return usages;
}

// Takes a last k, m or b off `text`, and returns the power of 1000 it means.
uint64_t TakeMultiplier(std::string_view* text) {
  constexpr uint64_t kMultipliers[] = {1000, 1000000, 1000000000};
  const size_t unit = text->empty()
                          ? std::string_view::npos
                          : std::string_view("kmb").find(text->back());
  if (unit == std::string_view::npos) return 1;
  text->remove_suffix(1);
  return kMultipliers[unit];
}

std::optional<uint64_t> ParseBound(std::string_view text) {
  text = Trim(text);
  const uint64_t multiplier = TakeMultiplier(&text);
  const std::optional<uint64_t> number = ParseUnsigned(text);
  if (!number || *number > Distribution::kMaxValue / multiplier) {
    return std::nullopt;
  }
  return *number * multiplier;
}

std::string NotABound(std::string_view text) {
  return Quote(Trim(text)) +
         " is not a whole number from 0 to 2^53, such as 500, 10k, 2m or 1b";
}

std::optional<double> ParseScaled(std::string_view text) {
  const auto multiplier = static_cast<double>(TakeMultiplier(&text));
  const std::optional<double> number = ParseNumber(text);
  if (!number || std::abs(*number) > 1e18) return std::nullopt;
  return *number * multiplier;
}

// From 0 up to, but not including, 1.
double UnitDraw(std::mt19937_64* random) {
  return static_cast<double>((*random)() >> 11) * 0x1p-53;
}

}  // namespace

std::optional<double> ParseNumber(std::string_view text) {
  text = Trim(text);
  double number = 0;
  const char* const end = text.data() + text.size();
  const auto [stop, error] = std::from_chars(text.data(), end, number);
  if (error != std::errc() || stop != end || !std::isfinite(number)) {
    return std::nullopt;
  }
  return number;
}

std::optional<Distribution> Distribution::Parse(std::string_view text,
                                                std::string* error) {
  Distribution distribution;
  const std::string fault = text.size() > kMaxText
                                ? "it has over 256 characters"
                                : distribution.Read(ToLower(Trim(text)));
  if (fault.empty()) return distribution;
  *error = Quote(text) + " is not a distribution: " + fault;
  return std::nullopt;
}

std::string Distribution::Read(std::string_view text) {
  inverted_ = !text.empty() && text.front() == '~';
  if (inverted_) text.remove_prefix(1);
  const size_t open = text.find('(');
  const Form* const form = FormNamed(Trim(text.substr(0, open)));
  if (form == nullptr) return "the forms are " + AllForms();

  Arguments arguments;
  if (open != std::string_view::npos && text.back() == ')') {
    for (size_t start = open + 1; start < text.size();) {
      const size_t end = std::min(text.find(',', start), text.size() - 1);
      arguments.push_back(Trim(text.substr(start, end - start)));
      start = end + 1;
    }
  }
  if (arguments.size() < form->least_arguments ||
      arguments.size() > form->most_arguments) {
    return "expected " + std::string(form->usage);
  }
  if (form == &kFixedForm) {
    const std::optional<uint64_t> value = ParseBound(arguments[0]);
    min_ = max_ = value.value_or(0);
    return value ? "" : NotABound(arguments[0]);
  }
  std::string fault = ReadRange(arguments[0]);
  if (!fault.empty() || form == &kUniformForm) return fault;
  return form == &kGaussianForm ? ReadGaussian(arguments)
                                : ReadWeibull(arguments);
}

std::string Distribution::ReadRange(std::string_view text) {
  const size_t dots = text.find("..");
  if (dots == std::string_view::npos) {
    return Quote(text) + " is not a range such as 1..1000";
  }
  const std::optional<uint64_t> low = ParseBound(text.substr(0, dots));
  const std::optional<uint64_t> high = ParseBound(text.substr(dots + 2));
  if (!low) return NotABound(text.substr(0, dots));
  if (!high) return NotABound(text.substr(dots + 2));
  min_ = *low;
  max_ = *high;
  return min_ <= max_ ? "" : "the range ends before it begins";
}

// An exponential distribution is the Weibull of shape 1.
std::string Distribution::ReadWeibull(const Arguments& arguments) {
  kind_ = Kind::kWeibull;
  if (arguments.size() > 1) {
    shape_ = ParseNumber(arguments[1]).value_or(0);
    if (shape_ <= 0) return "the shape must be a number above 0";
  }
  if (arguments.size() > 2) {
    quanta_ = ParseBound(arguments[2]).value_or(0);
    if (quanta_ == 0 || quanta_ > kMaxQuanta) {
      return "the quanta must be a whole number from 1 to 1m";
    }
  }
  return "";
}

std::string Distribution::ReadGaussian(const Arguments& arguments) {
  kind_ = Kind::kGaussian;
  const double spread =
      arguments.size() > 1 ? ParseScaled(arguments.back()).value_or(0) : 3;
  if (arguments.size() < 3) {
    mean_ = static_cast<double>(max_ - min_) / 2;
    if (spread <= 0) return "stdvrng must be a number above 0";
    deviation_ = mean_ / spread;
    return "";
  }
  const std::optional<double> mean = ParseScaled(arguments[1]);
  if (!mean) return "the mean must be a number";
  mean_ = *mean - static_cast<double>(min_);
  deviation_ = spread;
  return spread > 0 ? "" : "stdev must be a number above 0";
}

// Scaled as in OHC: of a range of n, one draw in sqrt(n) reaches the end.
double Distribution::WeibullQuantile(double probability) const {
  const auto range = static_cast<double>(max_ - min_);
  const double at_end = std::log(std::max(range, 2.0)) / 2;
  const double fraction =
      std::pow(-std::log1p(-probability) / at_end, 1 / shape_);
  return range * std::min(fraction, 1.0);
}

double Distribution::Offset(std::mt19937_64* random) const {
  if (kind_ == Kind::kGaussian) {
    return mean_ + 0.5 + deviation_ * std::normal_distribution<>()(*random);
  }
  if (quanta_ == 0) return WeibullQuantile(UnitDraw(random));
  // Quanta are equally likely, and uniform within.
  const auto quantum = static_cast<double>((*random)() % quanta_);
  const auto quanta = static_cast<double>(quanta_);
  const double low = WeibullQuantile(quantum / quanta);
  const double high = quantum + 1 < quanta
                          ? WeibullQuantile((quantum + 1) / quanta)
                          : static_cast<double>(max_ - min_) + 1;
  return low + (high - low) * UnitDraw(random);
}

uint64_t Distribution::Sample(std::mt19937_64* random) const {
  const uint64_t range = max_ - min_;
  uint64_t offset = 0;
  if (kind_ == Kind::kUniform) {
    offset = std::uniform_int_distribution<uint64_t>(0, range)(*random);
  } else if (const double drawn = Offset(random); drawn > 0) {
    offset = static_cast<uint64_t>(std::min(drawn, static_cast<double>(range)));
  }
  return inverted_ ? max_ - offset : min_ + offset;
}

}  // namespace talus::load
