// A program that has never heard of Talus. It passes only under
// TALUS_CACHE=talus://64M, preloaded or linked with Talus::preload_static.

#include <gtest/gtest.h>
#include <rocksdb/advanced_cache.h>
#include <rocksdb/c.h>
#include <rocksdb/convenience.h>
#include <rocksdb/memory_allocator.h>
#include <rocksdb/secondary_cache.h>
#include <rocksdb/statistics.h>
#include <rocksdb/table.h>
#include <rocksdb/utilities/sim_cache.h>
#include <rocksdb/write_buffer_manager.h>

#include <atomic>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <sstream>

#include "tests/db/open_db.h"

namespace {

namespace rdb = ROCKSDB_NAMESPACE;

constexpr size_t kMiB = size_t{1} << 20;
constexpr size_t kTotal = 64 * kMiB;
constexpr int kRows = 2000;

#define ASSERT_OK(status) ASSERT_EQ((status).ToString(), "OK")

bool IsReplaced(const std::shared_ptr<rdb::Cache>& cache) {
  return std::string(cache->Name()) == "TalusCache";
}

class UnawareTest : public testing::Test {
 protected:
  UnawareTest() {
    EXPECT_NE(mkdtemp(path_.data()), nullptr);
    options_.create_if_missing = true;
    options_.max_file_opening_threads = 1;
    options_.statistics = rdb::CreateDBStatistics();
  }
  ~UnawareTest() override {
    db_.reset();
    std::filesystem::remove_all(path_);
  }

  static std::string ValueOf(int row) {
    return std::string(1000, 'v') + std::to_string(row);
  }
  void Open() {
    db_.reset();
    options_.table_factory.reset(rdb::NewBlockBasedTableFactory(table_));
    ASSERT_OK(talus::test::TryOpenDb(&db_, options_, path_));
  }
  void Write() {
    for (int row = 0; row < kRows; ++row) {
      ASSERT_OK(db_->Put({}, std::to_string(row), ValueOf(row)));
    }
  }
  void Read() {
    for (int row = 0; row < kRows; ++row) {
      std::string value;
      ASSERT_OK(db_->Get({}, std::to_string(row), &value));
      ASSERT_EQ(value, ValueOf(row));
    }
  }
  // Writes a file, and reads it twice.
  void Run() {
    ASSERT_NO_FATAL_FAILURE(Open());
    Write();
    ASSERT_OK(db_->Flush({}));
    Read();
    Read();
  }
  uint64_t Count(rdb::Tickers ticker) const {
    return options_.statistics->getTickerCount(ticker);
  }
  uint64_t Property(const std::string& name) const {
    uint64_t value = 0;
    EXPECT_TRUE(db_->GetIntProperty(name, &value));
    return value;
  }
  std::string Log() {
    db_.reset();
    std::ostringstream text;
    text << std::ifstream(path_ + "/LOG").rdbuf();
    return text.str();
  }

  std::string path_ = testing::TempDir() + "talus-unaware-XXXXXX";
  rdb::BlockBasedTableOptions table_;
  rdb::Options options_;
  std::unique_ptr<rdb::DB> db_;
};

TEST_F(UnawareTest, EveryWayToMakeABlockCacheGivesTalus) {
  EXPECT_TRUE(IsReplaced(rdb::NewLRUCache(kMiB)));
  EXPECT_TRUE(IsReplaced(rdb::NewLRUCache(kMiB, -1, false, 0.5, nullptr, false,
                                          rdb::kDontChargeCacheMetadata)));
  EXPECT_TRUE(
      IsReplaced(rdb::HyperClockCacheOptions(kMiB, 0).MakeSharedCache()));
  std::shared_ptr<rdb::Cache> cache;
  ASSERT_OK(rdb::Cache::CreateFromString({}, "capacity=1M", &cache));
  EXPECT_TRUE(IsReplaced(cache));
  options_.OptimizeForPointLookup(1);
  EXPECT_TRUE(IsReplaced(
      options_.table_factory->GetOptions<rdb::BlockBasedTableOptions>()
          ->block_cache));
  for (rocksdb_cache_t* handle :
       {rocksdb_cache_create_lru(kMiB),
        rocksdb_cache_create_hyper_clock(kMiB, 4096)}) {
    EXPECT_EQ(rocksdb_cache_get_capacity(handle), kTotal);
    rocksdb_cache_destroy(handle);
  }
}

TEST_F(UnawareTest, TheDefaultCacheGetsTheTotalAndTheLogSaysSo) {
  const std::vector<rdb::Options> never_opened(100);
  Run();
  EXPECT_EQ(Property(rdb::DB::Properties::kBlockCacheCapacity), kTotal);
  EXPECT_GT(Property(rdb::DB::Properties::kBlockCacheUsage), kRows * 1000U);
  const std::string log = Log();
  EXPECT_NE(log.find("block_cache_name: TalusCache"), std::string::npos);
  EXPECT_NE(log.find("Cache of 33554432 bytes\n"), std::string::npos);
  EXPECT_NE(log.find("TALUS_CACHE : talus://64M\n"), std::string::npos);
}

TEST_F(UnawareTest, TheTableCacheStillCountsFiles) {
  options_.table_cache_numshardbits = 0;
  options_.disable_auto_compactions = true;
  // Large enough to be taken for bytes, until SetDBOptions.
  options_.max_open_files = -1;
  Open();
  ASSERT_OK(db_->SetDBOptions({{"max_open_files", "20"}}));
  const auto open_files = [] {
    return std::distance(std::filesystem::directory_iterator("/proc/self/fd"),
                         {});
  };
  const auto before = open_files();
  for (int file = 0; file < 30; ++file) {
    ASSERT_OK(db_->Put({}, std::to_string(file), "v"));
    ASSERT_OK(db_->Flush({}));
  }
  // Talus would keep none: ten bytes hold no entry.
  EXPECT_NEAR(open_files() - before, 10, 2);
  db_.reset();
  ASSERT_OK(rdb::RepairDB(path_, options_));
}

TEST_F(UnawareTest, RocksDbsInnerCachesStayAsTheyAre) {
  const auto compressed = rdb::NewCompressedSecondaryCache(kMiB);
  EXPECT_EQ(compressed->GetPrintableOptions().find("TALUS"), std::string::npos);
  EXPECT_FALSE(
      IsReplaced(rdb::LRUCacheOptions(kMiB, 0, false, 0).MakeSharedRowCache()));

  rdb::LRUCacheOptions lru;
  rdb::HyperClockCacheOptions clock(0, 4096);
  rdb::TieredCacheOptions tiered;
  tiered.total_capacity = 8 * kMiB;
  tiered.compressed_secondary_ratio = 0.5;
  for (const bool is_lru : {true, false}) {
    tiered.cache_opts =
        is_lru ? static_cast<rdb::ShardedCacheOptions*>(&lru) : &clock;
    tiered.cache_type = is_lru ? rdb::kCacheTypeLRU : rdb::kCacheTypeHCC;
    const auto cache = rdb::NewTieredCache(tiered);
    EXPECT_EQ(cache->GetCapacity(), 8 * kMiB);
    ASSERT_OK(rdb::UpdateTieredCache(cache, 4 * kMiB));
  }

  const auto real = rdb::NewLRUCache(kMiB);
  EXPECT_TRUE(IsReplaced(real));
  const auto simulated = rdb::NewSimCache(real, 8 * kMiB, 0);
  EXPECT_EQ(simulated->GetSimCapacity(), 8 * kMiB);
  table_.block_cache = simulated;
  Run();
  EXPECT_GT(simulated->get_hit_counter(), 0U);
}

TEST_F(UnawareTest, AWriteBufferManagerChargesTheCache) {
  table_.block_cache = rdb::NewLRUCache(8 * kMiB);
  options_.write_buffer_manager =
      std::make_shared<rdb::WriteBufferManager>(0, table_.block_cache);
  Open();
  Write();
  EXPECT_GT(table_.block_cache->GetPinnedUsage(), kRows * 1000U);
}

TEST_F(UnawareTest, RowAndChargedBlobCachesWorkBesideTheBlockCache) {
  table_.block_cache = rdb::NewLRUCache(32 * kMiB);
  table_.cache_usage_options.options_overrides[rdb::CacheEntryRole::kBlobCache]
      .charged = rdb::CacheEntryRoleOptions::Decision::kEnabled;
  options_.blob_cache = rdb::NewLRUCache(16 * kMiB);
  options_.row_cache = rdb::NewLRUCache(16 * kMiB);
  options_.enable_blob_files = true;
  Run();
  EXPECT_EQ(Count(rdb::ROW_CACHE_HIT), kRows);
  EXPECT_EQ(Count(rdb::BLOB_DB_CACHE_HIT), kRows);
  EXPECT_GE(table_.block_cache->GetPinnedUsage(), kRows * 1000U);
  EXPECT_EQ(table_.block_cache->GetCapacity(), kTotal / 2);
  // RocksDB compares the capacities again.
  Open();
}

TEST_F(UnawareTest, SetCapacityAndTheStrictLimitAreObeyed) {
  table_.block_cache = rdb::NewLRUCache(8 * kMiB, -1, /*strict=*/true);
  Run();
  table_.block_cache->SetCapacity(kMiB);
  EXPECT_EQ(table_.block_cache->GetCapacity(), kMiB);
  EXPECT_LE(table_.block_cache->GetUsage(), kMiB);
  Read();
  table_.block_cache->SetCapacity(0);
  std::string value;
  EXPECT_TRUE(db_->Get({}, "1", &value).IsMemoryLimit());
  table_.block_cache->SetStrictCapacityLimit(false);
  Read();
}

TEST_F(UnawareTest, TheProgramsSecondaryCacheAndAllocatorAreUsed) {
  struct Counting : rdb::MemoryAllocator {
    const char* Name() const override { return "Counting"; }
    void* Allocate(size_t size) override {
      ++live;
      return std::malloc(size);
    }
    void Deallocate(void* block) override {
      --live;
      std::free(block);
    }
    std::atomic<int> live{0};
  };
  const auto allocator = std::make_shared<Counting>();
  rdb::LRUCacheOptions lru(kMiB, -1, false, 0.5, allocator);
  lru.secondary_cache = rdb::NewCompressedSecondaryCache(8 * kMiB);
  table_.block_cache = lru.MakeSharedCache();
  ASSERT_TRUE(IsReplaced(table_.block_cache));
  table_.block_cache->SetCapacity(kMiB);
  Run();
  for (int round = 0; round < 3; ++round) Read();
  EXPECT_GT(Count(rdb::SECONDARY_CACHE_HITS), 100U);
  EXPECT_GT(allocator->live, 100);
  db_.reset();
  table_.block_cache->EraseUnRefEntries();
  EXPECT_EQ(allocator->live, 0);
}

}  // namespace
