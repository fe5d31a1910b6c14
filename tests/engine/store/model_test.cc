// Random operations on a Store and on a std::map. The listener tells the map
// what was evicted, so the two must agree exactly under every policy.

#include <algorithm>
#include <chrono>
#include <deque>
#include <numeric>
#include <random>
#include <sstream>
#include <tuple>
#include <vector>

#include "tests/engine/store/store_testing.h"

namespace talus::store_testing {
namespace {

using std::chrono::milliseconds;

enum class Shape { kSmall, kLarge, kMixed, kFixedSmall, kFixedLarge };

class ModelTest
    : public testing::TestWithParam<std::tuple<EvictionPolicy, Shape>> {
 protected:
  struct Expected {
    std::string value;
    int64_t expiry = 0;
  };

  static constexpr size_t kCapacity = 256 * kKiB;
  static constexpr int64_t kDefaultTtl = 3000;

  static EvictionPolicy policy() { return std::get<0>(GetParam()); }
  static Shape shape() { return std::get<1>(GetParam()); }

  void SetUp() override {
    const int variant =
        static_cast<int>(policy()) * 5 + static_cast<int>(shape());
    random_.seed(GTEST_FLAG_GET(shuffle)
                     ? testing::UnitTest::GetInstance()->random_seed()
                     : variant);
    options_ = Sized(kCapacity, policy());
    options_.segments = 1 + variant % 3;
    options_.chunk_size = 4 * kKiB;
    options_.unlocked = variant % 4 == 0;
    options_.hash = variant % 2 == 0 ? StoreHash::kXxh3 : StoreHash::kCrc32c;
    options_.default_ttl = milliseconds(kDefaultTtl);
    options_.clock = [this] { return milliseconds(now_); };
    if (shape() == Shape::kFixedSmall || shape() == Shape::kFixedLarge) {
      options_.fixed_key_size = 8;
      options_.fixed_value_size = shape() == Shape::kFixedSmall ? 101 : 1001;
    }
    StoreOptions listening = options_;
    listening.listener = [this](const StoreEvent& event) { Hear(event); };
    store_ = Open(listening);
  }

  // `heard_` is built from events alone.
  void Hear(const StoreEvent& event) {
    const std::string key(event.key);
    const auto known = heard_.find(key);
    ASSERT_EQ(known == heard_.end(), event.kind == StoreEvent::Kind::kCreate);
    if (event.kind == StoreEvent::Kind::kCreate) {
      heard_[key] = event.value;
    } else if (event.kind == StoreEvent::Kind::kReplace) {
      ASSERT_EQ(known->second, event.old_value);
      known->second = event.value;
    } else {
      ASSERT_EQ(known->second, event.value);
      heard_.erase(known);
    }
    if (event.kind == StoreEvent::Kind::kEvict) {
      ASSERT_NE(policy(), EvictionPolicy::kNone);
      evicted_.push_back(key);
    }
  }

  size_t Below(size_t end) { return random_() % end; }

  std::string AnyKey() {
    const bool small =
        shape() == Shape::kSmall || shape() == Shape::kFixedSmall;
    const size_t keys = small ? 6000 : 800;
    return KeyOf(10000 + Below(Below(4) == 0 ? keys / 20 : keys));
  }

  std::string AnyValue() {
    size_t size = options_.fixed_value_size;
    if (shape() == Shape::kSmall) size = Below(200);
    if (shape() == Shape::kLarge) size = 600 + Below(2000);
    if (shape() == Shape::kMixed) size = Below(size_t{4} << Below(13));
    if (shape() == Shape::kMixed && Below(500) == 0) size = 65530 + Below(10);
    return ValueOf(random_(), size);
  }

  PutOptions AnyTtl() {
    PutOptions options;
    if (Below(4) != 0)
      options.ttl = milliseconds(Below(4) == 0 ? Below(99) : 0);
    return options;
  }

  std::optional<std::string> Model(const std::string& key) {
    const auto found = model_.find(key);
    if (found == model_.end() || found->second.expiry <= now_) {
      return std::nullopt;
    }
    return found->second.value;
  }

  // A write that should succeed, unless a store that may not evict is full.
  void Wrote(const StoreStatus& status, const std::string& key,
             const std::string& value, const PutOptions& options) {
    if (status.code() == StoreCode::kFull) {
      ASSERT_EQ(policy(), EvictionPolicy::kNone);
      ASSERT_GT(store_->usage() + value.size(), store_->capacity() / 2);
      ++refused_;
      return;
    }
    ASSERT_TRUE(status.ok()) << status.message();
    const int64_t ttl = options.ttl ? options.ttl->count() : kDefaultTtl;
    model_[key] = {value, ttl == 0 ? INT64_MAX : now_ + ttl};
  }

  void Read(const std::string& key) {
    const std::optional<std::string> wanted = Model(key);
    std::string value;
    switch (Below(6)) {
      case 0:
        ASSERT_EQ(store_->Get(key, &value), wanted.has_value());
        ASSERT_EQ(value, wanted.value_or(""));
        break;
      case 1:
        ASSERT_EQ(Peeked(store_.get(), key), wanted);
        break;
      case 2:
        ASSERT_EQ(store_->Touch(key), wanted.has_value());
        break;
      case 3:
        ASSERT_EQ(store_->Contains(key), wanted.has_value());
        break;
      case 4:
        ASSERT_EQ(store_->GetAll({key, "absent"}),
                  (std::vector<std::optional<std::string>>{wanted, {}}));
        break;
      default:
        StoreHandle handle = store_->Pin(key);
        ASSERT_EQ(static_cast<bool>(handle), wanted.has_value());
        if (handle) pins_.emplace_back(std::move(handle), key + *wanted);
    }
  }

  void Write(const std::string& key) {
    const std::optional<std::string> old = Model(key);
    const std::string value = AnyValue();
    PutOptions options = AnyTtl();
    const bool batch = Below(2) == 0;
    switch (Below(8)) {
      case 0: {
        const StoreStatus status =
            batch ? store_->PutAllIfAbsent({{key, value}}, options).at(0)
                  : store_->PutIfAbsent(key, value, options);
        if (!old) return Wrote(status, key, value, options);
        ASSERT_EQ(status.code(), StoreCode::kExists);
        break;
      }
      case 1: {
        const std::string guess = old && Below(3) != 0 ? *old : "other";
        const StoreStatus status =
            batch ? store_->CompareAndReplaceAll({{key, guess, value}}, options)
                        .at(0)
                  : store_->CompareAndReplace(key, guess, value, options);
        if (old == guess) return Wrote(status, key, value, options);
        ASSERT_EQ(status.code(),
                  old ? StoreCode::kMismatch : StoreCode::kNotFound);
        break;
      }
      case 2:
        return Compute(key, value, options, batch);
      case 3:
        ASSERT_EQ(
            batch ? store_->RemoveAll({key, key}) == 1 : store_->Remove(key),
            old.has_value());
        model_.erase(key);
        break;
      case 4: {
        const LoadResult result = store_->GetOrLoad(key, [&](std::string_view) {
          return LoadResult{{}, value, options.ttl};
        });
        ASSERT_TRUE(result.status.ok());
        ASSERT_EQ(result.value, old.value_or(value));
        if (!old && heard_.count(key) != 0) Wrote({}, key, value, options);
        break;
      }
      case 5:
        options.admitted = store_->Admits(key, batch);
        if (!options.admitted) break;
        [[fallthrough]];
      default:
        Wrote(batch ? store_->PutAll({{key, value}}, options).at(0)
                    : store_->Put(key, value, options),
              key, value, options);
    }
  }

  void Compute(const std::string& key, const std::string& value,
               const PutOptions& options, bool batch) {
    const bool removes = Below(4) == 0;
    const auto function = [&](std::string_view seen_key,
                              std::optional<std::string_view> seen) {
      EXPECT_EQ(seen_key, key);
      EXPECT_EQ(seen, Model(key));
      return removes ? std::nullopt : std::optional<std::string>(value);
    };
    const StoreStatus status =
        batch ? store_->ComputeAll({key}, function, options).at(0)
              : store_->Compute(key, function, options);
    if (!removes) return Wrote(status, key, value, options);
    ASSERT_TRUE(status.ok());
    model_.erase(key);
  }

  void ForgetEvicted() {
    for (const std::string& key : evicted_) {
      if (heard_.count(key) == 0) model_.erase(key);
    }
    evicted_.clear();
  }

  void CompareWhole() {
    std::map<std::string, std::string> wanted;
    for (const auto& [key, entry] : model_) {
      if (entry.expiry > now_) wanted[key] = entry.value;
    }
    store_->RemoveExpired();
    ASSERT_EQ(store_->size(), wanted.size());
    ASSERT_TRUE(heard_ == wanted);
    ASSERT_TRUE(ContentsOf(store_.get()) == wanted);
    const StoreStats stats = store_->Stats();
    ASSERT_EQ(std::accumulate(stats.probe_lengths.begin(),
                              stats.probe_lengths.end(), uint64_t{0}),
              wanted.size());
    ASSERT_EQ(
        stats.creates - stats.removes - stats.evictions - stats.expirations,
        wanted.size());

    std::stringstream snapshot;
    ASSERT_TRUE(store_->Save(snapshot).ok());
    StoreOptions roomy = options_;
    roomy.capacity = 8 * kCapacity;
    const auto copy = Open(roomy);
    ASSERT_TRUE(copy->Load(snapshot).ok());
    ASSERT_TRUE(ContentsOf(copy.get()) == wanted);
  }

  void Step() {
    const bool writes = Below(3) != 0;
    writes ? Write(AnyKey()) : Read(AnyKey());
    ForgetEvicted();
    if (Below(10) == 0) now_ += static_cast<int64_t>(Below(10));
    if (pins_.size() > 2) {
      const auto& [handle, bytes] = pins_.front();
      ASSERT_EQ(std::string(handle.key()).append(handle.value()), bytes);
      pins_.pop_front();
    }
  }

  std::mt19937_64 random_;
  int64_t now_ = 1;
  StoreOptions options_;
  std::map<std::string, Expected> model_;
  std::map<std::string, std::string> heard_;
  std::vector<std::string> evicted_;
  size_t refused_ = 0;
  std::deque<std::pair<StoreHandle, std::string>> pins_;
  std::unique_ptr<Store> store_;
};

TEST_P(ModelTest, AgreesWithAMap) {
  for (const size_t capacity : {kCapacity, kCapacity / 2, kCapacity * 2}) {
    pins_.clear();
    store_->SetCapacity(capacity);
    ForgetEvicted();
    if (policy() != EvictionPolicy::kNone) {
      ASSERT_LE(store_->usage(), capacity);
    }
    for (size_t step = 0; step < 3000 + 6000 / kSlowdown; ++step) {
      ASSERT_NO_FATAL_FAILURE(Step()) << "step " << step;
    }
    ASSERT_NO_FATAL_FAILURE(CompareWhole());
  }
  EXPECT_GT(store_->Stats().evictions + refused_, 0U);
  EXPECT_GT(store_->Stats().expirations, 0U);
  EXPECT_EQ(store_->Stats().listener_failures, 0U);
  pins_.clear();
  ExpectNoLeak(store_.get());
  EXPECT_TRUE(heard_.empty());
}

INSTANTIATE_TEST_SUITE_P(
    Store, ModelTest,
    testing::Combine(testing::Values(EvictionPolicy::kWTinyLfu,
                                     EvictionPolicy::kLru,
                                     EvictionPolicy::kNone),
                     testing::Values(Shape::kSmall, Shape::kLarge,
                                     Shape::kMixed, Shape::kFixedSmall,
                                     Shape::kFixedLarge)));

}  // namespace
}  // namespace talus::store_testing
