// Shortages of cache that have hurt RocksDB's users, and the features that lean
// on a cache's answers. LRUCache runs beside Talus, as the reference.

#include <rocksdb/write_buffer_manager.h>

#include <deque>

#include "tests/db/loaded_db.h"

namespace talus::test {
namespace {

class Pressure : public LoadedDb {
 protected:
  // A small working set is served from the cache once it has been read a bit.
  void ExpectCaching() {
    // A compaction's reads would count as misses.
    Require(db_->WaitForCompact({}), "WaitForCompact");
    for (int pass = 0; pass < 4; ++pass) ExpectRows(0, 100);
    Take(rdb::BLOCK_CACHE_DATA_MISS);
    ExpectRows(0, 100);
    EXPECT_EQ(Take(rdb::BLOCK_CACHE_DATA_MISS), 0U);
  }

  uint64_t ChargeOfRole(rdb::CacheEntryRole role) {
    uint64_t total = 0;
    cache_->ApplyToAllEntries(
        [&](const rdb::Slice&, Cache::ObjectPtr, size_t charge,
            const Cache::CacheItemHelper* helper) {
          if (helper->role == role) total += charge;
        },
        {});
    return total;
  }
};

INSTANTIATE_TEST_SUITE_P(Db, Pressure,
                         testing::Values(Tiers{"LRUCache", "lru", ""},
                                         Tiers{"Talus", "talus://{size}", ""}),
                         testing::PrintToStringParamName());

TEST_P(Pressure, PinnedToTheStrictLimitGetFailsCleanlyAndFlushSucceeds) {
  Features features;
  features.prepopulate = true;
  Configure(kMiB, features);
  Load();
  cache_->SetStrictCapacityLimit(true);
  std::deque<rdb::PinnableSlice> pinned;
  rdb::Status status;
  for (uint64_t row = 0; status.ok(); ++row) {
    status = Get(row, &pinned.emplace_back());
  }
  ASSERT_TRUE(status.IsMemoryLimit()) << status.ToString();
  pinned.pop_back();
  EXPECT_GT(pinned.size(), 500U);
  EXPECT_LE(cache_->GetUsage(), kMiB);

  ExpectRows(0, pinned.size());
  Write(kRows, kRows + 500);
  Require(db_->Flush({}), "Flush");
  Require(db_->CompactRange({}, nullptr, nullptr), "CompactRange");
  for (uint64_t row = 0; row < pinned.size(); ++row) {
    ASSERT_TRUE(pinned[row] == ValueOf(row)) << row;
  }
  pinned.clear();
  ExpectRows(0, kRows + 500);
}

TEST_P(Pressure, WriteBuffersTakeTheWholeCacheAndGiveItBack) {
  Features features;
  features.charge_write_buffers = true;
  Configure(2 * kMiB, features);
  options_.arena_block_size = 64 * kKiB;
  Load();
  ExpectCaching();

  Write(kRows, 3 * kRows);
  EXPECT_GT(cache_->GetPinnedUsage(), 3 * kMiB);
  ExpectRows(0, 500);
  EXPECT_EQ(ChargeOfRole(rdb::CacheEntryRole::kDataBlock), 0U);

  // Closing frees the memtables for certain; after a flush they may linger.
  db_.reset();
  Open();
  EXPECT_LT(cache_->GetPinnedUsage(), kMiB);
  ExpectCaching();
}

TEST_P(Pressure, BlockLargerThanTheCacheIsReadEachTime) {
  Configure(kMiB);
  Open();
  const std::string large = RowValue(0, 3 * kMiB);
  Require(db_->Put(WithoutWal(), "large", large), "Put");
  db_.reset();
  Load();
  for (int read = 0; read < 3; ++read) {
    std::string value;
    Require(db_->Get({}, "large", &value), "Get");
    EXPECT_TRUE(value == large);
    EXPECT_LE(cache_->GetUsage(), kMiB);
  }
  ExpectCaching();
}

TEST_P(Pressure, CapacityZeroServesEveryReadFromTheFiles) {
  Features features;
  features.cache_metadata = features.partitioned = features.blobs = true;
  features.prepopulate = features.charge_write_buffers = true;
  Configure(0, features);
  Load();
  ExpectRows(0, 500);
  EXPECT_EQ(Take(rdb::BLOCK_CACHE_DATA_HIT), 0U);
  EXPECT_EQ(cache_->GetUsage(), cache_->GetPinnedUsage());
  cache_->SetCapacity(8 * kMiB);
  ExpectCaching();
}

TEST_P(Pressure, FlushPrepopulatesAndCompactionUncaches) {
  Features features;
  features.prepopulate = features.uncache = true;
  Configure(16 * kMiB, features);
  Load();
  // Hot blocks must be uncached too.
  for (int pass = 0; pass < 10; ++pass) ExpectRows(0, 100);
  ExpectRows(0, kRows);
  EXPECT_EQ(Take(rdb::BLOCK_CACHE_DATA_MISS), 0U);
  EXPECT_GT(ChargeOfRole(rdb::CacheEntryRole::kDataBlock), kRows * 1000);

  rdb::CompactRangeOptions rewrite;
  rewrite.bottommost_level_compaction = rdb::BottommostLevelCompaction::kForce;
  Require(db_->CompactRange(rewrite, nullptr, nullptr), "CompactRange");
  Require(db_->WaitForCompact({}), "WaitForCompact");
  EXPECT_EQ(ChargeOfRole(rdb::CacheEntryRole::kDataBlock), 0U);
}

TEST_P(Pressure, BlobCacheIsChargedToTheBlockCache) {
  Features features;
  features.blobs = true;
  Configure(8 * kMiB, features);
  options_.blob_cache = GetParam().NewCache(kMiB, dir_);
  rdb::BlockBasedTableOptions table;
  table.block_cache = cache_;
  table.cache_usage_options.options_overrides[rdb::CacheEntryRole::kBlobCache]
      .charged = rdb::CacheEntryRoleOptions::Decision::kEnabled;
  options_.table_factory.reset(rdb::NewBlockBasedTableFactory(table));
  Load();
  ExpectRows(0, kRows);
  const uint64_t reserved = ChargeOfRole(rdb::CacheEntryRole::kBlobCache);
  EXPECT_GT(options_.blob_cache->GetUsage(), kMiB / 2);
  EXPECT_GE(reserved, options_.blob_cache->GetUsage());
  EXPECT_LE(reserved, kMiB + 256 * kKiB);
}

TEST_P(Pressure, PropertiesReportTheCache) {
  Configure(kMiB);
  Load();
  ExpectRows(0, kRows);
  rdb::PinnableSlice pinned;
  Require(Get(0, &pinned), "Get");

  using Properties = rdb::DB::Properties;
  uint64_t value = 0;
  ASSERT_TRUE(db_->GetIntProperty(Properties::kBlockCacheCapacity, &value));
  EXPECT_EQ(value, kMiB);
  ASSERT_TRUE(db_->GetIntProperty(Properties::kBlockCachePinnedUsage, &value));
  EXPECT_GT(value, 4000U);
  EXPECT_LT(value, 7000U);

  std::map<std::string, std::string> stats;
  ASSERT_TRUE(db_->GetMapProperty(Properties::kBlockCacheEntryStats, &stats));
  const auto data = rdb::CacheEntryRole::kDataBlock;
  EXPECT_GT(ChargeOfRole(data), kMiB / 2);
  EXPECT_EQ(stats[rdb::BlockCacheEntryStatsMapKeys::UsedBytes(data)],
            std::to_string(ChargeOfRole(data)));
}

}  // namespace
}  // namespace talus::test
