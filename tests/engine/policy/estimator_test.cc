#include <gtest/gtest.h>

#include <thread>
#include <vector>

#include "tests/engine/policy/read_through_cache.h"

namespace talus {
namespace {

BlockCacheOptions Estimating(size_t capacity) {
  BlockCacheOptions options = ReadThroughCache::Options(capacity);
  options.estimate = true;
  return options;
}

// Skewed enough to hit, and flat enough for the size to matter.
double ReadMixture(ReadThroughCache* cache, int reads, uint64_t seed = 1) {
  Draws draws(seed);
  return cache->HitRatio(reads, [&] {
    return TestBlock{draws.Uniform(2) == 0 ? draws.Skewed(100000)
                                           : draws.Uniform(12000)};
  });
}

TEST(EstimatorTest, IsWithinThreePointsOfRealRuns) {
  constexpr int kReads = 60000;
  ReadThroughCache cache(Estimating(6000));
  ReadMixture(&cache, kReads);
  const BlockCacheStats stats = cache.engine().Stats();
  std::vector<size_t> capacities;
  for (const BlockCacheStats::Estimate& estimate : stats.estimates) {
    ReadThroughCache real(estimate.capacity);
    EXPECT_NEAR(100 * estimate.hit_ratio, ReadMixture(&real, kReads), 3)
        << estimate.scale;
    capacities.push_back(estimate.capacity);
  }
  EXPECT_EQ(capacities, (std::vector<size_t>{1500, 3000, 6000, 12000, 24000}));
}

TEST(EstimatorTest, SeesWhatAFullyCachedWorkloadWouldLose) {
  ReadThroughCache cache(Estimating(1000));
  Draws draws;
  cache.HitRatio(40000, [&] { return TestBlock{draws.Uniform(900)}; });
  const BlockCacheStats stats = cache.engine().Stats();
  ASSERT_EQ(stats.estimates.size(), 5U);
  EXPECT_NEAR(stats.estimates[0].hit_ratio, 250.0 / 900, 0.03);
  EXPECT_NEAR(stats.estimates[1].hit_ratio, 500.0 / 900, 0.03);
  EXPECT_NEAR(stats.estimates[4].hit_ratio, 1 - 900.0 / 40000, 0.01);
}

TEST(EstimatorTest, IsEmptyWhenOffAndBeforeAnyLookup) {
  ReadThroughCache off(1000);
  off.Read({1});
  EXPECT_TRUE(off.engine().Stats().estimates.empty());
  ReadThroughCache on(Estimating(1000));
  EXPECT_TRUE(on.engine().Stats().estimates.empty());
}

TEST(EstimatorTest, TakesASmallCountedShareOfTheCapacity) {
  constexpr size_t kCapacity = size_t{8} << 20;
  std::vector<BlockCacheStats> stats;
  for (const bool estimate : {false, true}) {
    BlockCacheOptions options = Estimating(kCapacity);
    options.charge_metadata = true;
    options.estimate = estimate;
    ReadThroughCache cache(options);
    cache.ReadRun({0, 1, 4096}, 10000);
    stats.push_back(cache.engine().Stats());
  }
  const size_t lost = stats[0].usage - stats[1].usage;
  EXPECT_GT(lost, kCapacity / 100);
  EXPECT_LT(lost, kCapacity / 20);
}

TEST(EstimatorTest, SurvivesThreadsAndChangesOfCapacity) {
  ReadThroughCache cache(Estimating(5000));
  std::thread other([&] { ReadMixture(&cache, 10000, 2); });
  for (const size_t capacity : {0, 100000, 1, 3000, 20000}) {
    cache.engine().SetCapacity(capacity);
    ReadMixture(&cache, 2000);
    for (const auto& estimate : cache.engine().Stats().estimates) {
      EXPECT_TRUE(estimate.hit_ratio >= 0 && estimate.hit_ratio <= 1);
    }
  }
  other.join();
}

}  // namespace
}  // namespace talus
