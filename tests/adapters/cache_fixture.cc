#include "tests/adapters/cache_fixture.h"

namespace talus::test {

const Cache::CacheItemHelper kObjectHelper(
    rdb::CacheEntryRole::kDataBlock,
    [](Cache::ObjectPtr object, rdb::MemoryAllocator* /*allocator*/) {
      ++static_cast<Object*>(object)->deletes;
    });
const Cache::CacheItemHelper kPlaceholderHelper(
    rdb::CacheEntryRole::kWriteBuffer);

std::shared_ptr<Cache> TestedKind::New(size_t capacity) const {
  if (talus_options != nullptr) {
    return CacheFromString("talus://" + std::to_string(capacity) +
                           talus_options);
  }
  rdb::LRUCacheOptions options;
  options.capacity = capacity;
  // One shard, because Talus's capacity belongs to the whole cache.
  options.num_shard_bits = 0;
  // Without a pool for LOW, LRUCache does not tell it from BOTTOM.
  options.low_pri_pool_ratio = 0.4;
  options.metadata_charge_policy =
      exact ? rdb::kDontChargeCacheMetadata : rdb::kFullChargeCacheMetadata;
  return options.MakeSharedCache();
}

std::ostream& operator<<(std::ostream& out, const TestedKind& kind) {
  return out << kind.name;
}

TestedKind ReferenceKind(bool exact) {
  return {exact ? "LRUCacheExact" : "LRUCache", nullptr, exact};
}

std::vector<TestedKind> TalusKinds() {
  return {{"Talus", "", false},
          {"TalusExact", ",metadata_charge:none", true},
          {"TalusLru", ",policy:lru", false},
          {"TalusLruExact", ",policy:lru,metadata_charge:none", true},
          {"TalusTiered", ",secondary:1M", false}};
}

std::vector<TestedKind> AllKinds() {
  std::vector<TestedKind> kinds = TalusKinds();
  kinds.push_back(ReferenceKind(false));
  kinds.push_back(ReferenceKind(true));
  return kinds;
}

void CacheFixture::Open(const TestedKind& kind, size_t capacity) {
  kind_ = kind;
  capacity_ = capacity;
  unit_ = capacity / kUnits;
  cache_ = kind.New(capacity);
}

void CacheFixture::TearDown() {
  if (cache_ != nullptr) {
    EXPECT_EQ(cache_->GetPinnedUsage(), 0U);
    cache_->EraseUnRefEntries();
    EXPECT_EQ(cache_->GetUsage(), 0U);
    EXPECT_EQ(cache_->GetOccupancyCount(), 0U);
    EXPECT_EQ(LiveCharge(), 0U);
    cache_.reset();
  }
  for (const Object& object : objects_) ASSERT_EQ(object.deletes, 1);
}

Object* CacheFixture::NewObject(const std::string& key, size_t charge) {
  Object& object = objects_.emplace_back();
  object.key = key;
  object.charge = charge;
  return &object;
}

Object* CacheFixture::Add(const std::string& key, size_t charge,
                          Cache::Priority priority) {
  Object* object = NewObject(key, charge);
  EXPECT_TRUE(
      cache_->Insert(key, object, &kObjectHelper, charge, nullptr, priority)
          .ok());
  return object;
}

Handle* CacheFixture::AddPinned(const std::string& key, size_t charge,
                                Cache::Priority priority) {
  Object* object = NewObject(key, charge);
  Handle* handle = nullptr;
  const rdb::Status status =
      cache_->Insert(key, object, &kObjectHelper, charge, &handle, priority);
  if (!status.ok() || handle == nullptr) {
    throw std::runtime_error("Insert gave no handle: " + status.ToString());
  }
  EXPECT_EQ(ObjectOf(handle), object);
  return handle;
}

Handle* CacheFixture::Reserve(size_t charge) {
  Handle* handle = nullptr;
  const rdb::Status status = cache_->Insert(
      UniqueKey(cache_.get()), nullptr, &kPlaceholderHelper, charge, &handle);
  if (!status.ok() || handle == nullptr) {
    throw std::runtime_error("Reservation refused: " + status.ToString());
  }
  return handle;
}

void CacheFixture::Churn(size_t units) {
  for (size_t i = 0; i < units; ++i) {
    const std::string key = NewKey();
    ASSERT_EQ(cache_->Lookup(key), nullptr);
    cache_->Release(AddPinned(key, unit_));
  }
}

std::vector<Handle*> CacheFixture::PinToTheLimit() {
  cache_->SetStrictCapacityLimit(true);
  std::vector<Handle*> handles;
  while (handles.size() <= kUnits) {
    Object* object = NewObject(NewKey(), unit_);
    Handle* handle = nullptr;
    if (!cache_->Insert(object->key, object, &kObjectHelper, unit_, &handle)
             .ok()) {
      ++object->deletes;
      return handles;
    }
    handles.push_back(handle);
  }
  ADD_FAILURE() << "The strict limit let pins pass the capacity";
  return handles;
}

rdb::Status CacheFixture::TryInsert(size_t charge) {
  Object* object = NewObject(NewKey(), charge);
  // Not null, to show that a refusal clears it.
  Handle stale;
  Handle* handle = &stale;
  rdb::Status status =
      cache_->Insert(object->key, object, &kObjectHelper, charge, &handle);
  EXPECT_TRUE(object->alive());
  if (status.ok()) {
    cache_->Release(handle);
  } else {
    EXPECT_EQ(handle, nullptr);
    EXPECT_EQ(Find(object->key), nullptr);
    ++object->deletes;  // A refused object stays the caller's.
  }
  return status;
}

void CacheFixture::ReleaseAll(const std::vector<Handle*>& handles) {
  for (Handle* handle : handles) cache_->Release(handle);
}

Object* CacheFixture::Find(const std::string& key) {
  Handle* handle = cache_->Lookup(key);
  if (handle == nullptr) return nullptr;
  Object* object = ObjectOf(handle);
  if (!object->alive()) ADD_FAILURE() << "Lookup returned a deleted object";
  if (object->key != key) ADD_FAILURE() << "Lookup returned another key's";
  cache_->Release(handle);
  return object;
}

void CacheFixture::Heat(const std::string& key) {
  for (int hit = 0; hit < 40; ++hit) {
    Handle* handle = cache_->Lookup(key);
    if (handle == nullptr) throw std::runtime_error("The entry is not cached");
    cache_->Release(handle);
  }
}

size_t CacheFixture::LiveCharge() const {
  size_t charge = 0;
  for (const Object& object : objects_) {
    if (object.alive()) charge += object.charge;
  }
  return charge;
}

testing::AssertionResult CacheFixture::IsUsageOf(size_t usage, size_t charge,
                                                 size_t entries) const {
  const size_t most_metadata = kind_.exact ? 0 : 160 * entries;
  if (usage >= charge && usage <= charge + most_metadata) {
    return testing::AssertionSuccess();
  }
  return testing::AssertionFailure() << "usage " << usage << " for " << entries
                                     << " entries that charge " << charge;
}

}  // namespace talus::test
