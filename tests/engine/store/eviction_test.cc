// What each policy keeps, and what that costs in memory and copying.

#include <algorithm>
#include <cmath>
#include <random>
#include <vector>

#include "engine/memory/page_source.h"
#include "tests/engine/store/store_testing.h"

namespace talus::store_testing {
namespace {

class StoreEvictionTest : public BothLayouts {
 protected:
  static bool Use(Store* store, uint64_t number) {
    if (store->Touch(KeyOf(number))) return true;
    Fill(store, number, number + 1, size());
    return false;
  }

  static uint64_t Skewed(std::mt19937_64* random) {
    return static_cast<uint64_t>(
        20000 * std::pow(std::generate_canonical<double, 53>(*random), 4));
  }
};
INSTANTIATE_TEST_SUITE_P(Store, StoreEvictionTest,
                         testing::Values(kChunked, kSingle));

TEST_P(StoreEvictionTest, LruKeepsWhatIsUsedButNotWhatIsPeekedAt) {
  const auto store = Open(Holding(2000, EvictionPolicy::kLru));
  Fill(store.get(), 0, 1000, size());
  for (uint64_t next = 1000; next < 7000; next += 300) {
    for (uint64_t i = 0; i < 800; ++i) ASSERT_TRUE(store->Touch(KeyOf(i)));
    for (uint64_t i = 850; i < 1000; ++i) store->Peek(KeyOf(i));
    Fill(store.get(), next, next + 300, size());
  }
  EXPECT_EQ(CountPresent(store.get(), 850, 5000), 0U);
  EXPECT_EQ(CountPresent(store.get(), 6600, 7000), 400U);
}

TEST(StoreReclaimTest, PutsShareTheWorkOfEmptyingAChunk) {
  StoreOptions options = Sized(32 * kMiB);
  size_t evictions = 0;
  options.listener = [&](const StoreEvent& event) {
    evictions += event.kind == StoreEvent::Kind::kEvict ? 1 : 0;
  };
  const auto store = Open(options);
  // A chunk holds about 150 of these.
  constexpr uint64_t kPuts = 300000;
  size_t long_puts = 0;
  for (uint64_t i = 0; i < kPuts; ++i) {
    const size_t before = evictions;
    Fill(store.get(), i, i + 1, 200);
    long_puts += evictions - before > 16 ? 1 : 0;
  }
  EXPECT_GT(evictions, kPuts / 2);
  EXPECT_LT(long_puts, evictions / 2000);
  EXPECT_GT(store->Stats().entry_bytes, 27 * kMiB);

  // A put that is refused needs no room.
  for (uint64_t i = kPuts; i < kPuts + 1000; ++i) {
    Fill(store.get(), i, i + 1, 200);
    const size_t before = evictions;
    ASSERT_EQ(store->PutIfAbsent(KeyOf(i), "other").code(), StoreCode::kExists);
    ASSERT_EQ(evictions, before);
  }
}

TEST_P(StoreEvictionTest, CompactionKeepsTheOrder) {
  const auto store = Open(Holding(4000, EvictionPolicy::kLru));
  for (uint64_t i = 0; i < 12000; ++i) {
    Fill(store.get(), i, i + 1, size());
    if (i % 2 == 1 && i > 500) store->Remove(KeyOf(i - 500));
  }
  EXPECT_GT(store->size(), 3000U);
  EXPECT_LT(CountPresent(store.get(), 0, 3000), 150U);
  EXPECT_GT(CountPresent(store.get(), 7000, 11000), 1900U);
}

TEST_P(StoreEvictionTest, TinyLfuKeepsAHotSetThroughAScan) {
  const auto store = Open(Holding(2000));
  for (uint64_t i = 0; i < 4000; ++i) Use(store.get(), i % 1000);
  Fill(store.get(), 1000, 11000, size());
  EXPECT_GT(CountPresent(store.get(), 0, 1000), 950U);
  EXPECT_GT(store->Stats().rejections, 8000U);
}

TEST_P(StoreEvictionTest, TinyLfuTakesInANewHotSet) {
  const auto store = Open(Holding(2000));
  for (uint64_t i = 0; i < 8000; ++i) Use(store.get(), i % 2000);
  for (uint64_t i = 0; i < 7000; ++i) Use(store.get(), 5000 + i % 1400);
  EXPECT_GT(CountPresent(store.get(), 5000, 6400), 1300U);
}

TEST_P(StoreEvictionTest, TinyLfuHitsMoreThanLruOnSkewedKeys) {
  const auto hits = [](EvictionPolicy policy, bool asks) {
    const auto store = Open(Holding(1500, policy));
    std::mt19937_64 random(1);
    size_t count = 0;
    for (int i = 0; i < 25000; ++i) {
      const uint64_t number = Skewed(&random);
      if (store->Touch(KeyOf(number))) {
        ++count;
      } else if (!asks || store->Admits(KeyOf(number))) {
        store->Put(KeyOf(number), ValueOf(number, size()), {{}, asks});
      }
    }
    return static_cast<double>(count);
  };
  const double lru = hits(EvictionPolicy::kLru, false);
  EXPECT_GT(hits(EvictionPolicy::kWTinyLfu, false), 1.03 * lru);
  EXPECT_GT(hits(EvictionPolicy::kWTinyLfu, true), 1.03 * lru);
}

TEST_P(StoreEvictionTest, AdmitsRefusesStrangersOnlyWhenFull) {
  const auto store = Open(Holding(1000));
  EXPECT_TRUE(store->Admits("first"));
  for (uint64_t i = 0; i < 3000; ++i) Use(store.get(), i % 1500);
  size_t strangers = 0;
  size_t regulars = 0;
  for (uint64_t i = 5000; i < 5100; ++i) {
    strangers += store->Admits(KeyOf(i)) ? 1 : 0;
  }
  for (uint64_t i = 5080; i < 5100; ++i) {
    regulars += store->Admits(KeyOf(i), true) ? 1 : 0;
  }
  EXPECT_LT(strangers, 20U);
  EXPECT_GT(regulars, 17U);
}

TEST_P(StoreEvictionTest, NoneRefusesWhatDoesNotFitAndReusesDeadSpace) {
  const auto store = Open(Holding(2000, EvictionPolicy::kNone));
  uint64_t end = 1000;
  while (store->Put(KeyOf(end), ValueOf(end, size())).ok()) ++end;
  EXPECT_GT(end - 1000, 1500U);
  EXPECT_TRUE(Fails(store->Put("key1000", std::string(3 * size(), 'x')),
                    StoreCode::kFull, "full"));
  EXPECT_EQ(Peeked(store.get(), "key1000"), ValueOf(1000, size()));

  // Tables grow by the page, and churn can tip one over.
  for (size_t room = 0; room < 2 * PageSource::PageSize(); room += size())
    store->Remove(KeyOf(--end));
  std::mt19937_64 random(1);
  for (int i = 0; i < 3000; ++i) {
    const uint64_t number = 1000 + random() % (end - 1000);
    if (i % 2 == 0) store->Remove(KeyOf(number));
    ASSERT_NO_FATAL_FAILURE(Fill(store.get(), number, number + 1, size()));
    ASSERT_LE(store->usage(), store->capacity());
  }
  store->SetCapacity(store->capacity() / 2);
  EXPECT_EQ(CountPresent(store.get(), 1000, end), end - 1000);
  EXPECT_EQ(store->Put("more", ValueOf(0, size())).code(), StoreCode::kFull);
}

TEST_P(StoreEvictionTest, MarksCleanUpInBatches) {
  StoreOptions options = Holding(2000, EvictionPolicy::kLru);
  options.cleanup_start_free = 0.1;
  options.cleanup_stop_free = 0.4;
  const auto store = Open(options);
  size_t batches = 0;
  for (uint64_t i = 0; i < 4000; ++i) {
    const size_t before = store->size();
    Fill(store.get(), i, i + 1, size());
    ASSERT_LE(store->usage(), options.capacity * 9 / 10);
    if (store->size() > before) continue;
    ++batches;
    ASSERT_LE(store->usage(), options.capacity * 6 / 10);
  }
  EXPECT_GE(batches, 3U);
  EXPECT_LE(batches, 6U);
}

TEST_P(StoreEvictionTest, TheHottestComeFirst) {
  for (const auto policy : {EvictionPolicy::kWTinyLfu, EvictionPolicy::kLru,
                            EvictionPolicy::kNone}) {
    const auto store = Open(Holding(1000, policy));
    Fill(store.get(), 0, 500, size());
    for (uint64_t i = 1; i <= 5; ++i) {
      for (uint64_t use = 0; use < i; ++use) store->Touch(KeyOf(i * 70));
    }
    std::vector<std::string> keys;
    store->ForEachHottest(4, [&](std::string_view key, std::string_view) {
      keys.emplace_back(key);
      return true;
    });
    EXPECT_EQ(keys, (std::vector<std::string>{"key350", "key280", "key210",
                                              "key140"}));
  }
}

TEST(StoreCapacityTest, AnEntryLargerThanASegmentsShareIsCached) {
  for (const auto policy : {EvictionPolicy::kWTinyLfu, EvictionPolicy::kLru}) {
    StoreOptions options = Sized(4 * kMiB, policy);
    options.segments = 8;
    const auto store = Open(options);
    Fill(store.get(), 1, 5000, 1000);
    Fill(store.get(), 0, 1, 2 * kMiB);
    for (uint64_t i = 5000; i < 10000; ++i) {
      ASSERT_TRUE(store->Touch("key0")) << i;
      ASSERT_LE(store->usage(), options.capacity);
      Fill(store.get(), i, i + 1, 1000);
    }
    for (const auto& segment : store->Stats().segments) {
      EXPECT_GT(segment.entries, 50U);
    }
  }
}

TEST(StoreCapacityTest, AScanOfHugeEntriesSparesMostOfAHotSet) {
  StoreOptions options = Sized(8 * kMiB);
  options.segments = 8;
  const auto store = Open(options);
  for (int pass = 0; pass < 3; ++pass) Fill(store.get(), 0, 5000, 1000);
  Fill(store.get(), 5000, 5060, kMiB / 2);
  EXPECT_GT(CountPresent(store.get(), 0, 5000), 4000U);
}

TEST(StoreCapacityTest, APutCopiesLittleEvenIfNearlyAllIsHot) {
  StoreOptions options = Sized(2 * kMiB, EvictionPolicy::kLru);
  options.chunk_size = 4 * kKiB;
  const auto store = Open(options);
  Fill(store.get(), 0, 10000, 200);
  for (uint64_t i = 0; i < 10000; ++i) {
    if (i % 5 != 0) store->Touch(KeyOf(i));
  }
  uint64_t moved = 0;
  for (uint64_t i = 10000; i < 10200; ++i) {
    Fill(store.get(), i, i + 1, 200);
    const uint64_t before = std::exchange(moved, store->Stats().moved_bytes);
    ASSERT_LE(moved - before, 24 * options.chunk_size);
  }
  EXPECT_GT(moved, 0U);
}

TEST(StoreCapacityTest, RewritingAFewKeysTakesLittleMemory) {
  const auto store = Open(Sized(32 * kMiB));
  for (uint64_t i = 0; i < 10000; ++i) {
    Fill(store.get(), 0, 1, 2000);
    if (i % 10 == 0) Fill(store.get(), i, i + 1, 10);
  }
  EXPECT_LT(store->usage(), 2 * kMiB);
}

TEST(StoreCapacityTest, MemoryFollowsTheCapacity) {
  const auto store = Open(Sized(16 * kMiB));
  uint64_t next = 0;
  for (const size_t capacity : {16 * kMiB, 4 * kMiB, 12 * kMiB}) {
    store->SetCapacity(capacity);
    EXPECT_LE(store->Stats().resident_bytes, capacity * 115 / 100);
    for (const size_t size : {2000, 30000}) {
      const uint64_t first = std::exchange(next, next + 2 * capacity / size);
      Fill(store.get(), first, next, size);
      const StoreStats stats = store->Stats();
      EXPECT_LE(stats.resident_bytes, capacity * 110 / 100);
      EXPECT_GE(stats.entry_bytes, capacity * 75 / 100);
    }
  }
  for (const auto& [key, value] : ContentsOf(store.get())) {
    ASSERT_EQ(value, ValueOf(std::stoull(key.substr(3)), value.size()));
  }
  store->SetCapacity(0);
  EXPECT_EQ(store->size(), 0U);
  EXPECT_LT(store->Stats().resident_bytes, kMiB);
}

// A heap extent holds few chunks of a small store, so they must pack it.
TEST(StoreCapacityTest, ChunksStrandLittleOfTheHeap) {
  const auto store = Open(Sized(3 * kMiB));
  Fill(store.get(), 0, 20000, 240);
  EXPECT_GT(store->usage(), 3 * kMiB * 94 / 100);
}

TEST(StoreCapacityTest, ASmallEntryCostsAtMost24Bytes) {
  constexpr size_t kEntries = 400000 / kSlowdown;
  StoreOptions options = Sized(32 * kMiB / kSlowdown);
  options.segments = 1;
  const auto store = Open(options);
  Fill(store.get(), 1000000000000, 1000000000000 + kEntries, 32);
  ASSERT_EQ(store->size(), kEntries);
  EXPECT_LE(store->Stats().resident_bytes, kEntries * (16 + 32 + 24));
}

}  // namespace
}  // namespace talus::store_testing
