// TalusSecondaryCache through its own interface, and behind RocksDB's caches.

#include <rocksdb/perf_context.h>
#include <rocksdb/statistics.h>

#include "tests/adapters/tier/tier_fixture.h"

namespace talus::test {
namespace {

BlockStoreOptions StoreOf(size_t capacity) {
  BlockStoreOptions options;
  options.capacity = capacity;
  return options;
}

class SecondaryCacheTest : public TierTest {
 protected:
  rdb::Status Offer(const std::string& key, const std::string& bytes,
                    bool force = false) {
    TierBlock block(bytes, nullptr);
    return cache_->Insert(key, &block, TierBlock::Helper(), force);
  }
  void OfferBlocks(uint64_t begin, uint64_t end) {
    for (uint64_t block = begin; block < end; ++block) {
      ASSERT_TRUE(Offer(BlockKey(block), BytesOf(block)).ok());
    }
  }

  std::optional<std::string> Find(const std::string& key, bool erase = false) {
    const auto result = cache_->Lookup(key, TierBlock::Helper(), &context_,
                                       /*wait=*/false, erase, nullptr, kept_);
    if (result == nullptr) return std::nullopt;
    cache_->WaitAll({result.get()});
    EXPECT_TRUE(result->IsReady());
    const std::unique_ptr<TierBlock> block(
        static_cast<TierBlock*>(result->Value()));
    EXPECT_EQ(result->Size(), block->bytes().size() + sizeof(TierBlock));
    return std::string(block->bytes());
  }
  uint64_t CountFound(uint64_t begin, uint64_t end) {
    uint64_t found = 0;
    for (uint64_t block = begin; block < end; ++block) {
      found += Find(BlockKey(block)) == BytesOf(block);
    }
    return found;
  }
  SecondaryStats Figures() const { return *cache_->Stats().secondary; }

  std::shared_ptr<TalusSecondaryCache> cache_ =
      OpenSecondary(StoreOf(2 * kMiB));
  TierContext context_;
  bool kept_ = false;
};

TEST_F(SecondaryCacheTest, KeepsABlockUntilAdvisedToErase) {
  ASSERT_TRUE(cache_->SupportForceErase());
  OfferBlocks(0, 1);
  EXPECT_EQ(Find(BlockKey(0)), BytesOf(0));
  EXPECT_TRUE(kept_);
  EXPECT_EQ(Find(BlockKey(0), /*erase=*/true), BytesOf(0));
  EXPECT_FALSE(kept_);
  EXPECT_FALSE(Find(BlockKey(0)));
  EXPECT_EQ(Figures().hits, 2U);
  EXPECT_EQ(Figures().misses, 1U);
}

TEST_F(SecondaryCacheTest, KeepsWhatNoEvictionWouldBringBack) {
  ASSERT_TRUE(cache_->InsertSaved("third tier", "x", rdb::kZSTD).ok());
  ASSERT_TRUE(cache_->InsertSaved("dumped", "y").ok());
  EXPECT_EQ(Find("third tier", /*erase=*/true), "x");
  EXPECT_TRUE(kept_);
  EXPECT_EQ(Find("dumped", /*erase=*/true), "y");
  EXPECT_FALSE(kept_);
  EXPECT_EQ(Find("third tier"), "x");
  EXPECT_FALSE(Find("dumped"));
}

TEST_F(SecondaryCacheTest, TakesAnyKeyAndAnySize) {
  for (const size_t size : {0, 1, 15, 17, 300}) {
    const std::string key(size, 'k');
    ASSERT_TRUE(Offer(key, Noise(size, size * 1000)).ok());
    EXPECT_TRUE(Find(key) == Noise(size, size * 1000)) << size;
    cache_->Erase(key);
    EXPECT_FALSE(Find(key));
  }
}

TEST_F(SecondaryCacheTest, CompressionDecidesHowMuchFits) {
  const auto fitting = [&](rdb::CompressionType compression) {
    BlockStoreOptions options = StoreOf(2 * kMiB);
    options.compression = compression;
    cache_ = OpenSecondary(options);
    OfferBlocks(0, 1200);
    EXPECT_LE(Figures().usage, 2 * kMiB);
    return CountFound(0, 1200);
  };
  const uint64_t plain = fitting(rdb::kNoCompression);
  EXPECT_GT(plain, 400U);
  EXPECT_GT(fitting(rdb::kLZ4Compression), plain * 3 / 2);
  EXPECT_GT(fitting(rdb::kZSTD), plain * 3 / 2);
}

TEST_F(SecondaryCacheTest, InsertSavedLeavesRocksDbsCompressionToRocksDb) {
  ASSERT_TRUE(cache_->InsertSaved("plain", BytesOf(1)).ok());
  ASSERT_TRUE(
      cache_->InsertSaved("snappy", BytesOf(2), rdb::kSnappyCompression).ok());
  EXPECT_EQ(Find("snappy"), BytesOf(2));
  EXPECT_EQ(context_.type, rdb::kSnappyCompression);
  EXPECT_EQ(Find("plain"), BytesOf(1));
  EXPECT_EQ(context_.type, rdb::kNoCompression);
}

TEST_F(SecondaryCacheTest, AScanIsTurnedAwayBeforeItIsCompressed) {
  OfferBlocks(0, 1200);
  for (int round = 0; round < 3; ++round) CountFound(0, 1200);
  const uint64_t hot = CountFound(0, 1200);
  TierBlock::saves = 0;
  OfferBlocks(2000, 3000);
  EXPECT_LT(TierBlock::saves, 100);
  EXPECT_GT(Figures().rejections, 900U);
  EXPECT_GT(CountFound(0, 1200), hot * 9 / 10);

  ASSERT_TRUE(Offer("forced", BytesOf(1), /*force=*/true).ok());
  EXPECT_EQ(Find("forced"), BytesOf(1));
}

TEST_F(SecondaryCacheTest, NoOldValueOutlivesAnInsert) {
  ASSERT_TRUE(Offer("key", "old").ok());
  ASSERT_TRUE(Offer("key", "new").ok());
  EXPECT_EQ(Find("key"), "new");

  ASSERT_TRUE(Offer("key", Noise(1, 3 * kMiB)).ok());
  EXPECT_FALSE(Find("key")) << "the new value does not fit";

  ASSERT_TRUE(Offer("key", "old").ok());
  TierBlock::on_save = [] { return rdb::Status::Aborted(); };
  EXPECT_TRUE(Offer("key", "new").IsAborted());
  EXPECT_FALSE(Find("key")) << "the new value cannot be saved";
}

TEST_F(SecondaryCacheTest, ABlockThatMakesNoObjectIsAMissAndGoes) {
  for (const auto result :
       {TierContext::Result::kError, TierContext::Result::kNull}) {
    OfferBlocks(0, 1);
    context_.result = result;
    EXPECT_FALSE(Find(BlockKey(0)));
    EXPECT_FALSE(kept_);
    EXPECT_EQ(Figures().entries, 0U);
  }
}

TEST_F(SecondaryCacheTest, CapacityChangesAndDeflationCompose) {
  const auto filled = [&] {
    OfferBlocks(0, 1200);
    return Figures().usage;
  };
  EXPECT_GT(filled(), 7 * kMiB / 4);
  ASSERT_TRUE(cache_->Deflate(kMiB).ok());
  EXPECT_LE(Figures().usage, kMiB);
  size_t capacity = 0;
  ASSERT_TRUE(cache_->GetCapacity(capacity).ok());
  EXPECT_EQ(capacity, 2 * kMiB);

  ASSERT_TRUE(cache_->SetCapacity(kMiB / 2).ok());
  filled();
  EXPECT_EQ(Figures().entries, 0U);
  EXPECT_TRUE(cache_->Inflate(kMiB + 1).IsInvalidArgument());
  ASSERT_TRUE(cache_->Inflate(kMiB).ok());
  EXPECT_LE(filled(), kMiB / 2);
  EXPECT_GT(Figures().entries, 0U);
  ASSERT_TRUE(cache_->SetCapacity(2 * kMiB).ok());
  EXPECT_GT(filled(), 7 * kMiB / 4);
}

TEST_F(SecondaryCacheTest, RefusesBadInputAndKeepsItsBlocks) {
  OfferBlocks(0, 1);
  TierBlock block("bytes", nullptr);
  const ItemHelper* helper = TierBlock::Helper();
  EXPECT_TRUE(cache_->Insert("a", nullptr, helper, false).IsInvalidArgument());
  EXPECT_TRUE(
      cache_->Insert("a", &block, helper->without_secondary_compat, false)
          .IsInvalidArgument());
  BlockStoreOptions options = StoreOf(kMiB);
  EXPECT_TRUE(Says(cache_->Open(options, dir_.path()).ToString(),
                   "not the path of a file"));
  options.compression = rdb::kSnappyCompression;
  EXPECT_TRUE(Says(cache_->Open(options).ToString(), "lz4, zstd or none"));
  EXPECT_TRUE(cache_->SaveSnapshot().IsInvalidArgument());
  EXPECT_EQ(CountFound(0, 1), 1U);
}

TEST_F(SecondaryCacheTest, ServesRocksDbsOwnCachesAndTicksTheirCounters) {
  rdb::LRUCacheOptions lru(256 * kKiB, 0, false, 0.5);
  rdb::HyperClockCacheOptions clock(256 * kKiB, kTierBlockBytes, 0);
  lru.secondary_cache = cache_;
  clock.secondary_cache = OpenSecondary(StoreOf(2 * kMiB));
  for (const auto& primary : {lru.MakeSharedCache(), clock.MakeSharedCache()}) {
    rdb::get_perf_context()->Reset();
    PutBlocks(primary.get(), 0, 400);
    const rdb::PerfContext& perf = *rdb::get_perf_context();
    EXPECT_GT(perf.compressed_sec_cache_insert_real_count, 300U);
    EXPECT_LT(perf.compressed_sec_cache_compressed_bytes,
              perf.compressed_sec_cache_uncompressed_bytes * 2 / 3);

    const auto stats = rdb::CreateDBStatistics();
    EXPECT_TRUE(
        GetBytes(primary.get(), BlockKey(0), TierBlock::Helper(), stats.get()));
    EXPECT_EQ(stats->getTickerCount(rdb::COMPRESSED_SECONDARY_CACHE_HITS), 1U);
    EXPECT_EQ(FindBlocks(primary.get(), 0, 400), 400U);
    EXPECT_TRUE(Says(primary->GetPrintableOptions(), "TalusSecondaryCache"));
  }
}

TEST_F(SecondaryCacheTest, TheLastOfItsAliasesSavesTheSnapshot) {
  auto root = OpenSecondary(StoreOf(2 * kMiB), path_);
  cache_->Share(*root);
  root.reset();
  OfferBlocks(0, 100);
  EXPECT_EQ(ReadWholeFile(path_), "");
  cache_.reset();
  cache_ = OpenSecondary(StoreOf(2 * kMiB), path_);
  EXPECT_EQ(CountFound(0, 100), 100U);
}

}  // namespace
}  // namespace talus::test
