// What RocksDB expects of keys, entries and handles while there is room.

#include <algorithm>
#include <array>
#include <set>
#include <thread>

#include "tests/adapters/cache_fixture.h"

namespace talus::test {
namespace {

using Entries = EachKind;
INSTANTIATE_TEST_SUITE_P(Contract, Entries, testing::ValuesIn(AllKinds()),
                         testing::PrintToStringParamName());

TEST_P(Entries, LookupReturnsWhatWasInserted) {
  EXPECT_EQ(cache_->Lookup(BlockKey(0)), nullptr);
  Object* object = Add(BlockKey(0), 4101);
  Handle* handle = cache_->Lookup(BlockKey(0));
  ASSERT_NE(handle, nullptr);
  EXPECT_EQ(ObjectOf(handle), object);
  EXPECT_EQ(cache_->GetCharge(handle), 4101U);
  EXPECT_EQ(cache_->GetCacheItemHelper(handle), &kObjectHelper);
  EXPECT_TRUE(IsUsageOf(cache_->GetUsage(handle), 4101, 1));
  EXPECT_TRUE(IsUsageOf(cache_->GetUsage(), 4101, 1));
  EXPECT_EQ(cache_->GetOccupancyCount(), 1U);
  EXPECT_FALSE(cache_->Release(handle));
  EXPECT_TRUE(object->alive());
}

// Enough keys that many absent ones share a bucket and a tag with a present
// one.
TEST_P(Entries, KeysThatShareEitherHalfAreDistinct) {
  constexpr uint64_t kShared = 0x1234567812345678;
  for (const bool hot : {false, true}) {
    for (const bool first_half : {false, true}) {
      const auto key = [&](uint64_t n) {
        return first_half ? KeyOfWords(kShared, n) : KeyOfWords(n, kShared);
      };
      for (uint64_t n = 1; n <= 400; ++n) {
        Add(key(n), 1);
        if (hot) Heat(key(n));
      }
      for (uint64_t n = 1; n <= 8000; ++n) {
        ASSERT_EQ(Find(key(n)) != nullptr, n <= 400) << n;
      }
      for (uint64_t n = 401; n <= 8000; ++n) cache_->Erase(key(n));
      for (uint64_t n = 401; n <= 2000; ++n) Add(key(n), 1);
      ASSERT_EQ(cache_->GetOccupancyCount(), 2000U);
      cache_->EraseUnRefEntries();
    }
  }
}

TEST_P(Entries, KeysMayHaveAnyLength) {
  std::vector<Object*> objects;
  for (size_t size = 0; size <= 300; ++size) {
    objects.push_back(Add(std::string(size, 'k'), 1));
  }
  objects.push_back(Add(std::string(70000, 'k'), 1));
  for (Object* object : objects) {
    std::string key = object->key;
    EXPECT_EQ(Find(key), object) << key.size();
    if (key.empty()) continue;
    key.back() = 'j';
    EXPECT_EQ(Find(key), nullptr) << key.size();
  }
}

TEST_P(Entries, TrailingZerosMakeADifferentKey) {
  for (uint32_t family = 1; family <= 2000; ++family) {
    const std::string padded = KeyOfWords(family, 0) + '\0';
    for (size_t size = 3; size <= 17; size += 2) {
      ASSERT_TRUE(cache_
                      ->Insert(rdb::Slice(padded.data(), size), nullptr,
                               &kPlaceholderHelper, 1)
                      .ok());
    }
    for (size_t size = 2; size <= 16; size += 2) {
      ASSERT_EQ(cache_->Lookup(rdb::Slice(padded.data(), size)), nullptr);
    }
    for (size_t size = 3; size <= 17; size += 2) {
      cache_->Erase(rdb::Slice(padded.data(), size));
    }
  }
}

TEST_P(Entries, KeyIsCopiedFromAnyAddress) {
  for (const size_t size : {8, 16, 40}) {
    Object* object = NewObject(std::string(size, 'k'), 1);
    std::string buffer = "." + object->key;
    const rdb::Slice unaligned(buffer.data() + 1, size);
    ASSERT_TRUE(cache_->Insert(unaligned, object, &kObjectHelper, 1).ok());
    Handle* handle = cache_->Lookup(unaligned);
    ASSERT_NE(handle, nullptr);
    cache_->Release(handle);
    std::fill(buffer.begin(), buffer.end(), 'x');
    EXPECT_EQ(Find(object->key), object);
  }
}

TEST_P(Entries, AllAreKeptWhileThereIsRoom) {
  const size_t count = kSanitized ? 5000 : 20000;
  for (size_t i = 0; i < count; ++i) Add(BlockKey(i), 10);
  EXPECT_EQ(cache_->GetOccupancyCount(), count);
  EXPECT_TRUE(IsUsageOf(cache_->GetUsage(), 10 * count, count));
  EXPECT_GT(cache_->GetTableAddressCount(), 0U);
  for (Object& object : objects_) ASSERT_EQ(Find(object.key), &object);
}

TEST_P(Entries, IdsAreUniqueAndClearOfProcessLifetimeKeys) {
  std::array<std::vector<uint64_t>, 4> ids;
  std::vector<std::thread> threads;
  threads.reserve(ids.size());
  for (std::vector<uint64_t>& own : ids) {
    threads.emplace_back([&] {
      for (int i = 0; i < 2500; ++i) own.push_back(cache_->NewId());
    });
  }
  for (std::thread& thread : threads) thread.join();
  std::set<uint64_t> all;
  for (const auto& own : ids) all.insert(own.begin(), own.end());
  EXPECT_EQ(all.size(), 10000U);
  EXPECT_LT(*all.rbegin(), (uint64_t{1} << 63) - 1);
}

TEST_P(Entries, DuplicateDisplacesTheOldEntry) {
  Object* first = NewObject(BlockKey(0), 100);
  rdb::Status status = cache_->Insert(first->key, first, &kObjectHelper, 100);
  EXPECT_TRUE(status.ok() && !status.IsOkOverwritten());

  Object* second = NewObject(BlockKey(0), 3000);
  Handle* handle = nullptr;
  status = cache_->Insert(second->key, second, &kObjectHelper, 3000, &handle);
  ASSERT_TRUE(status.IsOkOverwritten());
  EXPECT_EQ(ObjectOf(handle), second);
  EXPECT_FALSE(first->alive());
  cache_->Release(handle);
  EXPECT_EQ(Find(BlockKey(0)), second);
  EXPECT_TRUE(IsUsageOf(cache_->GetUsage(), 3000, 1));
}

TEST_P(Entries, EraseRemovesOnlyItsKey) {
  Object* erased = Add();
  Object* kept = Add();
  for (int times = 0; times < 2; ++times) cache_->Erase(erased->key);
  EXPECT_FALSE(erased->alive());
  EXPECT_EQ(Find(erased->key), nullptr);
  EXPECT_EQ(Find(kept->key), kept);
  EXPECT_TRUE(IsUsageOf(cache_->GetUsage(), unit_, 1));
}

TEST_P(Entries, ObjectDeleterAndChargeMayEachBeNull) {
  static int static_data = 0;
  for (void* object : std::array<void*, 2>{nullptr, &static_data}) {
    for (const size_t charge : {0, 1000}) {
      const std::string key = NewKey();
      ASSERT_TRUE(
          cache_->Insert(key, object, &kPlaceholderHelper, charge).ok());
      Handle* handle = cache_->Lookup(key);
      ASSERT_NE(handle, nullptr);
      EXPECT_EQ(cache_->Value(handle), object);
      EXPECT_EQ(cache_->GetCharge(handle), charge);
      cache_->Release(handle);
    }
  }
}

// RocksDB inserts one to see whether two caches share their keys.
TEST_P(Entries, SentinelIsFoundUnderItsOwnKeyOnly) {
  Object* sentinel = Add(KeyOfWords(0, UINT64_MAX - 1), 1);
  EXPECT_EQ(Find(sentinel->key), sentinel);
  EXPECT_EQ(Find(KeyOfWords(0, UINT64_MAX - 2)), nullptr);
}

TEST_P(Entries, StandaloneIsChargedAndNeverFound) {
  Object* cached = Add();
  Object* object = NewObject(cached->key, 5000);
  Handle* handle = cache_->CreateStandalone(object->key, object, &kObjectHelper,
                                            5000, /*allow_uncharged=*/true);
  ASSERT_NE(handle, nullptr);
  EXPECT_EQ(ObjectOf(handle), object);
  EXPECT_EQ(cache_->GetCharge(handle), 5000U);
  EXPECT_TRUE(IsUsageOf(cache_->GetUsage(), unit_ + 5000, 2));
  EXPECT_TRUE(IsUsageOf(cache_->GetPinnedUsage(), 5000, 1));
  EXPECT_EQ(Find(object->key), cached);

  EXPECT_TRUE(cache_->Ref(handle));
  EXPECT_FALSE(cache_->Release(handle));
  EXPECT_TRUE(cache_->Release(handle));
  EXPECT_FALSE(object->alive());
  EXPECT_EQ(Find(object->key), cached);
}

TEST_P(Entries, AsyncLookupsAreReadyAfterWaitAll) {
  cache_->WaitAll(nullptr, 0);
  std::array<std::string, 32> keys;
  std::array<Cache::AsyncLookupHandle, 32> lookups;
  for (size_t i = 0; i < keys.size(); ++i) {
    keys[i] = NewKey();
    if (i % 2 == 0) Add(keys[i], unit_);
    lookups[i].key = keys[i];
    lookups[i].helper = &kObjectHelper;
    cache_->StartAsyncLookup(lookups[i]);
  }
  cache_->WaitAll(lookups.data(), lookups.size());
  for (size_t i = 0; i < keys.size(); ++i) {
    ASSERT_FALSE(lookups[i].IsPending());
    Handle* handle = lookups[i].Result();
    ASSERT_EQ(handle != nullptr, i % 2 == 0);
    if (handle == nullptr) continue;
    EXPECT_EQ(ObjectOf(handle)->key, keys[i]);
    cache_->Release(handle);
  }
}

// RocksDB casts a cache of that name to a class of its own.
TEST_P(Entries, NameIsNotThatOfTheTieredCache) {
  EXPECT_STREQ(cache_->Name(),
               kind_.talus_options != nullptr ? "TalusCache" : "LRUCache");
  EXPECT_FALSE(rdb::UpdateTieredCache(cache_, kMiB).ok());
}

TEST_P(Entries, DestructorDeletesWhatRemains) {
  Churn(2 * kUnits);
  Heat(Add()->key);
  Add(std::string(100, 'k'), unit_);
  cache_.reset();
  EXPECT_EQ(LiveCharge(), 0U);
}

}  // namespace
}  // namespace talus::test
