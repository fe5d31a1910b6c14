// A thread costs nothing once it has ended, unless it left pins behind.

#include <set>

#include "tests/engine/cache/block_cache_fixture.h"

namespace talus {
namespace {

class Threads : public BlockCacheTest {
 protected:
  static constexpr size_t kCount = 300;

  void SetUp() override {
    Open(16 * kMiB, true);
    for (uint64_t i = 0; i < kCount; ++i) {
      Put(i, 100);
      ASSERT_TRUE(Read(i, 20));
    }
  }
};

TEST_F(Threads, LeaveTheirCountsAndNothingElse) {
  const size_t scanned = ThreadRecord::CountScanned();
  const BlockCacheStats before = cache_->Stats();
  {
    const Crowd crowd(kCount, [&](size_t i) { EXPECT_TRUE(Read(i)); });
    EXPECT_EQ(ThreadRecord::CountScanned(), scanned + kCount);
    EXPECT_GT(cache_->Stats().metadata_bytes, before.metadata_bytes);
  }
  EXPECT_EQ(ThreadRecord::CountScanned(), scanned);
  const BlockCacheStats after = cache_->Stats();
  EXPECT_EQ(after.metadata_bytes, before.metadata_bytes);
  EXPECT_EQ(after.kinds[0].hits, before.kinds[0].hits + kCount);
}

TEST_F(Threads, AreScannedOnlyUntilThePinsThatTheyLeftAreReleased) {
  if (!Fence::IsAsymmetric()) GTEST_SKIP() << "membarrier is not permitted";
  const size_t scanned = ThreadRecord::CountScanned();
  std::vector<Handle*> handles;
  {
    const Crowd crowd(kCount, [&](size_t i) {
      Handle* handle = cache_->Lookup(Key(i), 0);
      if (i % 100 == 99) {
        handles.push_back(handle);
      } else {
        cache_->Release(handle, false);
      }
    });
  }
  EXPECT_EQ(ThreadRecord::CountScanned(), scanned + 3);
  cache_->SetCapacity(0);
  ASSERT_EQ(cache_->entries(), 3U);
  EXPECT_EQ(cache_->PinnedUsage(), cache_->usage());
  for (size_t i = 0; i < 3; ++i) {
    EXPECT_EQ(ValueOf(handles[i]), 100 * i + 99);
    EXPECT_TRUE(cache_->Release(handles[i], false));
  }
  EXPECT_EQ(cache_->PinnedUsage(), 0U);
  EXPECT_EQ(ThreadRecord::CountScanned(), scanned);
}

TEST_F(Threads, HaveSmallDistinctNumbersInEveryGeneration) {
  for (int generation = 0; generation < 2; ++generation) {
    std::set<size_t> numbers = {ThreadRecord::Get()->number()};
    const Crowd crowd(kCount, [&](size_t i) {
      EXPECT_TRUE(Read(i));
      numbers.insert(ThreadRecord::Get()->number());
    });
    EXPECT_EQ(numbers.size(), kCount + 1);
    EXPECT_EQ(*numbers.rbegin(), kCount);
  }
}

TEST_F(Threads, MayEndWhileTheirCacheDoes) {
  for (int round = 0; round < 20; ++round) {
    auto crowd = std::make_unique<Crowd>(4, [&](size_t i) { Read(i); });
    std::thread ender([&] { crowd.reset(); });
    Open(kMiB);
    ender.join();
    EXPECT_EQ(cache_->Stats().kinds[0].misses, 0U);
  }
}

}  // namespace
}  // namespace talus
