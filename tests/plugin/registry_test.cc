// Caches made by RocksDB from strings, which it can do from 9.7.

#include "adapters/version.h"

#if TALUS_ROCKSDB_AT_LEAST(9, 7, 0)

#include <thread>
#include <vector>

#include "rocksdb/convenience.h"
#include "rocksdb/env.h"
#include "rocksdb/utilities/object_registry.h"
#include "tests/plugin/support.h"

namespace talus::test {
namespace {

using ROCKSDB_NAMESPACE::ConfigOptions;

Status Nested(const std::string& value, Options* options) {
  return GetOptionsFromString(
      ConfigOptions(), Options(),
      "block_based_table_factory={block_cache={" + value + "}}", options);
}

std::shared_ptr<Cache> Registered(const std::string& value) {
  std::shared_ptr<Cache> cache;
  EXPECT_TRUE(Ok(Cache::CreateFromString(ConfigOptions(), value, &cache)));
  return cache;
}

TEST(RegistryTest, BothSyntaxesWorkAloneAndNested) {
  for (const char* text :
       {"talus://8M,policy:lru,strict_capacity_limit:true",
        " Talus://8M, policy:LRU, strict_capacity_limit:on",
        "id=talus://8M;policy=lru;strict_capacity_limit=true",
        "id=talus://1M,policy:lru;capacity=8M;strict_capacity_limit=1"}) {
    SCOPED_TRACE(text);
    Options options;
    ASSERT_TRUE(Ok(Nested(text, &options)));
    for (const auto& cache : {Registered(text), BlockCacheOf(options)}) {
      ASSERT_TRUE(IsTalus(cache.get()));
      EXPECT_STREQ(cache->Name(), "TalusCache");
      EXPECT_EQ(cache->GetCapacity(), 8U << 20);
      EXPECT_TRUE(cache->HasStrictCapacityLimit());
      EXPECT_EQ(StatsOf(cache).primary->window_bytes, 0U);
      EXPECT_TRUE(Has(cache->GetPrintableOptions(), "policy : lru\n"));
    }
  }
}

TEST(RegistryTest, AUriMayKeepTheBracesOfAnOptionsString) {
  for (const char* text : {"{talus://8M,policy:lru}", "{ talus://8M }"}) {
    const std::shared_ptr<Cache> cache = Registered(text);
    ASSERT_TRUE(IsTalus(cache.get())) << text;
    EXPECT_EQ(cache->GetCapacity(), 8U << 20);
  }
  const std::shared_ptr<Cache> named =
      Registered("id=talus://8M;name={braced};policy={lru}");
  ASSERT_NE(named, nullptr);
  EXPECT_NE(FindCache("braced"), nullptr);
  std::shared_ptr<Cache> direct;
  ASSERT_TRUE(NewCacheFromString("id={talus://8M};name={too}", &direct).ok());
  EXPECT_NE(FindCache("too"), nullptr);
}

TEST(RegistryTest, BadStringsAreInvalidArgumentsAloneAndNested) {
  for (const auto& [text, message] :
       {std::pair{"talus://", "no capacity"},
        {"talus://8M,nmua:off", "unknown option 'nmua'"},
        {"id=talus://8M;nmua=off", "unknown option 'nmua'"},
        {"id=talus://8M;numa=far", "not one of auto,"},
        {"id=talus://8M;numa_nodes=1023", "1023"}}) {
    std::shared_ptr<Cache> cache;
    EXPECT_TRUE(Refused(Cache::CreateFromString({}, text, &cache), message));
    // RocksDB may already have replaced the target, which must then work.
    EXPECT_TRUE(cache == nullptr || cache->Lookup("key") == nullptr);
    Options options;
    EXPECT_TRUE(Refused(Nested(text, &options), message));
  }
}

TEST(RegistryTest, AnEqualsSignGetsTheRightSpelling) {
  for (auto cache : {std::shared_ptr<Cache>(), Registered("talus://1M")}) {
    EXPECT_TRUE(
        Refused(Cache::CreateFromString({}, "talus://capacity=1G", &cache),
                "write 'talus://capacity:1G'"));
  }
  // Over one of its own caches RocksDB never asks Talus; IsTalus shows it.
  Options options;
  ASSERT_TRUE(Ok(Nested("talus://capacity=1G", &options)));
  EXPECT_FALSE(IsTalus(BlockCacheOf(options).get()));
  ConfigOptions strict;
  strict.ignore_unsupported_options = false;
  EXPECT_FALSE(Ok(GetOptionsFromString(
      strict, Options(),
      "block_based_table_factory={block_cache=talus://capacity=1G}",
      &options)));
}

TEST(RegistryTest, IgnoreUnknownOptionsDoesNotIgnoreBadValues) {
  ConfigOptions config;
  config.ignore_unknown_options = true;
  std::shared_ptr<Cache> cache;
  EXPECT_TRUE(Ok(Cache::CreateFromString(config, "id=talus://1M;x=1", &cache)));
  EXPECT_TRUE(Refused(
      Cache::CreateFromString(config, "id=talus://1M;numa=1", &cache), "numa"));
}

TEST(RegistryTest, TheFactoryAloneGivesAWorkingCache) {
  ASSERT_TRUE(Ok(Register()));
  std::shared_ptr<Cache> cache;
  ASSERT_TRUE(Ok(ROCKSDB_NAMESPACE::ObjectRegistry::Default()->NewSharedObject(
      "talus://2M", &cache)));
  const Folder folder;
  const auto db = OpenDb(OptionsWith(cache), folder / "db");
  WriteRows(db.get(), 100);
  ReadRows(db.get(), 100);
  EXPECT_GT(cache->GetUsage(), 100000U);
  EXPECT_TRUE(Refused(cache->ConfigureFromString({}, "policy=lru"), "only"));
  ReadRows(db.get(), 100);
}

TEST(RegistryTest, ALiveCachePrintsItsOptionsAndChangesOnlyItsLimits) {
  const auto cache = Registered("id=talus://8M;huge_pages=off");
  ASSERT_TRUE(Ok(cache->ConfigureFromString({}, "capacity=2M")));
  EXPECT_EQ(cache->GetCapacity(), 2U << 20);
  EXPECT_TRUE(Refused(cache->ConfigureFromString({}, "capacity=1M;numa=off"),
                      "made with numa:auto, not numa:off"));
  std::string value;
  ASSERT_TRUE(Ok(cache->GetOption({}, "capacity", &value)));
  EXPECT_EQ(value, "2M");
  EXPECT_EQ(cache->ToString({}), "talus://2M,huge_pages:off");
}

TEST(NamedCacheTest, EverySpellingOfANameSharesOneCache) {
  const auto first = Registered("id=talus://4M,name:shared;policy=lru");
  const Cache::CacheItemHelper helper;
  int object = 0;
  ASSERT_TRUE(Ok(first->Insert("key", &object, &helper, 10)));
  uint64_t id = first->NewId();
  for (const auto& other :
       {Registered("talus://4M,policy:lru,name:shared"),
        Registered("id=talus://4M,name:shared;policy=lru"),
        Registered("id=talus://4096K;name=shared;policy=lru"),
        CacheOf("talus://4M,name:shared,policy:lru"), FindCache("shared")}) {
    Cache::Handle* handle = other->Lookup("key");
    ASSERT_NE(handle, nullptr);
    EXPECT_EQ(first->Value(handle), &object);
    first->Release(handle);
    EXPECT_EQ(other->memory_allocator(), first->memory_allocator());
    EXPECT_EQ(other->NewId(), ++id);
  }
  EXPECT_EQ(Registered("talus://4M,name:other,policy:lru")->GetUsage(), 0U);
}

TEST(NamedCacheTest, OtherSettingsAreRefusedInEverySpelling) {
  const auto first = Registered("talus://4M,name:taken,policy:lru");
  for (const auto& [text, message] :
       {std::pair{"talus://8M,name:taken,policy:lru",
                  "capacity:4M, not capacity:8M"},
        {"talus://4M,name:taken", "policy:lru, not policy:wtinylfu"},
        {"id=talus://4M;name=taken", "named 'taken' already exists"}}) {
    Options options;
    EXPECT_TRUE(Refused(Nested(text, &options), message));
  }
  EXPECT_EQ(FindCache("taken")->memory_allocator(), first->memory_allocator());
}

TEST(NamedCacheTest, ThreadsThatRaceGetOneCache) {
  std::vector<std::shared_ptr<Cache>> caches(8);
  std::vector<std::thread> threads;
  threads.reserve(caches.size());
  for (auto& cache : caches) {
    threads.emplace_back(
        [&cache] { cache = Registered("id=talus://4M,name:race;policy=lru"); });
  }
  for (std::thread& thread : threads) thread.join();
  for (const auto& cache : caches) {
    EXPECT_EQ(cache, caches[0]);
  }
}

TEST(NamedCacheTest, BlocksOutliveTheDatabaseThatReadThem) {
  const Folder folder;
  const auto open = [&](const char* name) {
    Options options;
    EXPECT_TRUE(Ok(Nested("talus://4M,name:dbs", &options)));
    auto db = OpenDb(options, folder / name);
    WriteRows(db.get(), 200);
    ReadRows(db.get(), 200);
    return db;
  };
  auto first = open("a");
  const auto second = open("b");
  first.reset();
  EXPECT_GT(FindCache("dbs")->GetUsage(), 400000U);
  FindCache("dbs")->SetCapacity(0);
  ReadRows(second.get(), 200);
}

TEST(NamedCacheTest, ARootAndItsAliasLogOneSummaryBetweenThem) {
  const Folder folder;
  std::shared_ptr<ROCKSDB_NAMESPACE::Logger> log;
  ASSERT_TRUE(
      Ok(ROCKSDB_NAMESPACE::Env::Default()->NewLogger(folder / "LOG", &log)));
  log->SetInfoLogLevel(ROCKSDB_NAMESPACE::INFO_LEVEL);
  const auto a = Registered("talus://4M,name:logged");
  const auto b = Registered("id=talus://4M;name=logged");
  for (const auto& cache : {a, b, a, b}) cache->ReportProblems(log);
  log->Flush();
  const std::string text = folder.Read("LOG");
  size_t summaries = 0;
  for (size_t at = 0;
       (at = text.find("Talus cache \"logged\"", at)) != std::string::npos;
       ++at) {
    ++summaries;
  }
  EXPECT_EQ(summaries, 2U) << text;
}

}  // namespace
}  // namespace talus::test

#endif
