// What a handle promises. Talus pins a cold entry through its reference count
// and a hot one through per-thread slots, so each case runs on both.

#include <future>
#include <thread>

#include "tests/adapters/cache_fixture.h"

namespace talus::test {
namespace {

using PinParam = std::tuple<TestedKind, size_t, bool>;

class Pins : public CacheFixture, public testing::WithParamInterface<PinParam> {
 protected:
  void SetUp() override {
    Open(std::get<0>(GetParam()), std::get<1>(GetParam()) * kMiB);
  }

  // An unpinned entry at the temperature under test.
  Object* Prepare(const std::string& key) {
    Object* object = Add(key, unit_);
    if (std::get<2>(GetParam())) Heat(key);
    return object;
  }
  Object* Prepare() { return Prepare(NewKey()); }

  Handle* Pin(const Object* object) {
    Handle* handle = cache_->Lookup(object->key);
    if (handle == nullptr) throw std::runtime_error("The entry is not cached");
    EXPECT_EQ(ObjectOf(handle), object);
    return handle;
  }

  std::vector<Handle*> PinNew(size_t count) {
    std::vector<Handle*> handles(count);
    for (Handle*& handle : handles) handle = Pin(Prepare());
    return handles;
  }

  // Whatever the policy thinks of an entry, only a pin keeps it through this.
  void EvictAll() {
    cache_->SetCapacity(0);
    cache_->SetCapacity(capacity_);
  }

  bool PinnedUsageIs(size_t entries) {
    return IsUsageOf(cache_->GetPinnedUsage(), entries * unit_, entries);
  }

  template <typename Function>
  static auto OnNewThread(Function function) {
    return std::async(std::launch::async, function).get();
  }
};

INSTANTIATE_TEST_SUITE_P(Contract, Pins,
                         testing::Combine(testing::ValuesIn(AllKinds()),
                                          testing::Values(8, 512),
                                          testing::Bool()),
                         [](const auto& info) {
                           return std::string(std::get<0>(info.param).name) +
                                  std::to_string(std::get<1>(info.param)) +
                                  (std::get<2>(info.param) ? "MHot" : "MCold");
                         });

TEST_P(Pins, PinnedEntryOutlastsChurnAndThenLeaves) {
  Object* object = Prepare();
  Handle* handle = Pin(object);
  Churn(2 * kUnits);
  EvictAll();
  cache_->EraseUnRefEntries();
  EXPECT_TRUE(object->alive());
  EXPECT_EQ(ObjectOf(handle), object);
  EXPECT_EQ(Find(object->key), object);

  EXPECT_FALSE(cache_->Release(handle));
  EXPECT_EQ(Find(object->key), object);
  EvictAll();
  EXPECT_FALSE(object->alive());
}

TEST_P(Pins, OneThreadHoldsManyEntries) {
  const std::vector<Handle*> handles = PinNew(200);
  // A stride that is prime to the count releases them out of order.
  for (size_t i = 0; i < handles.size(); ++i) {
    if (i % 50 == 0) {
      ASSERT_TRUE(PinnedUsageIs(handles.size() - i));
      EvictAll();
      ASSERT_EQ(LiveCharge(), (handles.size() - i) * unit_);
    }
    const size_t index = i * 7 % handles.size();
    ASSERT_EQ(ObjectOf(handles[index]), &objects_[index]);
    ASSERT_FALSE(cache_->Release(handles[index]));
  }
}

TEST_P(Pins, OneEntryHasManyHandlesAndCountsOnce) {
  Object* object = Prepare();
  std::vector<Handle*> handles(300);
  for (Handle*& handle : handles) handle = Pin(object);
  EXPECT_TRUE(PinnedUsageIs(1));
  cache_->Erase(object->key);
  for (size_t i = 0; i < handles.size(); ++i) {
    ASSERT_TRUE(object->alive());
    ASSERT_EQ(cache_->Release(handles[i]), i + 1 == handles.size());
  }
  EXPECT_FALSE(object->alive());
}

TEST_P(Pins, RefNeedsAReleaseOfItsOwn) {
  Object* object = Prepare();
  Handle* handle = Pin(object);
  for (int i = 0; i < 3; ++i) EXPECT_TRUE(cache_->Ref(handle));
  for (int i = 0; i < 3; ++i) {
    EXPECT_FALSE(cache_->Release(handle, /*erase_if_last_ref=*/true));
    // These would take over a slot that the release had given up.
    const std::vector<Handle*> others = PinNew(20);
    EXPECT_EQ(ObjectOf(handle), object);
    ReleaseAll(others);
    EvictAll();
    EXPECT_TRUE(object->alive());
    EXPECT_TRUE(PinnedUsageIs(1));
  }
  EXPECT_TRUE(cache_->Release(handle, /*erase_if_last_ref=*/true));
  EXPECT_FALSE(object->alive());
}

TEST_P(Pins, RefWorksOnAnotherThreadAndAfterErase) {
  Object* object = Prepare();
  Handle* handle = Pin(object);
  EXPECT_TRUE(OnNewThread([&] { return cache_->Ref(handle); }));
  cache_->Erase(object->key);
  EXPECT_TRUE(cache_->Ref(handle));
  EXPECT_FALSE(cache_->Release(handle));
  EXPECT_FALSE(OnNewThread([&] { return cache_->Release(handle); }));
  EXPECT_TRUE(object->alive());
  EXPECT_TRUE(cache_->Release(handle));
}

// Uncaching a deleted file stops early if these report false.
TEST_P(Pins, ErasingReleaseOfTheOnlyHandleFrees) {
  Object* object = Prepare();
  EXPECT_TRUE(cache_->Release(Pin(object), /*erase_if_last_ref=*/true));
  EXPECT_FALSE(object->alive());
  EXPECT_EQ(Find(object->key), nullptr);
  EXPECT_TRUE(cache_->Release(Pin(Prepare()), /*useful=*/false,
                              /*erase_if_last_ref=*/true));
}

TEST_P(Pins, ErasingReleaseLeavesAnEntryThatAnotherHolds) {
  Object* object = Prepare();
  Handle* own = Pin(object);
  Handle* other = OnNewThread([&] { return Pin(object); });
  EXPECT_FALSE(cache_->Release(own, /*erase_if_last_ref=*/true));
  EXPECT_FALSE(cache_->Release(other));
  EXPECT_EQ(Find(object->key), object);
}

TEST_P(Pins, ErasedEntryLivesAndCountsUntilItsLastRelease) {
  Object* object = Prepare();
  Handle* first = Pin(object);
  Handle* second = Pin(object);
  OnNewThread([&] { cache_->Erase(object->key); });
  EXPECT_EQ(Find(object->key), nullptr);
  EXPECT_FALSE(cache_->Release(first));
  EXPECT_TRUE(object->alive());
  EXPECT_EQ(ObjectOf(second), object);
  EXPECT_TRUE(PinnedUsageIs(1));
  EXPECT_TRUE(IsUsageOf(cache_->GetUsage(), unit_, 1));

  EXPECT_TRUE(cache_->Release(second));
  EXPECT_FALSE(object->alive());
  EXPECT_EQ(cache_->GetUsage(), 0U);
}

TEST_P(Pins, OverwrittenEntryStaysWithItsHandle) {
  for (const bool erase_if_last_ref : {false, true}) {
    const std::string key = NewKey();
    Object* old = Prepare(key);
    Handle* handle = Pin(old);
    Object* replacement = Prepare(key);
    EXPECT_EQ(Find(key), replacement);
    EXPECT_EQ(ObjectOf(handle), old);
    EXPECT_TRUE(old->alive());
    EXPECT_TRUE(PinnedUsageIs(1));
    EXPECT_TRUE(IsUsageOf(cache_->GetUsage(), 2 * unit_, 2));

    EXPECT_TRUE(cache_->Release(handle, erase_if_last_ref));
    EXPECT_FALSE(old->alive());
    EXPECT_EQ(Find(key), replacement);
    cache_->Erase(key);
    EXPECT_FALSE(replacement->alive());
  }
}

TEST_P(Pins, HandlesAreReleasedOnAnotherThread) {
  const std::vector<Handle*> handles = PinNew(40);
  OnNewThread([&] {
    EvictAll();
    EXPECT_EQ(LiveCharge(), 40 * unit_);
    ReleaseAll(handles);
  });
  EXPECT_TRUE(PinnedUsageIs(0));
  EvictAll();
  EXPECT_EQ(LiveCharge(), 0U);
}

// Each thread may inherit the slots of the one before, with its pins in them.
TEST_P(Pins, HandlesOutliveTheirThreads) {
  std::vector<Handle*> handles;
  for (int thread = 0; thread < 8; ++thread) {
    for (Handle* handle : OnNewThread([&] { return PinNew(5); })) {
      handles.push_back(handle);
    }
  }
  EvictAll();
  EXPECT_TRUE(PinnedUsageIs(handles.size()));
  for (size_t i = 0; i < handles.size(); ++i) {
    ASSERT_TRUE(objects_[i].alive());
    ASSERT_EQ(ObjectOf(handles[i]), &objects_[i]);
    EXPECT_TRUE(cache_->Release(handles[i], /*erase_if_last_ref=*/true));
  }
}

// As when a thread_local iterator ends after the cache's own per-thread state.
TEST_P(Pins, CacheWorksFromAThreadLocalDestructor) {
  Object* object = Prepare();
  Handle* left = nullptr;
  std::thread([&] {
    thread_local std::shared_ptr<Handle> held;
    held.reset(Pin(object), [&](Handle* handle) {
      cache_->Release(handle);
      left = Pin(object);
      Add();
    });
  }).join();
  OnNewThread([&] { ReleaseAll(PinNew(20)); });
  EvictAll();
  EXPECT_TRUE(object->alive());
  EXPECT_EQ(ObjectOf(left), object);
  cache_->Release(left);
}

TEST_P(Pins, PinsInAnotherCacheAreKeptApart) {
  Object* first = Prepare(BlockKey(0));
  Handle* first_handle = Pin(first);
  const std::shared_ptr<Cache> first_cache = cache_;

  Open(kind_, capacity_);
  Object* second = Prepare(BlockKey(0));
  EXPECT_TRUE(PinnedUsageIs(0));
  EXPECT_TRUE(cache_->Release(Pin(second), /*erase_if_last_ref=*/true));

  first_cache->Erase(first->key);
  EXPECT_TRUE(first->alive());
  EXPECT_TRUE(first_cache->Release(first_handle));
}

TEST_P(Pins, ThreadOutlivesTheCacheAndUsesTheNext) {
  std::promise<void> used;
  std::promise<void> replaced;
  std::thread thread([&] {
    ReleaseAll(PinNew(20));
    used.set_value();
    replaced.get_future().wait();
    const std::vector<Handle*> handles = PinNew(20);
    EvictAll();
    EXPECT_EQ(LiveCharge(), 20 * unit_);
    ReleaseAll(handles);
    cache_.reset();
  });
  used.get_future().wait();
  cache_.reset();
  EXPECT_EQ(LiveCharge(), 0U);
  Open(kind_, capacity_);
  replaced.set_value();
  thread.join();
}

TEST_P(Pins, StrictLimitSeesEachPinAndEachRelease) {
  std::vector<Handle*> handles = PinNew(4);
  const std::vector<Handle*> rest = PinToTheLimit();
  EXPECT_TRUE(TryInsert(unit_).IsMemoryLimit());
  EXPECT_EQ(LiveCharge(), (4 + rest.size()) * unit_);
  // A hit needs no room.
  EXPECT_EQ(Find(objects_[0].key), &objects_[0]);

  OnNewThread([&] { ReleaseAll(handles); });
  EXPECT_TRUE(TryInsert((kind_.exact ? 4 : 2) * unit_).ok());
  ReleaseAll(rest);
}

TEST_P(Pins, ShrinkingWaitsForPinsAndReleaseFinishesIt) {
  const std::vector<Handle*> handles = PinNew(40);
  Churn(kUnits / 2);
  cache_->SetCapacity(0);
  EXPECT_EQ(LiveCharge(), 40 * unit_);
  EXPECT_EQ(cache_->GetUsage(), cache_->GetPinnedUsage());
  for (Handle* handle : handles) {
    const Object* object = ObjectOf(handle);
    EXPECT_TRUE(cache_->Release(handle));
    EXPECT_FALSE(object->alive());
  }
  EXPECT_EQ(cache_->GetUsage(), 0U);
}

TEST_P(Pins, PinsOvershootTheCapacityUntilReleased) {
  std::vector<Handle*> handles = PinNew(20);
  while (handles.size() < kUnits * 3 / 2) handles.push_back(AddPinned());
  EXPECT_TRUE(PinnedUsageIs(handles.size()));
  EXPECT_EQ(cache_->GetUsage(), cache_->GetPinnedUsage());
  for (Handle* handle : handles) {
    const Object* object = ObjectOf(handle);
    ASSERT_TRUE(object->alive());
    const bool freed = cache_->Release(handle);
    ASSERT_EQ(freed, !object->alive());
  }
  EXPECT_LE(cache_->GetUsage(), capacity_);
}

TEST_P(Pins, LastPercentOfAPinnedCacheStillTurnsOver) {
  std::vector<Handle*> handles = PinNew(100);
  for (Handle* handle : PinToTheLimit()) handles.push_back(handle);
  for (size_t i = 0; i < kUnits / 100; ++i) {
    cache_->Release(handles.back());
    handles.pop_back();
  }
  for (size_t i = 0; i < kUnits; ++i) ASSERT_TRUE(TryInsert(unit_).ok()) << i;
  EXPECT_LE(cache_->GetUsage(), capacity_);
  EXPECT_TRUE(PinnedUsageIs(handles.size()));
  for (Handle* handle : handles) ASSERT_TRUE(ObjectOf(handle)->alive());
  ReleaseAll(handles);
}

}  // namespace
}  // namespace talus::test
