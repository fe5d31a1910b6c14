// The C++ and C interfaces, on every supported RocksDB.

#include <chrono>
#include <thread>

#include "adapters/c_handles.h"
#include "talus/c.h"
#include "tests/plugin/support.h"

namespace talus::test {
namespace {

std::string TakeText(char** text) {
  std::string copy = *text != nullptr ? *text : "(null)";
  rocksdb_free(*text);
  *text = nullptr;
  return copy;
}

TEST(ApiTest, ADatabaseReadsThroughASmallCacheAndLogsItsOptions) {
  const Folder folder;
  const auto cache = CacheOf("talus://1M,huge_pages:off,name:logged_options");
  auto db = OpenDb(OptionsWith(cache), folder / "db");
  WriteRows(db.get(), 3000);
  ReadRows(db.get(), 3000);
  const Stats stats = StatsOf(cache);
  EXPECT_EQ(stats.name, "logged_options");
  // The first kind is data blocks.
  EXPECT_GT(stats.primary->kinds[0].hits, 1000U);
  EXPECT_GT(stats.primary->kinds[0].misses, 500U);
  EXPECT_GT(stats.primary->kinds[0].evictions, 0U);
  EXPECT_LE(stats.primary->usage, 1U << 20);
  db.reset();
  for (const char* line :
       {"block_cache_name: TalusCache\n", " capacity : 1048576\n",
        " huge_pages : off\n", " policy : wtinylfu\n"}) {
    EXPECT_TRUE(Has(folder.Read("db/LOG"), line));
  }
}

#if TALUS_ROCKSDB_AT_LEAST(7, 9, 0)
TEST(ApiTest, ThePeriodicStatisticsIncludeASummary) {
  const Folder folder;
  Options options = OptionsWith(CacheOf("talus://1M"));
  options.stats_dump_period_sec = 1;
  const auto db = OpenDb(options, folder / "db");
  const std::string summary = "Talus cache\n  primary: capacity_bytes=1048576";
  for (int tries = 0; tries < 3000; ++tries) {
    db->GetDBOptions().info_log->Flush();
    if (Has(folder.Read("db/LOG"), summary)) break;
    std::this_thread::sleep_for(std::chrono::milliseconds(20));
  }
  EXPECT_TRUE(Has(folder.Read("db/LOG"), summary));
}
#endif

TEST(ApiTest, ANameLastsAsLongAsItsCache) {
  auto cache = CacheOf("talus://1M,name:brief");
  cache->SetCapacity(3 << 20);
  EXPECT_EQ(CacheOf("talus://1024k,name:brief"), cache);
  EXPECT_EQ(FindCache("brief"), cache);
  std::shared_ptr<Cache> other;
  EXPECT_TRUE(
      Refused(NewCacheFromString("talus://2M,name:brief", &other),
              "'brief' already exists with capacity:1M, not capacity:2M"));
  EXPECT_EQ(other, nullptr);
  cache.reset();
  EXPECT_EQ(FindCache("brief"), nullptr);
  EXPECT_EQ(CacheOf("talus://2M,name:brief")->GetCapacity(), 2U << 20);
}

TEST(ApiTest, OtherCachesAreToldApart) {
  const auto lru = ROCKSDB_NAMESPACE::NewLRUCache(1024);
  Stats stats;
  EXPECT_TRUE(IsTalus(CacheOf("talus://0").get()));
  EXPECT_FALSE(IsTalus(lru.get()));
  EXPECT_FALSE(IsTalus(nullptr));
  EXPECT_TRUE(Refused(GetStats(*lru, &stats), "LRUCache"));
}

TEST(CApiTest, SettingTheCacheKeepsOtherOptionsAndCopies) {
  char* error = nullptr;
  rocksdb_options_t* base = rocksdb_options_create();
  rocksdb_options_t* options = rocksdb_options_create();
  rocksdb_get_options_from_string(
      base, "block_based_table_factory={block_size=777}", options, &error);
  rocksdb_options_t* copy = rocksdb_options_create_copy(options);
  rocksdb_cache_t* cache = talus_cache_create("talus://3M,name:c", &error);
  talus_options_set_cache(options, cache, &error);
  ASSERT_EQ(TakeText(&error), "(null)");
  rocksdb_cache_destroy(cache);

  EXPECT_EQ(Unwrap(options)
                .table_factory->GetOptions<BlockBasedTableOptions>()
                ->block_size,
            777U);
  EXPECT_EQ(talus_options_get_cache(copy), nullptr);
  for (rocksdb_cache_t* found :
       {talus_options_get_cache(options), talus_cache_find("c")}) {
    ASSERT_NE(found, nullptr);
    EXPECT_EQ(rocksdb_cache_get_capacity(found), 3U << 20);
    char* json = talus_cache_get_stats(found, talus_stats_json, &error);
    EXPECT_TRUE(Has(TakeText(&json),
                    R"({"name":"c","primary":{"capacity_bytes":3145728,)"));
    rocksdb_cache_destroy(found);
  }
  for (rocksdb_options_t* each : {base, options, copy}) {
    rocksdb_options_destroy(each);
  }
  EXPECT_EQ(talus_cache_find("c"), nullptr);
}

TEST(CApiTest, MistakesGetMessages) {
  char* error = nullptr;
  EXPECT_EQ(talus_cache_create("talus://8Q", nullptr), nullptr);
  EXPECT_EQ(talus_cache_create(nullptr, &error), nullptr);
  EXPECT_EQ(talus_cache_create("talus://8Q", &error), nullptr);
  EXPECT_TRUE(Has(TakeText(&error), "'8Q' is not a size"));
  EXPECT_EQ(talus_cache_get_stats(nullptr, talus_stats_text, &error), nullptr);
  EXPECT_TRUE(Has(TakeText(&error), "NULL"));

  rocksdb_cache_t* lru = rocksdb_cache_create_lru(1024);
  EXPECT_EQ(talus_cache_get_stats(lru, 3, &error), nullptr);
  EXPECT_TRUE(Has(TakeText(&error), "format 3"));
  EXPECT_EQ(talus_cache_get_stats(lru, talus_stats_text, &error), nullptr);
  EXPECT_TRUE(Has(TakeText(&error), "Talus did not make this cache"));

  rocksdb_options_t* options = rocksdb_options_create();
  Unwrap(options).table_factory.reset(
      ROCKSDB_NAMESPACE::NewPlainTableFactory());
  talus_options_set_cache(options, lru, &error);
  EXPECT_TRUE(Has(TakeText(&error), "only block-based tables"));
  EXPECT_EQ(talus_options_get_cache(options), nullptr);
  rocksdb_options_destroy(options);
  rocksdb_cache_destroy(lru);
}

}  // namespace
}  // namespace talus::test
