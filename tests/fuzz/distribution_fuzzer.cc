#include "bench/load/distribution.h"
#include "tests/fuzz/fuzzer.h"

namespace talus::fuzz {

void FuzzOne(std::string_view input) {
  using load::Distribution;
  std::string error;
  const auto distribution = Distribution::Parse(input, &error);
  if (!distribution) {
    return Expect(!error.empty() && error.size() < 2000,
                  "a refusal has a short cause");
  }
  Expect(input.size() <= Distribution::kMaxText &&
             distribution->max() <= Distribution::kMaxValue,
         "what is past a limit is refused");
  std::mt19937_64 random(input.size());
  for (int i = 0; i < 20; ++i) {
    const uint64_t sample = distribution->Sample(&random);
    Expect(sample >= distribution->min() && sample <= distribution->max(),
           "samples lie in the range");
  }
}

std::vector<std::string> Seeds() {
  return {"fixed(512)",           "UNIFORM(1..10000)",
          "~exp(1..1000)",        "extreme(1..1000,2)",
          "weibull(0..9,0.5)",    "qextreme(1..1000,2,10)",
          "gaussian(1..100,2.5)", "~ norm( 1 .. 100 , 50 , 1e1 )"};
}

}  // namespace talus::fuzz
