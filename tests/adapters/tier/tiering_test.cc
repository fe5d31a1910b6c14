// The Talus primary in alias of its own secondary, and of RocksDB's.

#include <rocksdb/perf_context.h>
#include <rocksdb/statistics.h>

#include <map>
#include <thread>
#include <vector>

#include "tests/adapters/tier/tier_fixture.h"

namespace talus::test {
namespace {

enum class Lower : uint8_t { kOwn, kOwnAsForeign, kRocksDbs };

class TieringTest : public TierTest, public testing::WithParamInterface<Lower> {
 protected:
  static TierOptions LowerTier(size_t capacity) {
    if (GetParam() == Lower::kOwn) return Behind(capacity);
    if (GetParam() == Lower::kOwnAsForeign) {
      BlockStoreOptions options;
      options.capacity = capacity;
      return Behind(OpenSecondary(options));
    }
    rdb::CompressedSecondaryCacheOptions options;
    options.capacity = capacity;
    return Behind(options.MakeSharedSecondaryCache());
  }

  // Every secondary takes a block that was read again.
  void PutBelow(const std::string& key, const std::string& bytes,
                const ItemHelper* helper = TierBlock::Helper()) {
    PutBytes(cache(), key, bytes, helper);
    ASSERT_TRUE(GetBytes(cache(), key, helper));
    EvictAll(cache());
    ASSERT_EQ(cache_->GetOccupancyCount(), 0U);
  }
  Cache* cache() const { return cache_.get(); }

  std::shared_ptr<TalusCache> cache_ = OpenTiered(kMiB, LowerTier(4 * kMiB));
};

TEST_P(TieringTest, HoldsMoreThanThePrimary) {
  // RocksDB's secondary takes a block the second time that it is offered.
  for (int round = 0; round < 3; ++round) ReadBlocks(cache(), 0, 1000);
  EXPECT_GT(FindBlocks(cache(), 0, 1000), 950U);
  EXPECT_LE(cache_->GetUsage(), kMiB);
  const SecondaryStats stats = *cache_->GetTierStats().secondary;
  EXPECT_GT(stats.hits, 700U);
  EXPECT_GE(stats.misses, 1000U);
  EXPECT_GT(stats.inserts, 700U);
  size_t capacity = 0;
  ASSERT_TRUE(cache_->GetSecondaryCacheCapacity(capacity).ok());
  EXPECT_EQ(capacity, 4 * kMiB);
}

TEST_P(TieringTest, PromotesIntoItsOwnSegmentsAndCountsIt) {
  const ItemHelper* helper =
      TierBlock::Helper(rdb::CacheEntryRole::kIndexBlock);
  PutBelow(BlockKey(1), BytesOf(1), helper);
  EXPECT_EQ(cache_->Lookup(BlockKey(1)), nullptr) << "it needs a helper";

  const auto stats = rdb::CreateDBStatistics();
  rdb::get_perf_context()->Reset();
  TierContext context;
  Handle* handle = cache_->Lookup(BlockKey(1), helper, &context,
                                  Cache::Priority::HIGH, stats.get());
  ASSERT_NE(handle, nullptr);
  EXPECT_EQ(BytesIn(cache(), handle), BytesOf(1));
  EXPECT_TRUE(
      cache_->engine().heap()->Contains(BytesIn(cache(), handle).data()));
  EXPECT_EQ(cache_->engine().Stats().uncached_bytes, 0U);
  EXPECT_EQ(cache_->GetCacheItemHelper(handle), helper);
  EXPECT_EQ(cache_->GetCharge(handle), kTierBlockBytes + sizeof(TierBlock));
  cache_->Release(handle);

  EXPECT_TRUE(GetBytes(cache(), BlockKey(1), helper, stats.get()));
  EXPECT_EQ(stats->getTickerCount(rdb::SECONDARY_CACHE_HITS), 1U);
  EXPECT_EQ(stats->getTickerCount(rdb::SECONDARY_CACHE_INDEX_HITS), 1U);
  EXPECT_EQ(stats->getTickerCount(rdb::SECONDARY_CACHE_DATA_HITS), 0U);
  EXPECT_EQ(rdb::get_perf_context()->secondary_cache_hit_count, 1U);
  EXPECT_EQ(rdb::get_perf_context()->block_cache_real_handle_count, 1U);
}

TEST_P(TieringTest, AsynchronousLookupsReachBothTiers) {
  PutBelow(BlockKey(0), BytesOf(0));
  PutBlocks(cache(), 1, 2);
  const std::string keys[] = {BlockKey(0), BlockKey(1), BlockKey(2)};
  TierContext context;
  Cache::AsyncLookupHandle lookups[3];
  for (int i = 0; i < 3; ++i) {
    lookups[i].key = keys[i];
    lookups[i].helper = TierBlock::Helper();
    lookups[i].create_context = &context;
    cache_->StartAsyncLookup(lookups[i]);
  }
  cache_->WaitAll(lookups, 3);
  for (int i = 0; i < 2; ++i) {
    ASSERT_NE(lookups[i].Result(), nullptr);
    EXPECT_EQ(BytesIn(cache(), lookups[i].Result()), BytesOf(i));
    cache_->Release(lookups[i].Result());
  }
  EXPECT_EQ(lookups[2].Result(), nullptr);
}

TEST_P(TieringTest, EraseAndOverwriteReachTheSecondary) {
  PutBelow(BlockKey(1), "erased");
  cache_->Erase(BlockKey(1));
  EXPECT_FALSE(GetBytes(cache(), BlockKey(1)));

  // The new value cannot follow the old one down.
  PutBelow(BlockKey(1), "overwritten");
  PutBytes(cache(), BlockKey(1), "new",
           TierBlock::Helper()->without_secondary_compat);
  EvictAll(cache());
  EXPECT_FALSE(GetBytes(cache(), BlockKey(1)));

  PutBelow(BlockKey(1), "uncached");
  ASSERT_TRUE(GetBytes(cache(), BlockKey(1)));
  EXPECT_TRUE(cache_->Release(cache_->Lookup(BlockKey(1)), true));
  EXPECT_FALSE(GetBytes(cache(), BlockKey(1)));
}

TEST_P(TieringTest, AValueEvictedByItsSuccessorDoesNotComeBack) {
  PutBytes(cache(), BlockKey(1), RowValue(1, 600 * kKiB));
  ASSERT_TRUE(GetBytes(cache(), BlockKey(1)));
  Handle* handle = nullptr;
  cache_->SetStrictCapacityLimit(true);
  ASSERT_TRUE(cache_
                  ->Insert(BlockKey(1), new TierBlock("new", nullptr),
                           TierBlock::Helper(), 600 * kKiB, &handle)
                  .ok());
  EXPECT_TRUE(cache_->Release(handle, /*erase_if_last_ref=*/true));
  EXPECT_FALSE(GetBytes(cache(), BlockKey(1)));
}

TEST_P(TieringTest, RandomCallsReturnOnlyTheLatestValue) {
  cache_ = OpenTiered(64 * kKiB, LowerTier(256 * kKiB));
  std::map<uint64_t, std::string> latest;
  Random random(7);
  for (uint64_t step = 0; step < (kSanitized ? 5000 : 20000); ++step) {
    const uint64_t block = random.Skewed(256);
    const std::string key =
        block % 5 == 0 ? std::to_string(block) : BlockKey(block);
    if (random.OneIn(20)) {
      cache_->Erase(key);
      latest.erase(block);
      continue;
    }
    if (!random.OneIn(10)) {
      if (const auto bytes = GetBytes(cache(), key)) {
        ASSERT_TRUE(latest.count(block) == 1 && *bytes == latest[block])
            << "step " << step;
        continue;
      }
    }
    latest[block] = RowValue(step, random.Between(16, 6000));
    PutBytes(cache(), key, latest[block]);
  }
  EXPECT_GT(cache_->GetTierStats().secondary->hits, 200U);
}

TEST_P(TieringTest, AnEvictionCallbackStillRunsAndMayTakeTheObject) {
  std::unique_ptr<TierBlock> taken;
  cache_->SetEvictionCallback([&](const rdb::Slice&, Handle* handle, bool) {
    taken.reset(static_cast<TierBlock*>(cache_->Value(handle)));
    return true;
  });
  PutBelow(BlockKey(1), BytesOf(1));
  ASSERT_NE(taken, nullptr);
  EXPECT_EQ(taken->bytes(), BytesOf(1));
  EXPECT_EQ(FindBlocks(cache(), 1, 2), 1U);
}

TEST_P(TieringTest, ServesAndKeepsABlockThatTheStrictLimitRefuses) {
  PutBelow(BlockKey(1), BytesOf(1));
  cache_->SetStrictCapacityLimit(true);
  cache_->SetCapacity(1000);
  rdb::get_perf_context()->Reset();
  EXPECT_EQ(FindBlocks(cache(), 1, 2), 1U);
  EXPECT_EQ(FindBlocks(cache(), 1, 2), 1U);
  EXPECT_EQ(rdb::get_perf_context()->block_cache_standalone_handle_count, 2U);
  EXPECT_EQ(cache_->GetUsage(), 0U);
}

TEST_P(TieringTest, TheSecondaryServesWhileThePrimaryHasNoRoom) {
  const auto expect_served = [&](uint64_t block) {
    for (int round = 0; round < 2; ++round) {
      if (FindBlocks(cache(), block, block + 1) == 1) break;
      Handle* handle = nullptr;
      Require(cache_->Insert(BlockKey(block),
                             new TierBlock(BytesOf(block), nullptr),
                             TierBlock::Helper(), kTierBlockBytes, &handle),
              "Insert");
      EXPECT_TRUE(cache_->Release(handle));
    }
    EXPECT_EQ(FindBlocks(cache(), block, block + 1), 1U);
    EXPECT_EQ(FindBlocks(cache(), block, block + 1), 1U);
  };
  Handle* reservation = nullptr;
  const ItemHelper helper;
  Require(cache_->Insert(UniqueKey(cache()), nullptr, &helper, kMiB - 1000,
                         &reservation),
          "Insert");
  expect_served(1);
  cache_->Release(reservation, /*erase_if_last_ref=*/true);
  cache_->SetCapacity(0);
  expect_served(2);
}

TEST_P(TieringTest, ABlockThatMakesNoObjectIsAMiss) {
  for (const auto result :
       {TierContext::Result::kError, TierContext::Result::kNull}) {
    PutBelow(BlockKey(1), BytesOf(1));
    TierContext context;
    context.result = result;
    EXPECT_EQ(cache_->Lookup(BlockKey(1), TierBlock::Helper(), &context),
              nullptr);
  }
}

TEST_P(TieringTest, AliasesOfOneRootShareTheSecondary) {
  PutBelow(BlockKey(1), BytesOf(1));
  const auto alias = std::make_shared<TalusCache>();
  alias->Share(std::move(cache_), alias);
  EXPECT_EQ(FindBlocks(alias.get(), 1, 2), 1U);
}

INSTANTIATE_TEST_SUITE_P(Secondaries, TieringTest,
                         testing::Values(Lower::kOwn, Lower::kOwnAsForeign,
                                         Lower::kRocksDbs));

using OwnTierTest = TierTest;

TEST_F(OwnTierTest, ABriefVisitToThePrimaryCostsNoSecondCompression) {
  const auto cache = OpenTiered(kMiB, Behind(4 * kMiB));
  PutBlocks(cache.get(), 0, 5);
  EvictAll(cache.get());
  TierBlock::saves = 0;
  EXPECT_EQ(FindBlocks(cache.get(), 0, 5), 5U);
  EvictAll(cache.get());
  EXPECT_EQ(FindBlocks(cache.get(), 0, 5), 5U);
  EXPECT_EQ(TierBlock::saves, 0);
}

TEST_F(OwnTierTest, ABlockThatStaysInThePrimaryLeavesTheSecondary) {
  const auto cache = OpenTiered(kMiB, Behind(4 * kMiB));
  PutBlocks(cache.get(), 0, 100);
  EvictAll(cache.get());
  EXPECT_EQ(FindBlocks(cache.get(), 0, 100), 100U);
  EXPECT_LE(cache->GetTierStats().secondary->entries, 17U);
  PutBlocks(cache.get(), 100, 117);
  EXPECT_EQ(cache->GetTierStats().secondary->entries, 0U);
  EvictAll(cache.get());
  EXPECT_EQ(FindBlocks(cache.get(), 0, 117), 117U);
}

TEST_F(OwnTierTest, TwoSecondariesAreAnError) {
  TierOptions tier = Behind(OpenSecondary({}));
  tier.secondary_capacity = kMiB;
  EXPECT_TRUE(Says(TalusCache().Open({}, tier).ToString(), "not both"));
}

TEST_F(OwnTierTest, ThreadsLoadReadResizeAndSaveAtOnce) {
  TierOptions tier = Behind(kMiB, path_);
  tier.compression = rdb::kZSTD;
  PutBlocks(OpenTiered(kMiB / 2, tier).get(), 0, 500);
  const auto cache = OpenTiered(kMiB / 2, tier);
  std::vector<std::thread> threads;
  threads.reserve(4);
  for (uint64_t seed = 0; seed < 4; ++seed) {
    threads.emplace_back([&cache, seed] {
      Random random(seed);
      for (int step = 0; step < (kSanitized ? 1500 : 5000); ++step) {
        const uint64_t block = random.Skewed(2048);
        ReadBlocks(cache.get(), block, block + 1);
        if (random.OneIn(50)) cache->Erase(BlockKey(block));
        if (random.OneIn(300)) cache->SetCapacity(random.Below(kMiB));
        if (random.OneIn(1000)) {
          EXPECT_TRUE(cache->SaveSnapshot().ok());
        }
      }
    });
  }
  for (std::thread& thread : threads) thread.join();
  EXPECT_GT(cache->GetTierStats().secondary->hits, 100U);
}

}  // namespace
}  // namespace talus::test
