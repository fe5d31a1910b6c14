// RocksDB tells caches apart by address, and keeps a pointer to one inside it.

#include "adapters/version.h"

#if TALUS_ROCKSDB_AT_LEAST(9, 7, 0)

#include <algorithm>
#include <array>
#include <map>
#include <thread>
#include <vector>

#include "rocksdb/convenience.h"
#include "rocksdb/utilities/object_registry.h"
#include "rocksdb/write_buffer_manager.h"
#include "tests/plugin/support.h"

namespace talus::test {
namespace {

// The name in the URI gives the root itself. After it, it gives an alias.
constexpr const char* kNameInUri = "talus://8M,name:one";
constexpr const char* kNameAfterUri = "id=talus://8M;name=one";

template <typename AnyCache = Cache>
std::shared_ptr<AnyCache> FromRegistry(const std::string& text) {
  std::shared_ptr<AnyCache> cache;
  EXPECT_TRUE(Ok(AnyCache::CreateFromString({}, text, &cache)));
  return cache;
}

// Makes RocksDB's collector scan the cache through the pointer that it keeps.
uint64_t CollectedCapacity(DB* db) {
  std::map<std::string, std::string> stats;
  EXPECT_TRUE(
      db->GetMapProperty(DB::Properties::kBlockCacheEntryStats, &stats));
  return std::stoull(stats["capacity"]);
}

Options ChargedBlobOptions(const char* block_cache, const char* blob_cache) {
  BlockBasedTableOptions table;
  table.block_cache = FromRegistry(block_cache);
  table.cache_usage_options
      .options_overrides[ROCKSDB_NAMESPACE::CacheEntryRole::kBlobCache]
      .charged = ROCKSDB_NAMESPACE::CacheEntryRoleOptions::Decision::kEnabled;
  Options options;
  options.create_if_missing = options.enable_blob_files = true;
  options.blob_cache = FromRegistry(blob_cache);
  options.table_factory.reset(NewBlockBasedTableFactory(table));
  return options;
}

TEST(OneObjectTest, EveryUriWithTheNameGivesTheSameObject) {
  auto first = FromRegistry("id=talus://8M,name:one;policy=lru");
  EXPECT_EQ(FromRegistry("talus://8M,policy:lru,name:one"), first);
  EXPECT_EQ(FromRegistry("id=talus://8M,name:one;policy=lru"), first);
  EXPECT_EQ(CacheOf("id=talus://8M;name=one;policy=lru"), first);
  EXPECT_EQ(FindCache("one"), first);
  EXPECT_EQ(FromRegistry<SecondaryCache>(kNameInUri),
            FromRegistry<SecondaryCache>(kNameInUri));

  auto last = FromRegistry("talus://8M,policy:lru,name:one");
  first.reset();
  ASSERT_TRUE(Ok(last->ConfigureFromString({}, "capacity=2M")));
  EXPECT_EQ(FindCache("one")->GetCapacity(), 2U << 20);
  const Cache* address = last.get();
  last.reset();
  EXPECT_EQ(FindCache("one"), nullptr);
  EXPECT_FALSE(IsTalus(address));
}

TEST(OneObjectTest, TheSecondStepCanRenameOnlyANewCache) {
  const auto renamed = FromRegistry("id=talus://8M,name:one;name=two");
  EXPECT_EQ(FindCache("one"), nullptr);
  EXPECT_EQ(FindCache("two"), renamed);
  std::shared_ptr<Cache> other;
  EXPECT_TRUE(Refused(
      Cache::CreateFromString({}, "id=talus://8M,name:two;name=one", &other),
      "name:two, not name:one"));
  EXPECT_EQ(FindCache("two"), renamed);
}

TEST(OneObjectTest, TheSecondStepLeavesAloneACacheThatAnotherMayBeUsing) {
  std::shared_ptr<Cache> held;
  ASSERT_TRUE(Ok(ROCKSDB_NAMESPACE::ObjectRegistry::Default()->NewSharedObject(
      kNameInUri, &held)));
  const auto* allocator = held->memory_allocator();
  std::shared_ptr<Cache> other;
  EXPECT_TRUE(Refused(
      Cache::CreateFromString({}, "id=talus://8M,name:one;policy=lru", &other),
      "policy:wtinylfu, not policy:lru"));
  EXPECT_EQ(held->memory_allocator(), allocator);
}

TEST(OneObjectTest, AggregatedPropertiesCountTheCacheOnce) {
  const Folder folder;
  const auto db = OpenDb(OptionsWith(FromRegistry(kNameInUri)), folder / "db");
  ROCKSDB_NAMESPACE::ColumnFamilyHandle* family = nullptr;
  ASSERT_TRUE(Ok(db->CreateColumnFamily(OptionsWith(FromRegistry(kNameInUri)),
                                        "second", &family)));
  uint64_t capacity = 0;
  EXPECT_TRUE(db->GetAggregatedIntProperty(DB::Properties::kBlockCacheCapacity,
                                           &capacity));
  EXPECT_EQ(capacity, 8U << 20);
  EXPECT_TRUE(Ok(db->DestroyColumnFamilyHandle(family)));
}

TEST(OneObjectTest, RocksDbRefusesToChargeACacheToItself) {
  const Folder folder;
  std::unique_ptr<DB> db;
  EXPECT_TRUE(Refused(
      TryOpenDb(&db, ChargedBlobOptions(kNameInUri, kNameInUri), folder / "db"),
      "blob cache is the same as block cache"));
}

TEST(AliasTest, BlobsChargedThroughAnAliasCountOnce) {
  for (const bool alias_has_blobs : {false, true}) {
    const Folder folder;
    const auto root = FromRegistry(kNameInUri);
    const auto db =
        OpenDb(alias_has_blobs ? ChargedBlobOptions(kNameInUri, kNameAfterUri)
                               : ChargedBlobOptions(kNameAfterUri, kNameInUri),
               folder / "db");
    WriteRows(db.get(), 1000);
    for (int round = 0; round < 2; ++round) ReadRows(db.get(), 1000);
    EXPECT_GT(root->GetUsage(), 1000U * 1000);
    EXPECT_LT(root->GetUsage(), 2000U * 1000);
  }
}

TEST(AliasTest, AnotherBlobCacheIsChargedInFull) {
  for (const char* blob_cache : {"talus://4M", "4M"}) {
    const Folder folder;
    const auto root = FromRegistry(kNameInUri);
    const auto db =
        OpenDb(ChargedBlobOptions(kNameAfterUri, blob_cache), folder / "db");
    WriteRows(db.get(), 1000);
    EXPECT_LT(root->GetUsage(), 1000U * 1000);
    ReadRows(db.get(), 1000);
    EXPECT_GT(root->GetPinnedUsage(), 1000U * 1000);
  }
}

// Each database has the cache in every role, each by a use of its own.
TEST(AliasTest, DatabasesCloseInAnyOrderAndTheLastSavesTheSnapshot) {
  for (const std::string spelling :
       {"talus://8M,name:one,snapshot:", "id=talus://8M;name=one;snapshot="}) {
    std::array<size_t, 3> order = {0, 1, 2};
    do {
      const Folder folder;
      const auto use = [&] {
        return FromRegistry(spelling + folder / "saved");
      };
      std::array<std::unique_ptr<DB>, 3> dbs;
      std::vector<const Cache*> objects;
      for (size_t i = 0; i < dbs.size(); ++i) {
        const auto rows = use();
        Options options = OptionsWith(use());
        objects.push_back(BlockCacheOf(options).get());
        options.row_cache = rows;
        options.blob_cache = use();
        options.write_buffer_manager =
            std::make_shared<ROCKSDB_NAMESPACE::WriteBufferManager>(0, use());
        options.max_file_opening_threads = 1;
        dbs[i] = OpenDb(options, folder / std::to_string(i));
        WriteRows(dbs[i].get(), 20);
      }
      for (const size_t closing : order) {
        EXPECT_FALSE(std::filesystem::exists(folder / "saved"));
        dbs[closing].reset();
        for (const auto& db : dbs) {
          if (db == nullptr) continue;
          // The collector points to the first database's block cache.
          ASSERT_TRUE(IsTalus(objects[0]));
          EXPECT_EQ(CollectedCapacity(db.get()), 8U << 20);
          ReadRows(db.get(), 20);
        }
      }
      EXPECT_EQ(FindCache("one"), nullptr);
      EXPECT_TRUE(std::filesystem::exists(folder / "saved"));
      for (const Cache* object : objects) EXPECT_FALSE(IsTalus(object));
    } while (std::next_permutation(order.begin(), order.end()));
  }
}

TEST(AliasTest, AnAliasLivesNoLongerThanTheEntryThatPointsToIt) {
  const Folder folder;
  const auto root = FromRegistry(kNameInUri);
  const auto open_and_close = [&] {
    const auto alias = FromRegistry(kNameAfterUri);
    EXPECT_EQ(
        CollectedCapacity(OpenDb(OptionsWith(alias), folder / "db").get()),
        8U << 20);
    return alias.get();
  };
  const Cache* first = open_and_close();
  EXPECT_FALSE(IsTalus(open_and_close()));
  EXPECT_TRUE(IsTalus(first));
  root->EraseUnRefEntries();
  EXPECT_FALSE(IsTalus(first));
}

TEST(AliasTest, ThreadsTakeAndDropOneNameAtOnce) {
  std::vector<std::thread> threads;
  for (const char* text :
       {"talus://8M,name:one,policy:lru", "id=talus://8M,name:one;policy=lru",
        "id=talus://8M,name:one;policy=lru",
        "id=talus://8M;name=one;policy=lru"}) {
    threads.emplace_back([text] {
      for (int i = 0; i < 100; ++i) {
        const auto cache = FromRegistry(text);
        EXPECT_EQ(FindCache("one")->memory_allocator(),
                  cache->memory_allocator());
        EXPECT_EQ(cache->GetId(), "talus://8M,policy:lru,name:one");
      }
    });
  }
  for (std::thread& thread : threads) thread.join();
  EXPECT_EQ(FindCache("one"), nullptr);
}

}  // namespace
}  // namespace talus::test

#endif
