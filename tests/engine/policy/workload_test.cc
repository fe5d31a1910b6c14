// What the policies achieve on generated traces, through a whole BlockCache.

#include <gtest/gtest.h>

#include <algorithm>
#include <list>
#include <unordered_map>

#include "tests/engine/policy/read_through_cache.h"

namespace talus {
namespace {

constexpr int kEntries = 1000;
constexpr uint64_t kCold = 1'000'000'000;  // From here, numbers are used once.
constexpr size_t kBlock = 4096;
constexpr size_t kMegabyte = size_t{1} << 20;

double WindowShare(ReadThroughCache* cache) {
  const BlockCacheStats stats = cache->engine().Stats();
  return static_cast<double>(stats.window_bytes) /
         static_cast<double>(stats.capacity);
}

// Each key is read twice, some hundreds of reads apart: LRU hits half.
class TwiceRead {
 public:
  TestBlock operator()() {
    ++step_;
    return {kCold + step_ / 2 - (step_ % 2 == 0 ? 0 : kEntries / 4)};
  }

 private:
  uint64_t step_ = kEntries;
};

TEST(TinyLfuTest, AScanOfTenCapacitiesCostsAHotSetUnderTwoPoints) {
  for (const bool interleaved : {false, true}) {
    ReadThroughCache cache(kEntries);
    Draws draws;
    const auto hot = [&] { return TestBlock{draws.Uniform(800)}; };
    cache.HitRatio(8000, hot);
    const double before = cache.HitRatio(2000, hot);
    double during = 0;
    for (uint64_t i = 0; i < 100; ++i) {
      cache.ReadRun({kCold + i * 100}, 100);
      if (interleaved) during += cache.HitRatio(20, hot) / 100;
    }
    if (interleaved) {
      EXPECT_GT(during, before - 2);
    }
    EXPECT_GT(cache.CountRun({0}, 800) / 8.0, before - 2) << interleaved;
  }
}

TEST(TinyLfuTest, RecoversWithinThreeCapacitiesOfMissesWhenAllHotKeysChange) {
  for (const bool skewed : {false, true}) {
    ReadThroughCache cache(kEntries);
    Draws draws;
    uint64_t base = 0;
    const auto hot = [&] {
      return TestBlock{base +
                       (skewed ? draws.Skewed(3000) : draws.Uniform(900))};
    };
    cache.HitRatio(30000, hot);
    const double before = cache.HitRatio(5000, hot);
    base = kCold;
    // The uniform set may stop missing sooner.
    for (int misses = 0, reads = 0; misses < 3 * kEntries && reads < 20000;
         ++reads) {
      misses += cache.Read(hot()) ? 0 : 1;
    }
    EXPECT_GT(cache.HitRatio(3000, hot), before - 5) << skewed;
  }
}

TEST(TinyLfuTest, KeysTouchedOnceFillAnEmptyCache) {
  ReadThroughCache cache(kEntries);
  cache.ReadRun({0}, kEntries);
  EXPECT_EQ(cache.CountRun({0}, kEntries), kEntries);
}

TEST(TinyLfuTest, AFourMegabyteFilterStaysInSixtyFourUnderChurn) {
  for (const Priority priority : {Priority::kHigh, Priority::kLow}) {
    ReadThroughCache cache(64 * kMegabyte);
    const TestBlock filter{0, 2, 4 * kMegabyte, priority};
    Draws draws;
    const auto data = [&] {
      return TestBlock{draws.Uniform(16000), 1, 4 * kBlock};
    };
    cache.HitRatio(6000, data);
    cache.Read(filter);
    cache.Read(filter);
    for (int i = 0; i < 20; ++i) {
      cache.HitRatio(1000, data);
      ASSERT_TRUE(cache.Has(filter)) << i;
    }
  }
}

TEST(TinyLfuTest, FollowsSwingsBetweenRecencyAndFrequency) {
  ReadThroughCache cache(kEntries);
  TwiceRead twice;
  const auto recency = [&] { return twice(); };
  Draws draws;
  uint64_t once = 2 * kCold;
  // A hot set that fits, amid as many keys that never return: at best 50%.
  const auto frequency = [&] {
    return TestBlock{draws.Uniform(2) == 0 ? draws.Uniform(900) : ++once};
  };
  for (int swing = 0; swing < 2; ++swing) {
    cache.HitRatio(10000, recency);
    EXPECT_GT(cache.HitRatio(4000, recency), 48.5) << swing;
    cache.HitRatio(30000, frequency);
    EXPECT_GT(cache.HitRatio(4000, frequency), 46) << swing;
    EXPECT_LT(WindowShare(&cache), 0.15);
  }
}

TEST(TinyLfuTest, AFixedWindowStaysPut) {
  BlockCacheOptions options = ReadThroughCache::Options(kEntries);
  options.window = 0.05;
  ReadThroughCache cache(options);
  cache.HitRatio(10000, TwiceRead());
  EXPECT_NEAR(WindowShare(&cache), 0.05, 0.005);
}

TEST(TinyLfuTest, KeepsMostOfALoopThatLruAlwaysMisses) {
  ReadThroughCache cache(kEntries);
  uint64_t step = 0;
  const auto loop = [&] { return TestBlock{step++ % 1500}; };
  cache.HitRatio(1500, loop);
  EXPECT_GT(cache.HitRatio(15000, loop), 60);
}

TEST(TinyLfuTest, KeepsMostOfALoopOfHighPriorityBlocks) {
  ReadThroughCache cache(kEntries);
  uint64_t step = 0;
  const auto loop = [&] {
    return TestBlock{step++ % 1200, 1, 1, Priority::kHigh};
  };
  cache.HitRatio(1200, loop);
  EXPECT_GT(cache.HitRatio(12000, loop), 78);
}

TEST(TinyLfuTest, ALoopJustOverTheCapacityDoesNotGrowTheWindow) {
  ReadThroughCache cache(kEntries);
  uint64_t step = 0;
  const auto loop = [&] { return TestBlock{step++ % 1040}; };
  cache.HitRatio(1040, loop);
  EXPECT_GT(cache.HitRatio(50000, loop), 92);
  EXPECT_LT(WindowShare(&cache), 0.1);
}

TEST(TinyLfuTest, LosesLittleToLruWhenBatchesAreFetchedAndThenUsed) {
  for (const int batch : {200, 400, 800}) {
    ReadThroughCache cache(kEntries);
    Draws draws;
    cache.HitRatio(20000, [&] { return TestBlock{draws.Skewed(20000)}; });
    int lost = 0;
    for (uint64_t job = 0; job < 40; ++job) {
      TestBlock block{kCold + job * batch};
      cache.ReadRun(block, batch);
      for (int i = 0; i < batch; ++i, ++block.number)
        lost += !cache.Read(block);
    }
    EXPECT_LT(lost, 2 * kEntries) << batch;
  }
}

TEST(TinyLfuTest, BurstsOnOneBlockAreNotPopularity) {
  ReadThroughCache cache(kEntries);
  for (int round = 0; round < 4; ++round) cache.ReadRun({0}, 900);
  for (uint64_t i = 0; i < 3000; ++i) {
    for (int key = 0; key < 12; ++key) cache.Read({kCold + i});
  }
  EXPECT_GT(cache.CountRun({0}, 900), 880);
}

TEST(TinyLfuTest, DeadHighPriorityBlocksYieldSoonToDataThatIsReused) {
  ReadThroughCache cache(kEntries);
  const TestBlock index{0, 2, 1, Priority::kHigh};
  cache.ReadRun(index, 500);
  Draws draws;
  const auto data = [&] { return TestBlock{draws.Uniform(900)}; };
  cache.HitRatio(12000, data);
  EXPECT_GT(cache.HitRatio(2000, data), 98);
}

TEST(TinyLfuTest, ACacheOfBottomPriorityAloneStillServesRecency) {
  ReadThroughCache cache(kEntries);
  TwiceRead twice;
  const auto blobs = [&] {
    TestBlock block = twice();
    block.priority = Priority::kBottom;
    return block;
  };
  cache.HitRatio(10000, blobs);
  EXPECT_GT(cache.HitRatio(4000, blobs), 48.5);
}

TEST(TinyLfuTest, BlocksOfADeletedFileGiveWayToFirstReads) {
  ReadThroughCache cache(kEntries);
  Draws draws;
  cache.HitRatio(20000, [&] { return TestBlock{draws.Uniform(1500), 1}; });
  for (uint64_t i = 0; i < 3 * kEntries / 2; ++i) {
    cache.Read({i, 2});
    cache.Read({draws.Uniform(20), 3});
  }
  EXPECT_LT(cache.CountRun({0, 1}, 1500), kEntries / 20);
}

TEST(TinyLfuTest, AScanOfOtherFilesDoesNotPassForADeletion) {
  ReadThroughCache cache(kEntries);
  Draws draws;
  cache.HitRatio(20000, [&] { return TestBlock{draws.Uniform(800), 1}; });
  for (uint64_t file = 2; file < 22; ++file)
    cache.ReadRun({0, file}, kEntries / 2);
  EXPECT_GT(cache.CountRun({0, 1}, 800), 784);
}

TEST(TinyLfuTest, FirstReadsOfAHotFileDisplaceBlocksOfAColdOne) {
  ReadThroughCache cache(kEntries);
  Draws draws;
  uint64_t once = kCold;
  cache.ReadRun({0, 1}, kEntries);
  // Each block of the hot file has one reader after another, far apart.
  int misses = 0;
  for (int i = 0; i < 6000; ++i) {
    cache.Read({++once, 1});
    cache.Read({draws.Uniform(20), 2});
    cache.Read({draws.Uniform(20), 2});
    misses += cache.Read({20 + draws.Uniform(700), 2}) ? 0 : 1;
  }
  // Without the file's record, each of the 700 would have to miss twice.
  EXPECT_LT(misses, 1000);
}

TEST(TinyLfuTest, LargeBlocksReadOnceLeaveAHotSetAlone) {
  for (const size_t blocks : {size_t{8}, size_t{100}}) {
    ReadThroughCache cache(kEntries * kBlock);
    Draws draws;
    const auto hot = [&] { return TestBlock{draws.Uniform(950), 1, kBlock}; };
    cache.HitRatio(10000, hot);
    double ratio = 0;
    for (uint64_t i = 0; i < 200; ++i) {
      cache.Read({kCold + i, 1, blocks * kBlock});
      ratio += cache.HitRatio(25, hot) / 200;
    }
    EXPECT_GT(ratio, 98) << blocks;
  }
}

TEST(TinyLfuTest, ALargeBlockThatIsReadOftenGetsIn) {
  ReadThroughCache cache(kEntries * kBlock);
  Draws draws;
  const auto hot = [&] {
    return TestBlock{draws.Uniform(kEntries), 1, kBlock};
  };
  cache.HitRatio(20000, hot);
  const TestBlock large{kCold, 1, 200 * kBlock};
  int misses = 0;
  for (int i = 0; i < 100; ++i) {
    misses += cache.Read(large) ? 0 : 1;
    cache.HitRatio(50, hot);
  }
  EXPECT_GT(misses, 1);
  // One for each count, and a few for contests that it loses on a tie.
  EXPECT_LE(misses, 15 + 3);
}

class PriorityTest : public testing::TestWithParam<EvictionPolicy> {};

TEST_P(PriorityTest, HighSurvivesChurn) {
  ReadThroughCache cache(kEntries, GetParam());
  const TestBlock index{0, 2, 1, Priority::kHigh};
  cache.ReadRun(index, 200);
  cache.ReadRun({kCold}, 5 * kEntries);
  EXPECT_EQ(cache.CountRun(index, 200), 200);
}

TEST_P(PriorityTest, HighThatIsNeverReadLeaves) {
  ReadThroughCache cache(kEntries, GetParam());
  const TestBlock index{0, 2, 1, Priority::kHigh};
  cache.ReadRun(index, 200);
  Draws draws;
  cache.HitRatio(40 * kEntries, [&] { return TestBlock{draws.Uniform(3000)}; });
  EXPECT_EQ(cache.CountRun(index, 200), 0);
}

TEST_P(PriorityTest, HighCannotShutDataOut) {
  ReadThroughCache cache(kEntries, GetParam());
  Draws draws;
  int hits = 0;
  for (uint64_t i = 0; i < 5000; ++i) {
    cache.Read({i, 2, 1, Priority::kHigh});
    hits += cache.Read({draws.Uniform(100)}) ? 1 : 0;
  }
  EXPECT_GT(hits, 4700);
}

TEST_P(PriorityTest, BottomGivesWayAndDisplacesNothing) {
  ReadThroughCache cache(kEntries, GetParam());
  const TestBlock blob{0, 2, 1, Priority::kBottom};
  cache.ReadRun({0}, 500);
  cache.ReadRun(blob, 500);
  // W-TinyLFU turns away the blocks that tie with one of their own priority.
  cache.ReadRun({500}, 1000);
  EXPECT_LE(cache.CountRun(blob, 500), 2);
  cache.ReadRun({kCold, 2, 1, Priority::kBottom}, 3 * kEntries);
  EXPECT_GT(cache.CountRun({0}, 1500), 970);
}

INSTANTIATE_TEST_SUITE_P(Policies, PriorityTest,
                         testing::Values(EvictionPolicy::kWTinyLfu,
                                         EvictionPolicy::kLru));

TEST(LruPolicyTest, HitsAsOftenAsExactLru) {
  ReadThroughCache cache(kEntries, EvictionPolicy::kLru);
  std::list<uint64_t> order;
  std::unordered_map<uint64_t, std::list<uint64_t>::iterator> places;
  Draws draws;
  constexpr int kReads = 30000;
  int exact_hits = 0;
  const double ratio = cache.HitRatio(kReads, [&] {
    const uint64_t number = draws.Skewed(20000);
    if (const auto place = places.find(number); place != places.end()) {
      ++exact_hits;
      order.erase(place->second);
    } else if (order.size() == kEntries) {
      places.erase(order.front());
      order.pop_front();
    }
    places[number] = order.insert(order.end(), number);
    return TestBlock{number};
  });
  EXPECT_NEAR(ratio, 100.0 * exact_hits / kReads, 0.5);
}

}  // namespace
}  // namespace talus
