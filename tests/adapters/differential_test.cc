// Random calls, made alike on Talus and on LRUCache.
//
// With room for everything the two must agree call by call. With little room
// they evict differently, so each is held to the rules that no policy changes.

#include <array>
#include <map>
#include <set>
#include <sstream>

#include "tests/adapters/cache_fixture.h"

namespace talus::test {
namespace {

constexpr size_t kHandleSlots = 48;

struct Call {
  enum Type : uint8_t {
    kInsert,
    kInsertPinned,
    kStandalone,
    kLookup,
    kHeat,
    kRef,
    kRelease,
    kErase,
    kAudit,
    kSetStrict,
    kSetCapacity,
    kEraseUnRef,
  };
  Type type;
  std::string key;
  size_t amount;  // A charge or a capacity.
  size_t slot;
  size_t other_slot;
  bool flag;
  Cache::Priority priority;
};

Call DrawCall(Random& random, size_t capacity, bool roomy) {
  constexpr std::array<uint64_t, 12> kPerMille = {150, 150, 20, 300, 30, 30,
                                                  235, 60,  15, 5,   4,  1};
  Call call{};
  size_t type = 0;
  for (uint64_t draw = random.Below(1000); draw >= kPerMille[type]; ++type) {
    draw -= kPerMille[type];
  }
  call.type = static_cast<Call::Type>(type);

  const uint64_t id = random.Skewed(1000);
  call.key = id % 4 != 0 ? BlockKey(id)
                         : std::string(id / 4 % 30, 'k') + std::to_string(id);
  if (call.type == Call::kSetCapacity) {
    call.amount = roomy             ? random.Between(capacity, 2 * capacity)
                  : random.OneIn(5) ? 0
                                    : random.Below(2 * capacity);
  } else if (!random.OneIn(20)) {
    const size_t share = roomy ? 4096 : random.OneIn(50) ? 2 : 64;
    call.amount = random.Below(capacity / share);
  }
  call.slot = random.Below(kHandleSlots);
  call.other_slot = random.Below(kHandleSlots);
  call.flag = random.OneIn(3);
  call.priority = static_cast<Cache::Priority>(random.Below(3));
  return call;
}

// Makes calls on one cache and checks each against the rules.
class CheckedCache {
 public:
  CheckedCache(const TestedKind& kind, size_t capacity)
      : exact_(kind.exact), cache_(kind.New(capacity)) {}

  // Returns all that the caller could observe, apart from metadata's share.
  std::string Apply(const Call& call) {
    seen_.str("");
    Dispatch(call);
    if (exact_ && cache_->GetUsage() != live_charge_) {
      ADD_FAILURE() << "usage " << cache_->GetUsage() << ", live objects "
                    << live_charge_;
    }
    seen_ << " live " << live_ << ' ' << live_charge_;
    return seen_.str();
  }

  void Finish() {
    for (size_t slot = 0; slot < kHandleSlots; ++slot) Release(slot, false);
    cache_->EraseUnRefEntries();
    EXPECT_EQ(live_, 0U);
    EXPECT_EQ(cache_->GetUsage(), 0U);
    EXPECT_EQ(cache_->GetPinnedUsage(), 0U);
  }

 private:
  struct Item {
    CheckedCache* owner;
    size_t serial;
    size_t charge;
    int pins;
    bool alive;
    // An insert of its key was dropped at once, perhaps after displacing it.
    bool may_be_displaced;
  };

  static void Delete(Cache::ObjectPtr object, rdb::MemoryAllocator*) {
    auto* item = static_cast<Item*>(object);
    EXPECT_TRUE(item->alive) << "deleted twice";
    EXPECT_EQ(item->pins, 0) << "deleted while pinned";
    item->alive = false;
    --item->owner->live_;
    item->owner->live_charge_ -= item->charge;
  }
  static inline const Cache::CacheItemHelper kHelper{
      rdb::CacheEntryRole::kDataBlock, &Delete};

  void Dispatch(const Call& call) {
    switch (call.type) {
      case Call::kInsert:
      case Call::kInsertPinned:
        return Insert(call);
      case Call::kStandalone:
        return CreateStandalone(call);
      case Call::kLookup:
        return Lookup(call);
      case Call::kHeat:
        for (int hit = 0; hit < 40; ++hit) Lookup(call);
        return;
      case Call::kRef:
        return Ref(call);
      case Call::kRelease:
        return Release(call.slot, call.flag);
      case Call::kErase:
        cache_->Erase(call.key);
        return Supersede(call.key, nullptr);
      case Call::kAudit:
        return Audit();
      case Call::kSetStrict:
        return cache_->SetStrictCapacityLimit(call.flag);
      case Call::kSetCapacity:
        cache_->SetCapacity(call.amount);
        EXPECT_LE(live_charge_, std::max(call.amount, PinnedCharge()));
        return;
      case Call::kEraseUnRef:
        cache_->EraseUnRefEntries();
        EXPECT_EQ(live_charge_, PinnedCharge());
        return;
    }
  }

  Item* NewItem(size_t charge, int pins) {
    ++live_;
    live_charge_ += charge;
    return &items_.emplace_back(
        Item{this, items_.size(), charge, pins, true, false});
  }

  // For an item that the cache refused, which stays the caller's.
  static void Discard(Item* item) {
    item->pins = 0;
    Delete(item, nullptr);
  }

  // The strict limit must refuse what cannot fit beside the pinned entries,
  // and, where the charges are all that counts, nothing else.
  void CheckRefusal(bool refused, size_t charge) {
    const bool strict = cache_->HasStrictCapacityLimit();
    const bool over = PinnedCharge() + charge > cache_->GetCapacity();
    // Whether a charge of zero fits in an overfull cache is left open.
    if (strict && (charge == 0 || (!exact_ && !over))) return;
    EXPECT_EQ(refused, strict && over);
  }

  void Insert(const Call& call) {
    const bool pin = call.type == Call::kInsertPinned;
    if (pin) Release(call.slot, false);
    Item* item = NewItem(call.amount, pin ? 1 : 0);
    Handle* handle = nullptr;
    const rdb::Status status =
        cache_->Insert(call.key, item, &kHelper, call.amount,
                       pin ? &handle : nullptr, call.priority);
    seen_ << " insert " << status.ok() << status.IsOkOverwritten();
    if (pin) CheckRefusal(!status.ok(), call.amount);
    if (!status.ok()) {
      EXPECT_TRUE(pin && status.IsMemoryLimit() && handle == nullptr);
      return Discard(item);
    }
    if (pin) Hold(call.slot, handle, item);
    if (item->alive) {
      Supersede(call.key, item);
    } else if (Item* old = latest_[call.key]) {
      old->may_be_displaced = true;
    }
  }

  void CreateStandalone(const Call& call) {
    Release(call.slot, false);
    Item* item = NewItem(call.amount, 1);
    // LRUCache's GetCharge underflows on an uncharged entry if metadata counts.
    const bool allow_uncharged = call.flag && exact_;
    Handle* handle = cache_->CreateStandalone(call.key, item, &kHelper,
                                              call.amount, allow_uncharged);
    const bool refused =
        handle == nullptr || cache_->GetCharge(handle) != call.amount;
    CheckRefusal(refused, call.amount);
    seen_ << " standalone " << refused;
    if (handle == nullptr) {
      EXPECT_FALSE(allow_uncharged);
      return Discard(item);
    }
    if (refused) {
      EXPECT_TRUE(allow_uncharged);
      live_charge_ -= std::exchange(item->charge, 0);
    }
    Hold(call.slot, handle, item);
  }

  void Supersede(const std::string& key, Item* item) {
    const Item* old = std::exchange(latest_[key], item);
    if (old != nullptr && old->alive && old->pins == 0) {
      ADD_FAILURE() << "an entry that nothing can reach was not deleted";
    }
  }

  void Lookup(const Call& call) {
    Release(call.slot, false);
    Handle* handle = cache_->Lookup(call.key);
    Item* item = latest_[call.key];
    if (handle == nullptr) {
      if (item != nullptr && item->alive && !item->may_be_displaced) {
        ADD_FAILURE() << "missed an entry that is still there";
      }
      return;
    }
    ASSERT_TRUE(item != nullptr && item->alive) << "hit on a removed entry";
    seen_ << " hit " << item->serial;
    ++item->pins;
    Hold(call.slot, handle, item);
  }

  void Ref(const Call& call) {
    const auto [handle, item] = slots_[call.slot];
    if (handle == nullptr || call.slot == call.other_slot) return;
    Release(call.other_slot, false);
    EXPECT_TRUE(cache_->Ref(handle));
    ++item->pins;
    Hold(call.other_slot, handle, item);
  }

  void Hold(size_t slot, Handle* handle, Item* item) {
    ASSERT_NE(handle, nullptr);
    ASSERT_EQ(cache_->Value(handle), item);
    slots_[slot] = {handle, item};
  }

  void Release(size_t slot, bool erase_if_last_ref) {
    const auto [handle, item] = std::exchange(slots_[slot], {});
    if (handle == nullptr) return;
    ASSERT_EQ(cache_->Value(handle), item);
    --item->pins;
    const bool freed = cache_->Release(handle, erase_if_last_ref);
    seen_ << " release " << freed;
    EXPECT_EQ(freed, !item->alive);
    if (erase_if_last_ref) {
      EXPECT_EQ(freed, item->pins == 0);
    }
  }

  size_t PinnedCharge() const {
    std::set<const Item*> pinned;
    size_t charge = 0;
    for (const auto& [handle, item] : slots_) {
      if (item != nullptr && pinned.insert(item).second) charge += item->charge;
    }
    return charge;
  }

  void Audit() {
    if (exact_) {
      EXPECT_EQ(cache_->GetPinnedUsage(), PinnedCharge());
    }
    std::set<size_t> serials;
    cache_->ApplyToAllEntries(
        [&](const rdb::Slice& key, Cache::ObjectPtr object, size_t charge,
            const Cache::CacheItemHelper*) {
          const auto* item = static_cast<Item*>(object);
          EXPECT_TRUE(item->alive && item == latest_[key.ToString()]);
          EXPECT_EQ(charge, item->charge);
          EXPECT_TRUE(serials.insert(item->serial).second);
        },
        {});
    for (const size_t serial : serials) seen_ << ' ' << serial;
  }

  const bool exact_;
  std::deque<Item> items_;
  std::map<std::string, Item*> latest_;
  std::array<std::pair<Handle*, Item*>, kHandleSlots> slots_{};
  size_t live_ = 0;
  size_t live_charge_ = 0;
  std::ostringstream seen_;
  const std::shared_ptr<Cache> cache_;
};

class Differential : public testing::TestWithParam<TestedKind> {
 protected:
  // --gtest_random_seed chooses other calls.
  static void Run(bool roomy) {
    const int seed = GTEST_FLAG_GET(random_seed);
    for (const size_t capacity : {4 * kMiB, 256 * kMiB}) {
      Random random(seed + capacity);
      CheckedCache talus(GetParam(), capacity);
      CheckedCache reference(ReferenceKind(GetParam().exact), capacity);
      for (int step = 0; step < (kSanitized ? 3000 : 8000); ++step) {
        const Call call = DrawCall(random, capacity, roomy);
        const std::string expected = reference.Apply(call);
        EXPECT_FALSE(HasFailure()) << "LRUCache breaks this rule";
        const std::string seen = talus.Apply(call);
        if (roomy) {
          EXPECT_EQ(seen, expected);
        }
        if (HasFailure()) {
          ADD_FAILURE() << "seed " << seed << ", capacity " << capacity
                        << ", step " << step << ", call type " << +call.type;
          break;
        }
      }
      talus.Finish();
      reference.Finish();
      if (HasFailure()) return;
    }
  }
};
INSTANTIATE_TEST_SUITE_P(Contract, Differential,
                         testing::ValuesIn(TalusKinds()),
                         testing::PrintToStringParamName());

TEST_P(Differential, AgreesWithLRUCacheWhileThereIsRoom) { Run(true); }
TEST_P(Differential, KeepsLRUCachesRulesUnderEviction) { Run(false); }

}  // namespace
}  // namespace talus::test
