// What RocksDB expects of a cache that is full.

#include <algorithm>

#include "tests/adapters/cache_fixture.h"

namespace talus::test {
namespace {

using Priority = Cache::Priority;

class Capacity
    : public CacheFixture,
      public testing::WithParamInterface<std::tuple<TestedKind, size_t>> {
 protected:
  void SetUp() override {
    Open(std::get<0>(GetParam()), std::get<1>(GetParam()) * kMiB);
  }

  // Leaves an admission policy no reason to prefer a newcomer.
  void FillWithPopularEntries() {
    Churn(kUnits);
    for (int pass = 0; pass < 6; ++pass) {
      for (const Object& object : objects_) Find(object.key);
    }
  }

  void ExpectFull(size_t capacity) {
    EXPECT_LE(cache_->GetUsage(), capacity);
    EXPECT_GE(cache_->GetUsage(), capacity / 100 * (kind_.exact ? 95 : 80));
  }

  static size_t CountAlive(const std::vector<Object*>& objects) {
    return std::count_if(objects.begin(), objects.end(),
                         [](const Object* object) { return object->alive(); });
  }
};

// From 32 MiB, Talus splits its eviction order into lanes.
INSTANTIATE_TEST_SUITE_P(Contract, Capacity,
                         testing::Combine(testing::ValuesIn(AllKinds()),
                                          testing::Values(8, 512)),
                         [](const auto& info) {
                           return std::string(std::get<0>(info.param).name) +
                                  std::to_string(std::get<1>(info.param)) + "M";
                         });

TEST_P(Capacity, SettingsReadBack) {
  EXPECT_EQ(cache_->GetCapacity(), capacity_);
  EXPECT_FALSE(cache_->HasStrictCapacityLimit());
  cache_->SetCapacity(12345);
  cache_->SetStrictCapacityLimit(true);
  EXPECT_EQ(cache_->GetCapacity(), 12345U);
  EXPECT_TRUE(cache_->HasStrictCapacityLimit());
}

TEST_P(Capacity, UsageFollowsTheLiveObjectsAndStaysWithinCapacity) {
  Random random(1);
  for (size_t i = 0; i < 3 * kUnits; ++i) {
    Add(NewKey(), random.Between(1, 2 * unit_));
    ASSERT_LE(cache_->GetUsage(), capacity_);
  }
  ExpectFull(capacity_);
  EXPECT_TRUE(
      IsUsageOf(cache_->GetUsage(), LiveCharge(), cache_->GetOccupancyCount()));
  for (const Object& object : objects_) {
    const bool alive = object.alive();
    ASSERT_EQ(Find(object.key) != nullptr, alive);
  }
}

TEST_P(Capacity, InsertWithAHandleIsNeverDeclined) {
  FillWithPopularEntries();
  for (const Priority priority :
       {Priority::BOTTOM, Priority::LOW, Priority::HIGH}) {
    for (const size_t charge : {size_t{1}, unit_, capacity_ / 8}) {
      Handle* handle = AddPinned(NewKey(), charge, priority);
      Object* object = ObjectOf(handle);
      EXPECT_EQ(cache_->GetCharge(handle), charge);
      Churn(50);
      EXPECT_TRUE(object->alive());
      const bool freed = cache_->Release(handle);
      EXPECT_EQ(freed, !object->alive());
    }
  }
}

// An open file can pin a large block for hours, welcome or not.
TEST_P(Capacity, LongPinsOnLargeEntriesCountAgainstTheCapacity) {
  FillWithPopularEntries();
  std::vector<Handle*> handles(4);
  for (Handle*& handle : handles) handle = AddPinned(NewKey(), capacity_ / 8);
  Churn(2 * kUnits);
  EXPECT_LE(cache_->GetUsage(), capacity_);
  cache_->SetStrictCapacityLimit(true);
  EXPECT_TRUE(TryInsert(capacity_ * 3 / 4).IsMemoryLimit());
  ReleaseAll(handles);
}

TEST_P(Capacity, LargeDuplicateNeverLeavesTheOldObjectFindable) {
  FillWithPopularEntries();
  Object* old = Add();
  Handle* handle = AddPinned(old->key, capacity_ / 8);
  EXPECT_NE(Find(old->key), old);
  cache_->Release(handle);
  EXPECT_NE(Find(old->key), old);
}

TEST_P(Capacity, EntryOfHalfTheCacheIsCached) {
  Object* object = Add(NewKey(), capacity_ / 2);
  EXPECT_EQ(Find(object->key), object);
}

TEST_P(Capacity, LargeEntryThatIsOftenReadGetsIntoAFullCache) {
  Churn(2 * kUnits);
  const std::string key = NewKey();
  for (int read = 0; read < 20 && Find(key) == nullptr; ++read) {
    cache_->Release(AddPinned(key, capacity_ / 8));
    Churn(20);
  }
  EXPECT_NE(Find(key), nullptr);
  EXPECT_LE(cache_->GetUsage(), capacity_);
}

TEST_P(Capacity, EntryLargerThanTheCacheLastsOnlyWhilePinned) {
  Churn(kUnits / 2);
  for (const size_t charge : {capacity_ + 1, size_t{1} << 40}) {
    EXPECT_FALSE(Add(NewKey(), charge)->alive());

    Handle* handle = AddPinned(NewKey(), charge);
    Object* object = ObjectOf(handle);
    EXPECT_TRUE(IsUsageOf(cache_->GetPinnedUsage(), charge, 1));
    EXPECT_GE(cache_->GetUsage(), charge);
    EXPECT_TRUE(cache_->Release(handle));
    EXPECT_FALSE(object->alive());
  }
  cache_->SetStrictCapacityLimit(true);
  EXPECT_TRUE(TryInsert(capacity_ + 1).IsMemoryLimit());
  Churn(2 * kUnits);
  ExpectFull(capacity_);
}

TEST_P(Capacity, ZeroCapacityServesHandlesAndKeepsNothing) {
  Open(kind_, 0);
  EXPECT_FALSE(Add(NewKey(), 4096)->alive());
  Handle* handle = AddPinned(NewKey(), 4096);
  EXPECT_TRUE(ObjectOf(handle)->alive());
  EXPECT_TRUE(cache_->Release(handle));
  EXPECT_EQ(cache_->GetUsage(), 0U);
  cache_->SetStrictCapacityLimit(true);
  EXPECT_TRUE(TryInsert(4096).IsMemoryLimit());

  cache_->SetCapacity(8 * kMiB);
  Object* object = Add(NewKey(), 4096);
  EXPECT_EQ(Find(object->key), object);
}

TEST_P(Capacity, SetCapacityEvictsAtOnceAndMakesRoom) {
  Churn(2 * kUnits);
  cache_->SetCapacity(capacity_ / 2);
  ExpectFull(capacity_ / 2);
  EXPECT_LE(LiveCharge(), capacity_ / 2);
  cache_->SetCapacity(0);
  EXPECT_EQ(cache_->GetUsage(), 0U);
  EXPECT_EQ(LiveCharge(), 0U);
  cache_->SetCapacity(2 * capacity_);
  Churn(3 * kUnits);
  ExpectFull(2 * capacity_);
}

TEST_P(Capacity, LargestCapacityMeansNoLimit) {
  cache_->SetCapacity(SIZE_MAX);
  cache_->SetStrictCapacityLimit(true);
  EXPECT_EQ(cache_->GetCapacity(), SIZE_MAX);
  Churn(2 * kUnits);
  EXPECT_EQ(LiveCharge(), 2 * capacity_);
}

TEST_P(Capacity, StrictLimitEvictsBeforeItRefuses) {
  FillWithPopularEntries();
  cache_->SetStrictCapacityLimit(true);
  EXPECT_TRUE(TryInsert(capacity_ / 2).ok());
  const std::vector<Handle*> handles = PinToTheLimit();
  EXPECT_GE(handles.size(), kind_.exact ? kUnits : kUnits * 8 / 10);
  EXPECT_LE(cache_->GetUsage(), capacity_);
  EXPECT_EQ(cache_->GetUsage(), cache_->GetPinnedUsage());
  ReleaseAll(handles);
}

// An error would fail a flush that prepopulates the cache, and leak the block.
TEST_P(Capacity, InsertWithoutAHandleNeverFails) {
  const std::vector<Handle*> handles = PinToTheLimit();
  for (const bool strict : {true, false}) {
    cache_->SetStrictCapacityLimit(strict);
    for (const Priority priority : {Priority::LOW, Priority::BOTTOM}) {
      EXPECT_FALSE(Add(NewKey(), capacity_ / 4, priority)->alive());
    }
  }
  ReleaseAll(handles);
}

TEST_P(Capacity, StandaloneGoesUnchargedOnlyAtTheStrictLimit) {
  const std::vector<Handle*> handles = PinToTheLimit();
  const size_t usage = cache_->GetUsage();
  const auto create = [&](Object* object, bool allow_uncharged) {
    return cache_->CreateStandalone(object->key, object, &kObjectHelper,
                                    object->charge, allow_uncharged);
  };
  Object* object = NewObject(NewKey(), capacity_ / 4);
  EXPECT_EQ(create(object, false), nullptr);
  EXPECT_TRUE(object->alive());

  Handle* handle = create(object, true);
  ASSERT_NE(handle, nullptr);
  EXPECT_EQ(ObjectOf(handle), object);
  // LRUCache underflows here when it charges metadata.
  if (kind_.exact) {
    EXPECT_EQ(cache_->GetCharge(handle), 0U);
  }
  EXPECT_EQ(cache_->GetUsage(), usage);
  EXPECT_EQ(cache_->GetPinnedUsage(), usage);
  EXPECT_TRUE(cache_->Release(handle));
  EXPECT_EQ(cache_->GetUsage(), usage);

  cache_->SetStrictCapacityLimit(false);
  handle = create(NewObject(NewKey(), capacity_ / 4), false);
  ASSERT_NE(handle, nullptr);
  EXPECT_TRUE(IsUsageOf(cache_->GetUsage() - usage, capacity_ / 4, 1));
  EXPECT_TRUE(cache_->Release(handle));
  ReleaseAll(handles);
}

// What compaction does for each block that it reads.
TEST_P(Capacity, PlaceholdersComeAndGoWithoutEmptyingTheCache) {
  Churn(2 * kUnits);
  for (size_t i = 0; i < 2 * kUnits; ++i) {
    ASSERT_EQ(cache_->Lookup(NewKey()), nullptr);
    ASSERT_TRUE(cache_->Release(Reserve(unit_), /*erase_if_last_ref=*/true));
  }
  ExpectFull(capacity_);
}

TEST_P(Capacity, ReservationsDisplaceEvenPopularEntries) {
  FillWithPopularEntries();
  std::vector<Handle*> reservations;
  while (reservations.size() < capacity_ / 2 / (256 * kKiB)) {
    reservations.push_back(Reserve(256 * kKiB));
  }
  EXPECT_LE(LiveCharge(), capacity_ / 2);
  Churn(2 * kUnits);
  EXPECT_LE(LiveCharge(), capacity_ / 2);
  ExpectFull(capacity_);
  EXPECT_TRUE(
      IsUsageOf(cache_->GetPinnedUsage(), capacity_ / 2, reservations.size()));
  for (Handle* handle : reservations) {
    EXPECT_TRUE(cache_->Release(handle, /*erase_if_last_ref=*/true));
  }
}

TEST_P(Capacity, CacheRecoversFromReservationsPastItsCapacity) {
  Churn(kUnits);
  std::vector<Handle*> reservations;
  while (reservations.size() < 2 * capacity_ / (256 * kKiB)) {
    reservations.push_back(Reserve(256 * kKiB));
  }
  Churn(10);
  EXPECT_EQ(LiveCharge(), 0U);
  EXPECT_TRUE(
      IsUsageOf(cache_->GetUsage(), 2 * capacity_, reservations.size()));
  for (Handle* handle : reservations) {
    EXPECT_TRUE(cache_->Release(handle, /*erase_if_last_ref=*/true));
  }
  EXPECT_EQ(cache_->GetUsage(), 0U);
  Churn(2 * kUnits);
  ExpectFull(capacity_);
}

// Column families share one collector of statistics by looking it up.
TEST_P(Capacity, StatsCollectorIsAlwaysAdmitted) {
  FillWithPopularEntries();
  for (const size_t capacity : {capacity_, size_t{0}}) {
    cache_->SetCapacity(capacity);
    const std::string key = KeyOfWords(0, UINT64_MAX - capacity);
    Handle* handle = AddPinned(key, 0, Priority::HIGH);
    Churn(2 * kUnits);
    EXPECT_EQ(Find(key), ObjectOf(handle));
    cache_->Release(handle);
  }
}

TEST_P(Capacity, HighPriorityOutlastsAStreamOfData) {
  std::vector<Object*> filters(kUnits / 16);
  for (Object*& filter : filters) filter = Add(NewKey(), unit_, Priority::HIGH);
  Churn(3 * kUnits / 2);
  // Priority is a weight, and a collision in the sketch can outweigh it.
  EXPECT_GE(CountAlive(filters), filters.size() * 7 / 8);
}

TEST_P(Capacity, BottomPriorityGoesFirst) {
  std::vector<Object*> blocks(kUnits / 4);
  std::vector<Object*> blobs(2 * kUnits);
  for (Object*& block : blocks) block = Add();
  for (Object*& blob : blobs) blob = Add(NewKey(), unit_, Priority::BOTTOM);
  EXPECT_GE(CountAlive(blocks), blocks.size() * 9 / 10);
  EXPECT_GE(CountAlive(blobs), kUnits / 2);
}

}  // namespace
}  // namespace talus::test
