// How a block cache keeps its memory within a capacity that changes.

#include <gtest/gtest.h>

#include <algorithm>
#include <functional>
#include <thread>
#include <utility>

#include "tests/engine/memory/cache_of_blocks.h"

namespace talus::test {
namespace {

double Share(size_t part, size_t whole) {
  return static_cast<double>(part) / static_cast<double>(whole);
}

// Fills a cache of 64 MiB, shrinks it, and gives the share of the hot blocks
// that it keeps.
double HotBlocksKept(size_t capacity,
                     const std::function<bool(uint64_t)>& is_hot) {
  constexpr uint64_t kBlocks = 14500;
  CacheOfBlocks cache(64 * kMiB);
  for (uint64_t id = 0; id < kBlocks; ++id) cache.Put(id);
  const auto read_hot = [&] {
    size_t hits = 0;
    for (uint64_t id = 0; id < kBlocks; ++id) {
      if (is_hot(id) && cache.Read(id)) ++hits;
    }
    return hits;
  };
  size_t hot = 0;
  for (int round = 0; round < 8; ++round) {
    hot = read_hot();
    cache.Fill(512 * kKiB);
  }
  cache->SetCapacity(capacity);
  EXPECT_LE(Share(cache->Stats().resident_bytes, capacity), 1.05);
  EXPECT_GE(Share(cache->usage(), capacity), 0.80);
  return Share(read_hot(), hot);
}

TEST(HousekeeperTest, AShrinkGivesUpTheChunksOfColdBlocks) {
  EXPECT_GE(
      HotBlocksKept(32 * kMiB, [](uint64_t id) { return id / 1000 % 3 == 0; }),
      0.97);
}

TEST(HousekeeperTest, AShrinkSparesHotBlocksAmongColdOnes) {
  EXPECT_GE(HotBlocksKept(32 * kMiB, [](uint64_t id) { return id % 13 == 0; }),
            0.97);
}

// The shrink stands still in its first eviction while another thread inserts.
TEST(HousekeeperTest, InsertsNeitherWaitForAShrinkNorDoItsWork) {
  CacheOfBlocks cache(64 * kMiB);
  cache.Fill(70 * kMiB);
  size_t disposed = 0;
  size_t most = 0;
  cache.on_dispose = [&] {
    if (disposed++ != 0) return;
    std::thread([&] {
      for (uint64_t id = 0; id < 1000; ++id) {
        const size_t before = disposed;
        cache.Put(id);
        most = std::max(most, disposed - before);
      }
    }).join();
  };
  cache->SetCapacity(8 * kMiB);
  EXPECT_GE(most, 1U);
  EXPECT_LE(most, 4U);
  EXPECT_EQ(cache->capacity(), 8 * kMiB);
  EXPECT_LE(cache->usage(), 8 * kMiB);
}

TEST(HousekeeperTest, ACacheResizedAThousandfoldIsLikeOneMadeAtThatSize) {
  for (const auto& [first, second] :
       {std::pair{64 * kKiB, 64 * kMiB}, std::pair{8192 * kMiB, 8 * kMiB}}) {
    CacheOfBlocks resized(first);
    resized.Fill(std::min(2 * first, 100 * kMiB));
    resized->SetCapacity(second);
    resized.Fill(3 * second);
    CacheOfBlocks fresh(second);
    fresh.Fill(3 * second);
    const BlockCacheStats ours = resized->Stats();
    const BlockCacheStats theirs = fresh->Stats();
    EXPECT_NEAR(Share(ours.entries, theirs.entries), 1, 0.01) << first;
    EXPECT_LE(Share(ours.resident_bytes, second), 1.05) << first;
    EXPECT_GE(Share(ours.usage, second), 0.97) << first;
  }
}

TEST(HousekeeperTest, ANearlyEmptyCacheTakesLittle) {
  if (kSanitizer) GTEST_SKIP() << "the sanitizer's own memory would count";
  const size_t before = ProcessBytes("RssAnon");
  std::vector<std::unique_ptr<CacheOfBlocks>> caches;
  for (int i = 0; i < 40; ++i) {
    caches.push_back(std::make_unique<CacheOfBlocks>(1024 * kMiB));
    caches.back()->Fill(50 * kKiB);
  }
  EXPECT_LE(ProcessBytes("RssAnon"),
            before + caches.size() * 128 * PageSource::PageSize());
}

TEST(HousekeeperTest, BlocksFollowObjectsIntoTheMemoryThatMallocKeeps) {
  constexpr size_t kCapacity = 16 * kMiB;
  CacheOfBlocks cache(kCapacity);
  cache.Fill(kCapacity / 2, /*in_malloc=*/true);
  cache.Fill(kCapacity / 2);
  EXPECT_EQ(cache->heap()->Stats().large_bytes, 0U);
  cache->EraseUnpinned();
  cache.Fill(2 * kCapacity);
  const HeapStats stats = cache->heap()->Stats();
  EXPECT_NEAR(Share(stats.large_bytes, kCapacity), 0.48, 0.04);
  EXPECT_LE(Share(stats.resident_bytes, kCapacity), 1.05);
  EXPECT_GE(Share(cache->usage(), kCapacity), 0.96);
}

}  // namespace
}  // namespace talus::test
