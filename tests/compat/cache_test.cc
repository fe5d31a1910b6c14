// The RocksDB plugin as a program written against Talus 0.1.0 uses it.

#include <gtest/gtest.h>
#include <rocksdb/advanced_cache.h>
#include <rocksdb/convenience.h>
#include <rocksdb/perf_context.h>
#include <unistd.h>

#include <filesystem>

#include "contents.h"
#include "talus/talus.h"

// In c_host.c. Returns what went wrong, or null.
extern "C" const char* RunCHost(const char* database, const char* uri);

namespace talus::compat {
namespace {

namespace fs = std::filesystem;

constexpr size_t kMiB = size_t{1} << 20;
constexpr const char* kTable = TALUS_FIXTURES "/table.sst";
// Eleven data blocks and the index.
constexpr uint64_t kTableBlocks = 12;

class ReleasedCacheTest : public testing::Test {
 protected:
  ReleasedCacheTest() { fs::create_directory(folder_); }
  ~ReleasedCacheTest() override { fs::remove_all(folder_); }

  static std::shared_ptr<rdb::Cache> FromUri(const std::string& uri) {
    std::shared_ptr<rdb::Cache> cache;
    Require(NewCacheFromString(uri, &cache));
    return cache;
  }

  template <typename Cache>
  static Stats StatsOf(const std::shared_ptr<Cache>& cache) {
    Stats stats;
    Require(GetStats(*cache, &stats));
    return stats;
  }

  // A cache replaces its snapshot, and trusts only a private one.
  void CopySnapshot(const std::string& name) const {
    fs::copy_file(TALUS_FIXTURES "/blocks-" + name + ".snapshot", snapshot_,
                  fs::copy_options::overwrite_existing);
    fs::permissions(snapshot_, fs::perms::owner_read | fs::perms::owner_write);
  }

  // Checks the rows, and returns how many blocks came from a secondary tier.
  static uint64_t Promotions(const std::shared_ptr<rdb::Cache>& cache) {
    rdb::SetPerfLevel(rdb::kEnableCount);
    rdb::get_perf_context()->Reset();
    EXPECT_EQ(ReadTable(kTable, cache), Rows());
    return rdb::get_perf_context()->secondary_cache_hit_count;
  }

  const fs::path folder_ =
      fs::temp_directory_path() / ("talus-compat-" + std::to_string(getpid()));
  const std::string snapshot_ = folder_ / "snapshot";
};

// CacheOptions and Stats have grown, so a binary for 0.1.0 must not load this.
TEST_F(ReleasedCacheTest, TheLibraryHasANewName) {
  EXPECT_STREQ(TALUS_SONAME, "libtalus.so.1");
}

TEST_F(ReleasedCacheTest, ItsSnapshotsOpenWhole) {
  for (const char* name : {"none", "lz4", "zstd"}) {
    SCOPED_TRACE(name);
    CopySnapshot(name);
    const auto cache = FromUri("talus://4M,snapshot:" + snapshot_);
    EXPECT_EQ(Promotions(cache), kTableBlocks);
    EXPECT_EQ(StatsOf(cache).snapshot->loaded_blocks, kTableBlocks);
    Require(SaveSnapshot(*cache));
    EXPECT_EQ(StatsOf(cache).snapshot->saved_blocks, kTableBlocks);
  }
}

TEST_F(ReleasedCacheTest, ASecondaryCacheOpensThemToo) {
  CopySnapshot("lz4");
  SecondaryCacheOptions options;
  options.capacity = 2 * kMiB;
  options.policy = EvictionPolicy::kLru;
  options.name = "lower";
  options.compression = rdb::kZSTD;
  options.snapshot = snapshot_;
  rdb::LRUCacheOptions lru;
  lru.capacity = kMiB;
  Require(NewSecondaryCache(options, &lru.secondary_cache));
  EXPECT_GE(Promotions(lru.MakeSharedCache()), kTableBlocks);
  Require(SaveSnapshot(*lru.secondary_cache));
  const Stats stats = StatsOf(lru.secondary_cache);
  EXPECT_EQ(stats.name, "lower");
  EXPECT_EQ(stats.secondary->capacity, 2 * kMiB);
  EXPECT_EQ(stats.snapshot->loaded_blocks, kTableBlocks);
  EXPECT_EQ(stats.snapshot->saves, 1U);
}

TEST_F(ReleasedCacheTest, TypedOptionsAndStatisticsKeepTheirLayout) {
  CacheOptions options;
  options.capacity = 8 * kMiB;
  options.window = 0.25;
  options.memory = {NumaMode::kOff, {}, HugePages::kOff, false};
  options.metadata_charge = rdb::kDontChargeCacheMetadata;
  options.strict_capacity_limit = true;
  options.hash_seed = 7;
  options.estimate = true;
  options.name = "typed";
  options.secondary_capacity = 2 * kMiB;
  options.compression = rdb::kZSTD;
  options.snapshot = snapshot_;
  std::shared_ptr<rdb::Cache> cache;
  Require(NewCache(options, &cache));
  EXPECT_TRUE(cache->HasStrictCapacityLimit());
  EXPECT_EQ(Promotions(cache), 0U);
  // A name is refused unless every option is the same.
  const auto same = FromUri(
      "talus://8M,policy:wtinylfu,window:25%,numa:off,huge_pages:off,"
      "core_dump:false,metadata_charge:none,strict_capacity_limit:true,"
      "hash_seed:0x7,estimate:on,name:typed,secondary:2MiB,compression:zstd,"
      "snapshot:" +
      snapshot_);
  EXPECT_EQ(same->GetUsage(), FindCache("typed")->GetUsage());

  const Stats stats = StatsOf(same);
  EXPECT_EQ(stats.name, "typed");
  const auto data = static_cast<size_t>(rdb::CacheEntryRole::kDataBlock);
  EXPECT_EQ(stats.primary->kinds[data].inserts, kTableBlocks - 1);
  EXPECT_EQ(stats.primary->capacity, 8 * kMiB);
  EXPECT_EQ(stats.primary->entries, kTableBlocks);
  EXPECT_EQ(stats.primary->usage, cache->GetUsage());
  EXPECT_EQ(stats.secondary->capacity, 2 * kMiB);
  EXPECT_EQ(stats.snapshot->saves, 0U);
  EXPECT_NE(FormatStats(stats, StatsFormat::kJson).find("\"typed\""),
            std::string::npos);
  EXPECT_EQ(FormatPrometheus({stats}),
            FormatStats(stats, StatsFormat::kPrometheus));
  EXPECT_NE(FormatStats(stats, StatsFormat::kText), "");
}

TEST_F(ReleasedCacheTest, UrisWorkInEverySpellingAndPlace) {
  Require(Register());
  for (const char* uri :
       {"talus://8M", "talus://8388608", "talus://capacity:8MB,policy:lru",
        "talus://8m, NUMA:interleave, numa_nodes:all, huge_pages:transparent",
        "talus://8M,numa:auto,window:adaptive,hash_seed:random,secondary:0",
        "talus://8M,numa:local,window:0.1,metadata_charge:full,core_dump:yes",
        "id=talus://8M;numa=off;policy=lru"}) {
    EXPECT_EQ(FromUri(uri)->GetCapacity(), 8 * kMiB) << uri;
  }
  rdb::ConfigOptions config;
  config.ignore_unsupported_options = false;
  rdb::BlockBasedTableOptions table;
  Require(rdb::GetBlockBasedTableOptionsFromString(
      config, {}, "block_cache=talus://8M,numa:off", &table));
  EXPECT_TRUE(IsTalus(table.block_cache.get()));
  EXPECT_STREQ(table.block_cache->Name(), "TalusCache");
  Require(table.block_cache->ConfigureFromString(config, "capacity=4M"));
  EXPECT_EQ(table.block_cache->GetCapacity(), 4 * kMiB);
  EXPECT_FALSE(IsTalus(rdb::NewLRUCache(kMiB).get()));
  EXPECT_TRUE(NewCacheFromString("talus://8M,numa:far", &table.block_cache)
                  .IsInvalidArgument());

  CacheOptions options;
  options.capacity = kMiB;
  Require(rdb::SecondaryCache::CreateFromString(config, "talus://1M",
                                                &options.secondary_cache));
  Require(NewSecondaryCacheFromString("talus://2M,compression:none",
                                      &options.secondary_cache));
  Require(NewCache(options, &table.block_cache));
  EXPECT_EQ(Promotions(table.block_cache), 0U);
  table.block_cache->SetCapacity(0);
  EXPECT_EQ(StatsOf(options.secondary_cache).secondary->entries, kTableBlocks);
}

TEST_F(ReleasedCacheTest, TheCApiServesADatabase) {
  const std::string uri = "talus://8M,name:c,snapshot:" + snapshot_;
  EXPECT_STREQ(RunCHost((folder_ / "db").c_str(), uri.c_str()), nullptr);
  EXPECT_TRUE(fs::exists(snapshot_));
}

}  // namespace
}  // namespace talus::compat
