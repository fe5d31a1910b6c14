// The Cache interface of RocksDB 7.8 and 7.9. The contract tests run on
// LRUCache too, so that they test RocksDB's expectations.

#include "adapters/version.h"

#if TALUS_ROCKSDB_LEGACY

#include <map>
#include <random>
#include <thread>
#include <vector>

#include "adapters/caches.h"
#include "rocksdb/filter_policy.h"
#include "rocksdb/write_buffer_manager.h"
#include "tests/plugin/support.h"

namespace talus::test {
namespace {

using ROCKSDB_NAMESPACE::Slice;

// Counts its deletions, and checks the key that its deleter is given.
struct Tracked {
  std::string key;
  int deletions = 0;
};

void DeleteTracked(const Slice& key, void* object) {
  auto* tracked = static_cast<Tracked*>(object);
  EXPECT_EQ(key.ToString(), tracked->key);
  ++tracked->deletions;
}

class LegacyContractTest : public testing::TestWithParam<bool> {
 protected:
  static constexpr size_t kCapacity = 1 << 20;

  Status Insert(Tracked* object, size_t charge,
                Cache::Handle** handle = nullptr) {
    return cache_->Insert(object->key, object, charge, DeleteTracked, handle);
  }

  // Before the cache, whose destructor runs their deleters.
  Tracked a_{"0123456789abcdef"};
  Tracked b_{std::string(100, 'b')};
  std::vector<Tracked> many_;
  std::shared_ptr<Cache> cache_ =
      GetParam() ? CacheOf("talus://1M,metadata_charge:none")
                 : ROCKSDB_NAMESPACE::NewLRUCache(
                       kCapacity, 0, false, 0.5, nullptr, false,
                       ROCKSDB_NAMESPACE::kDontChargeCacheMetadata);
};

TEST_P(LegacyContractTest, BothOverloadsReachOneEntry) {
  const Cache::CacheItemHelper helper(nullptr, nullptr, DeleteTracked);
  ASSERT_TRUE(Ok(cache_->Insert(a_.key, &a_, &helper, 100)));
  ASSERT_TRUE(Ok(Insert(&b_, 200)));
  Cache::Handle* a = cache_->Lookup(a_.key);
  Cache::Handle* b =
      cache_->Lookup(b_.key, &helper, {}, Cache::Priority::LOW, false);
  ASSERT_TRUE(a != nullptr && b != nullptr && cache_->IsReady(b));
  EXPECT_EQ(cache_->Value(a), &a_);
  EXPECT_EQ(cache_->GetDeleter(a), &DeleteTracked);
  EXPECT_EQ(cache_->GetCharge(b), 200U);
  EXPECT_EQ(cache_->GetPinnedUsage(), 300U);
  EXPECT_FALSE(cache_->Release(a));
  EXPECT_TRUE(cache_->Release(b, /*useful=*/true, /*erase_if_last_ref=*/true));
  EXPECT_EQ(b_.deletions, 1);
  cache_.reset();
  EXPECT_EQ(a_.deletions, 1);
}

TEST_P(LegacyContractTest, APinOutlastsEraseAndReplacement) {
  b_.key = a_.key;
  Cache::Handle* handle = nullptr;
  ASSERT_TRUE(Ok(Insert(&a_, 1, &handle)));
  ASSERT_TRUE(cache_->Ref(handle));
  ASSERT_TRUE(Ok(Insert(&b_, 1)));
  cache_->Erase(a_.key);
  EXPECT_EQ(b_.deletions, 1);
  EXPECT_FALSE(cache_->Release(handle));
  EXPECT_EQ(cache_->Value(handle), &a_);
  EXPECT_EQ(a_.deletions, 0);
  EXPECT_TRUE(cache_->Release(handle));
  EXPECT_EQ(a_.deletions, 1);
  EXPECT_EQ(cache_->GetUsage(), 0U);
}

TEST_P(LegacyContractTest, TheStrictLimitLeavesARefusedObjectToItsCaller) {
  cache_->SetStrictCapacityLimit(true);
  Cache::Handle* pinned = nullptr;
  Cache::Handle* refused = nullptr;
  ASSERT_TRUE(Ok(Insert(&a_, kCapacity, &pinned)));
  EXPECT_TRUE(Insert(&b_, 1, &refused).IsMemoryLimit());
  EXPECT_EQ(refused, nullptr);
  EXPECT_EQ(b_.deletions, 0);
  EXPECT_TRUE(Ok(Insert(&b_, 1)));
  EXPECT_EQ(b_.deletions, 1);
  cache_->Release(pinned);
}

TEST_P(LegacyContractTest, EachObjectIsEitherVisitedOrDeleted) {
  many_.resize(2000);
  for (size_t i = 0; i < many_.size(); ++i) {
    many_[i].key = std::to_string(i);
    ASSERT_TRUE(Ok(Insert(&many_[i], 4096)));
  }
  size_t visited = 0;
  cache_->ApplyToAllEntries(
      [&](const Slice& key, void* object, size_t charge,
          Cache::DeleterFn deleter) {
        EXPECT_EQ(key.ToString(), static_cast<Tracked*>(object)->key);
        EXPECT_EQ(static_cast<Tracked*>(object)->deletions, 0);
        EXPECT_EQ(deleter, &DeleteTracked);
        visited += charge;
      },
      {});
  EXPECT_EQ(visited, cache_->GetUsage());
  EXPECT_TRUE(visited > kCapacity * 9 / 10 && visited <= kCapacity) << visited;
  cache_->EraseUnRefEntries();
  for (const Tracked& object : many_) EXPECT_EQ(object.deletions, 1);
}

TEST_P(LegacyContractTest, ADatabaseAgreesWithAMap) {
  const Folder folder;
  BlockBasedTableOptions table;
  table.block_cache = cache_;
  table.cache_index_and_filter_blocks = true;
  table.filter_policy.reset(ROCKSDB_NAMESPACE::NewBloomFilterPolicy(10));
  Options options;
  options.table_factory.reset(NewBlockBasedTableFactory(table));
  options.write_buffer_size = 256 << 10;
  options.write_buffer_manager =
      std::make_shared<ROCKSDB_NAMESPACE::WriteBufferManager>(0, cache_);
  std::map<std::string, std::string> model;
  std::mt19937 random(1);
  for (int round = 0; round < 3; ++round) {
    const auto db = OpenDb(options, folder / "db");
    for (int i = 0; i < 3000; ++i) {
      const std::string key = std::to_string(random() % 5000);
      model[key] = RowValue(i + round);
      ASSERT_TRUE(Ok(db->Put({}, key, model[key])));
    }
    ASSERT_TRUE(Ok(db->CompactRange({}, nullptr, nullptr)));
    std::vector<Slice> keys;
    for (const auto& row : model) keys.emplace_back(row.first);
    std::thread getter([&] {
      std::string value;
      for (const auto& [key, expected] : model) {
        ASSERT_TRUE(db->Get({}, key, &value).ok() && value == expected) << key;
      }
    });
    std::vector<ROCKSDB_NAMESPACE::PinnableSlice> values(keys.size());
    std::vector<Status> statuses(keys.size());
    db->MultiGet({}, db->DefaultColumnFamily(), keys.size(), keys.data(),
                 values.data(), statuses.data());
    getter.join();
    const std::unique_ptr<ROCKSDB_NAMESPACE::Iterator> rows(
        db->NewIterator({}));
    rows->SeekToFirst();
    size_t i = 0;
    for (const auto& [key, expected] : model) {
      ASSERT_TRUE(rows->Valid() && rows->key() == key &&
                  rows->value() == expected);
      ASSERT_TRUE(statuses[i].ok() && values[i] == expected) << key;
      rows->Next();
      ++i;
    }
  }
}

INSTANTIATE_TEST_SUITE_P(Caches, LegacyContractTest, testing::Bool(),
                         [](const auto& info) {
                           return info.param ? "Talus" : "Lru";
                         });

TEST(LegacyCacheTest, BlocksLieInTheCachesHeapAndKeepTheirRoles) {
  const Folder folder;
  const auto cache = CacheOf("talus://8M");
  const auto db = OpenDb(OptionsWith(cache), folder / "db");
  WriteRows(db.get(), 1000);
  ReadRows(db.get(), 1000);
  ROCKSDB_NAMESPACE::PinnableSlice value;
  ASSERT_TRUE(Ok(db->Get({}, db->DefaultColumnFamily(), "7", &value)));
  EXPECT_TRUE(
      static_cast<TalusCache&>(*cache).engine().heap()->Contains(value.data()));
  // RocksDB derives roles from the addresses of the deleters.
  std::map<std::string, std::string> entries;
  ASSERT_TRUE(
      db->GetMapProperty(DB::Properties::kBlockCacheEntryStats, &entries));
  EXPECT_GT(std::stoi(entries["count.data-block"]), 100);
}

}  // namespace
}  // namespace talus::test

#endif  // TALUS_ROCKSDB_LEGACY
