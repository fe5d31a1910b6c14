// What talus_workloads's figures rest on.

#include <gtest/gtest.h>

#include <stdexcept>
#include <string>

#include "bench/workloads/arguments.h"
#include "bench/workloads/process.h"
#include "bench/workloads/workloads.h"

namespace talus::workloads {
namespace {

std::string FailureOf(const char* workload, const Settings& settings = {}) {
  try {
    Compare(ParseWorkload(workload), settings);
  } catch (const std::exception& error) {
    return error.what();
  }
  return {};
}

TEST(HarnessTest, RunsRepeatAndSettingsReachOnlyTheirCaches) {
  const Workload workload = ParseWorkload("blobs, cache=2, data=8, reads=8000");
  const Comparison first = Compare(workload, {});
  const Comparison again = Compare(workload, {});
  const Comparison halved = Compare(workload, {"", 0.5});
  const auto change = [&](const Comparison& other, CacheKind kind) {
    return other.of(kind).at("misses") / first.of(kind).at("misses");
  };
  // Charges follow malloc's rounding, and so vary a little from run to run.
  EXPECT_NEAR(change(again, CacheKind::kTalus), 1, 0.02);
  EXPECT_NEAR(change(halved, CacheKind::kTalus), 1, 0.02);
  for (const CacheKind peer : {CacheKind::kLru, CacheKind::kHyperClock}) {
    EXPECT_NEAR(change(again, peer), 1, 0.02);
    EXPECT_GT(change(halved, peer), 1.1);
  }
}

TEST(HarnessTest, TheRatioIsToTheBetterBuiltInCache) {
  Comparison comparison;
  comparison.figures = {Figures{{"misses", 2500}}, Figures{{"misses", 9000}},
                        Figures{{"misses", 1500}}};
  EXPECT_EQ(comparison.MissRatio(), 1.5);
}

TEST(HarnessTest, NamesTheCauseOfAFailure) {
  for (const auto& [said, part] :
       {std::pair(FailureOf("stack"), "no workload 'stack'"),
        std::pair(FailureOf("queue,hot=1"), "knobs are: backlog block"),
        std::pair(FailureOf("queue,cache=8M"), "cache: '8M' is not"),
        std::pair(FailureOf("queue,cache=nan"), "cache: 'nan' is not"),
        std::pair(FailureOf("reverse,keys=0"), "leave no row"),
        std::pair(FailureOf("queue", {"policy:mru"}), "'mru' is not one of")}) {
    EXPECT_NE(said.find(part), std::string::npos) << said;
  }
}

}  // namespace
}  // namespace talus::workloads
