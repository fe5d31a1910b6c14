// The calls that a cache makes back: deleters, eviction and iteration.

#include <chrono>
#include <future>
#include <map>

#include "tests/adapters/cache_fixture.h"

namespace talus::test {
namespace {

using Callbacks = EachKind;
INSTANTIATE_TEST_SUITE_P(Contract, Callbacks, testing::ValuesIn(AllKinds()),
                         testing::PrintToStringParamName());

using Deleter = std::function<void(rdb::MemoryAllocator*)>;
const Cache::CacheItemHelper kCallingHelper(
    rdb::CacheEntryRole::kMisc,
    [](Cache::ObjectPtr object, rdb::MemoryAllocator* allocator) {
      (*static_cast<Deleter*>(object))(allocator);
    });

// A deleter that ran under one of the cache's locks would hang here.
TEST_P(Callbacks, DeletersRunUnlockedWithTheCachesAllocator) {
  const std::string key = NewKey();
  const std::string absent = NewKey();
  int deletes = 0;
  Deleter deleter = [&](rdb::MemoryAllocator* allocator) {
    ++deletes;
    EXPECT_EQ(allocator, cache_->memory_allocator());
    if (allocator != nullptr) allocator->Deallocate(allocator->Allocate(4096));
    cache_->Erase(key);
    cache_->Release(Reserve(1), /*erase_if_last_ref=*/true);
    cache_->Erase(Add(absent, 1)->key);
    EXPECT_LE(cache_->GetPinnedUsage(), cache_->GetUsage());
  };
  const std::vector<std::function<void()>> ways_to_leave = {
      [&] { cache_->Erase(key); },
      [&] { Add(key, unit_); },
      [&] { cache_->Release(cache_->Lookup(key), /*erase_if_last_ref=*/true); },
      [&] { cache_->Release(Reserve(capacity_), /*erase_if_last_ref=*/true); },
      [&] { cache_->EraseUnRefEntries(); },
      [&] { cache_->SetCapacity(0); },
  };
  for (const bool hot : {false, true}) {
    for (const auto& leave : ways_to_leave) {
      cache_->SetCapacity(capacity_);
      ASSERT_TRUE(cache_->Insert(key, &deleter, &kCallingHelper, unit_).ok());
      if (hot) Heat(key);
      deletes = 0;
      leave();
      ASSERT_EQ(deletes, 1);
    }
  }
}

TEST_P(Callbacks, ADeleterMayCallACacheThatIsBeingDestroyed) {
  if (!IsTalus(cache_.get()))
    GTEST_SKIP() << "RocksDB's caches do not allow it";
  int deletes = 0;
  Deleter deleter = [&deletes, cache = cache_.get()](rdb::MemoryAllocator*) {
    ++deletes;
    cache->Erase("absent");
  };
  ASSERT_TRUE(cache_->Insert("key", &deleter, &kCallingHelper, unit_).ok());
  cache_.reset();
  EXPECT_EQ(deletes, 1);
}

TEST_P(Callbacks, EvictionCallbackSeesEachVictimBeforeItsDeleter) {
  std::map<const Object*, bool> victims;
  cache_->SetEvictionCallback(
      [&](const rdb::Slice& key, Handle* handle, bool was_hit) {
        const Object* object = ObjectOf(handle);
        EXPECT_TRUE(object->alive());
        EXPECT_EQ(key.ToString(), object->key);
        EXPECT_EQ(cache_->GetCharge(handle), object->charge);
        EXPECT_EQ(cache_->GetCacheItemHelper(handle), &kObjectHelper);
        EXPECT_TRUE(victims.emplace(object, was_hit).second);
        return false;
      });
  Object* hit = Add();
  Find(hit->key);
  Object* hot = Add(std::string(40, 'k'), unit_);
  Heat(hot->key);
  for (size_t i = 0; i < 2 * kUnits; ++i) Add();
  cache_->SetCapacity(0);
  EXPECT_EQ(victims.size(), objects_.size());
  for (const auto& [object, was_hit] : victims) {
    ASSERT_EQ(was_hit, object == hit || object == hot);
  }
}

TEST_P(Callbacks, EvictionCallbackCanTakeTheObject) {
  std::vector<Object*> taken;
  cache_->SetEvictionCallback([&](const rdb::Slice&, Handle* handle, bool) {
    taken.push_back(ObjectOf(handle));
    return true;
  });
  for (size_t i = 0; i < 2 * kUnits; ++i) Add();
  EXPECT_GE(taken.size(), kUnits);
  EXPECT_LE(cache_->GetUsage(), capacity_);
  EXPECT_EQ(LiveCharge(), 2 * capacity_);
  for (Object* object : taken) ++object->deletes;
}

// A secondary cache must not be offered what RocksDB has asked to forget.
TEST_P(Callbacks, RequestedRemovalIsNoEviction) {
  int evictions = 0;
  cache_->SetEvictionCallback([&](const rdb::Slice&, Handle*, bool) {
    ++evictions;
    return false;
  });
  cache_->Erase(Add()->key);
  cache_->Release(AddPinned(), /*erase_if_last_ref=*/true);
  cache_->EraseUnRefEntries();
  Add();
  cache_.reset();
  EXPECT_EQ(evictions, 0);
}

TEST_P(Callbacks, ApplyToAllEntriesVisitsEachFindableEntryOnce) {
  Churn(2 * kUnits);
  Handle* pinned = AddPinned(std::string(40, 'k'), unit_);
  Handle* hot = AddPinned();
  Heat(ObjectOf(hot)->key);
  Handle* erased = AddPinned();
  cache_->Erase(ObjectOf(erased)->key);
  Handle* standalone = cache_->CreateStandalone("alone", NewObject("alone", 1),
                                                &kObjectHelper, 1, true);

  for (const size_t per_lock : {1, 256, 1000000}) {
    std::map<const Object*, int> visits;
    cache_->ApplyToAllEntries(
        [&](const rdb::Slice& key, Cache::ObjectPtr value, size_t charge,
            const Cache::CacheItemHelper* helper) {
          const auto* object = static_cast<Object*>(value);
          EXPECT_EQ(key.ToString(), object->key);
          EXPECT_EQ(charge, object->charge);
          EXPECT_EQ(helper, &kObjectHelper);
          ++visits[object];
        },
        {per_lock});
    for (const Object& object : objects_) {
      const bool findable = object.alive() && &object != ObjectOf(erased) &&
                            &object != ObjectOf(standalone);
      ASSERT_EQ(visits[&object], findable ? 1 : 0);
    }
  }
  ReleaseAll({pinned, hot, erased, standalone});
}

// RocksDB's statistics find the write buffers' share this way.
TEST_P(Callbacks, ApplyToAllEntriesIncludesReservations) {
  Handle* reservation = Reserve(256 * kKiB);
  size_t reserved = 0;
  cache_->ApplyToAllEntries(
      [&](const rdb::Slice&, Cache::ObjectPtr value, size_t charge,
          const Cache::CacheItemHelper* helper) {
        EXPECT_EQ(value, nullptr);
        EXPECT_EQ(helper->role, rdb::CacheEntryRole::kWriteBuffer);
        reserved += charge;
      },
      {});
  EXPECT_EQ(reserved, 256 * kKiB);
  cache_->Release(reservation, /*erase_if_last_ref=*/true);
}

// RocksDB's dumper serialises the object inside the callback.
TEST_P(Callbacks, VisitedObjectOutlastsAConcurrentErase) {
  for (const bool hot : {false, true}) {
    Object* object = Add();
    if (hot) Heat(object->key);
    std::future<void> erase;
    cache_->ApplyToAllEntries(
        [&](const rdb::Slice&, Cache::ObjectPtr, size_t,
            const Cache::CacheItemHelper*) {
          erase = std::async(std::launch::async,
                             [&] { cache_->Erase(object->key); });
          // Erase may wait for the visit, as LRUCache's does, or finish first.
          erase.wait_for(std::chrono::milliseconds(20));
          EXPECT_TRUE(object->alive());
        },
        {});
    erase.get();
    EXPECT_FALSE(object->alive());
  }
}

TEST_P(Callbacks, ApplyToHandleWorksThroughAWrapper) {
  struct Wrapper : rdb::CacheWrapper {
    using CacheWrapper::CacheWrapper;
    const char* Name() const override { return "Wrapper"; }
  };
  Wrapper wrapper(cache_);
  Object* object = Add();
  Heat(object->key);
  Handle* handle = wrapper.Lookup(object->key, nullptr, nullptr);
  int calls = 0;
  for (Cache* cache : {cache_.get(), static_cast<Cache*>(&wrapper)}) {
    cache->ApplyToHandle(
        cache, handle,
        [&](const rdb::Slice& key, Cache::ObjectPtr value, size_t charge,
            const Cache::CacheItemHelper* helper) {
          EXPECT_EQ(key.ToString(), object->key);
          EXPECT_EQ(value, object);
          EXPECT_EQ(charge, unit_);
          EXPECT_EQ(helper, &kObjectHelper);
          ++calls;
        });
  }
  EXPECT_EQ(calls, 2);
  wrapper.Release(handle);
}

}  // namespace
}  // namespace talus::test
