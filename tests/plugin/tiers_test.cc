// The options of the secondary cache, tiering and snapshots reach their
// adapters. tests/adapters/tier tests what those then do.

#include "rocksdb/convenience.h"
#include "talus/c.h"
#include "tests/plugin/support.h"

namespace talus::test {
namespace {

constexpr int kTierRows = 3000;

std::shared_ptr<SecondaryCache> RegisteredSecondary(const std::string& text) {
  std::shared_ptr<SecondaryCache> cache;
  EXPECT_TRUE(Ok(SecondaryCache::CreateFromString({}, text, &cache)));
  return cache;
}

std::shared_ptr<Cache> LruBefore(std::shared_ptr<SecondaryCache> secondary) {
  ROCKSDB_NAMESPACE::LRUCacheOptions lru;
  lru.capacity = 256 << 10;
  lru.secondary_cache = std::move(secondary);
  return NewLRUCache(lru);
}

void ReadThrice(const std::shared_ptr<Cache>& cache, const std::string& path) {
  const bool exists = std::filesystem::exists(path);
  const auto db = OpenDb(OptionsWith(cache), path);
  if (!exists) WriteRows(db.get(), kTierRows);
  for (int pass = 0; pass < 3; ++pass) ReadRows(db.get(), kTierRows);
}

TEST(SecondaryOptionsTest, ByUriItServesADatabaseBehindLruCache) {
  const Folder folder;
  for (const bool compressed : {true, false}) {
    const auto secondary = RegisteredSecondary(
        compressed ? "talus://16M" : "id=talus://16M;compression=none");
    ASSERT_STREQ(secondary->Name(), "TalusSecondaryCache");
    ReadThrice(LruBefore(secondary), folder / "db");
    const Stats stats = StatsOf(secondary);
    EXPECT_FALSE(stats.primary);
    EXPECT_EQ(stats.secondary->capacity, 16U << 20);
    EXPECT_GT(stats.secondary->hits, 1000U);
    EXPECT_EQ(stats.secondary->stored_bytes < stats.secondary->raw_bytes / 2,
              compressed);
    EXPECT_TRUE(Has(folder.Read("db/LOG"),
                    compressed ? "compression : lz4" : "compression : none"));
  }
}

TEST(SecondaryOptionsTest, TypedOptionsAndStringsShareAName) {
  SecondaryCacheOptions options;
  options.capacity = 2 << 20;
  options.policy = EvictionPolicy::kLru;
  options.memory.core_dump = false;
  options.compression = ROCKSDB_NAMESPACE::kZSTD;
  options.name = "second";
  std::shared_ptr<SecondaryCache> typed;
  ASSERT_TRUE(Ok(NewSecondaryCache(options, &typed)));
  const std::string uri =
      "talus://2M,policy:lru,core_dump:false,name:second,compression:zstd";
  EXPECT_EQ(typed->GetId(), uri);

  const auto front = RegisteredSecondary(uri);
  ASSERT_TRUE(Ok(typed->SetCapacity(1 << 20)));
  typed.reset();
  EXPECT_EQ(StatsOf(front).secondary->capacity, 1U << 20);
  EXPECT_TRUE(
      Refused(NewSecondaryCacheFromString("talus://9M,name:second", &typed),
              "already exists"));
}

TEST(SecondaryOptionsTest, BadStringsAreRefused) {
  for (const char* text : {"talus://1M,window:1%", "id=talus://1M;window=1%"}) {
    std::shared_ptr<SecondaryCache> cache;
    EXPECT_TRUE(Refused(SecondaryCache::CreateFromString({}, text, &cache),
                        "has no option window"));
  }
}

TEST(SecondaryOptionsTest, ItsSnapshotWarmsTheNextStart) {
  const Folder folder;
  const std::string text =
      "id=talus://1M,snapshot:" + folder / "snap" + ";capacity=16M";
  auto secondary = RegisteredSecondary(text);
  ReadThrice(LruBefore(secondary), folder / "db");
  ASSERT_TRUE(Ok(SaveSnapshot(*secondary)));
  const uint64_t cold_misses = StatsOf(secondary).secondary->misses;
  secondary.reset();

  secondary = RegisteredSecondary(text);
  ReadThrice(LruBefore(secondary), folder / "db");
  EXPECT_GT(StatsOf(secondary).snapshot->loaded_blocks, 500U);
  EXPECT_LT(StatsOf(secondary).secondary->misses, cold_misses / 2);
}

#if TALUS_ROCKSDB_LEGACY

TEST(TierOptionsTest, AnOldRocksDbIsNamedAsTheObstacle) {
  for (const char* text : {"talus://1M,secondary:1M", "talus://1M,snapshot:x",
                           "talus://1M,compressed:auto"}) {
    std::shared_ptr<Cache> cache;
    EXPECT_TRUE(
        Has(NewCacheFromString(text, &cache).ToString(), "needs RocksDB 8.1"));
  }
}

#else

TEST(TierOptionsTest, OneStringGivesTwoTiers) {
  const Folder folder;
  const auto cache = CacheOf("talus://512K,secondary:16M,compression:zstd");
  ReadThrice(cache, folder / "db");
  EXPECT_GT(StatsOf(cache).secondary->hits, 1000U);
  EXPECT_TRUE(Has(folder.Read("db/LOG"), "TalusSecondaryCache"));
  EXPECT_TRUE(Refused(SaveSnapshot(*cache), "no snapshot option"));
}

TEST(TierOptionsTest, AnotherSecondaryCacheCanStandBehind) {
  const Folder folder;
  CacheOptions options;
  options.capacity = 512 << 10;
  options.secondary_cache = RegisteredSecondary("talus://16M");
  std::shared_ptr<Cache> cache;
  ASSERT_TRUE(Ok(NewCache(options, &cache)));
  ReadThrice(cache, folder / "db");
  EXPECT_GT(StatsOf(options.secondary_cache).secondary->hits, 1000U);
  options.secondary_capacity = 1;
  EXPECT_TRUE(Refused(NewCache(options, &cache), "one second tier"));
}

TEST(TierOptionsTest, TheCApiSavesASnapshot) {
  const Folder folder;
  const auto cache =
      CacheOf("talus://8M,name:saved,snapshot:" + folder / "snap");
  ReadThrice(cache, folder / "db");
  rocksdb_cache_t* handle = talus_cache_find("saved");
  char* error = nullptr;
  talus_cache_save_snapshot(handle, &error);
  rocksdb_cache_destroy(handle);
  EXPECT_STREQ(error, nullptr);
  EXPECT_GT(StatsOf(cache).snapshot->saved_blocks, 500U);
  EXPECT_GT(folder.Read("snap").size(), 10000U);
}

#endif

}  // namespace
}  // namespace talus::test
