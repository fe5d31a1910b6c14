#include <atomic>
#include <chrono>
#include <functional>
#include <future>
#include <thread>
#include <vector>

#include "tests/engine/store/store_testing.h"

namespace talus::store_testing {
namespace {

class StoreLoaderTest : public BothLayouts {
 protected:
  void SetUp() override {
    StoreOptions options = Holding(1000);
    options.clock = [this] { return now_; };
    store_ = Open(options);
  }
  void TearDown() override {
    tasks_.clear();
    if (store_ != nullptr) ExpectNoLeak(store_.get());
  }

  Store::Loader Giving(StoreCode code, int64_t ttl = 0) {
    return [this, code, ttl](std::string_view /*key*/) {
      ++calls_;
      return LoadResult{StoreStatus(code, "the reason"), value_,
                        std::chrono::milliseconds(ttl)};
    };
  }

  const std::string value_ = ValueOf(1, size());
  const Store::Loader good_ = Giving(StoreCode::kOk);
  std::chrono::milliseconds now_{1};
  std::atomic<int> calls_{0};
  std::vector<std::function<void()>> tasks_;
  const Store::Executor later_ = [this](std::function<void()> task) {
    tasks_.push_back(std::move(task));
  };
  std::unique_ptr<Store> store_;
};
INSTANTIATE_TEST_SUITE_P(Store, StoreLoaderTest,
                         testing::Values(kChunked, kSingle));

TEST_P(StoreLoaderTest, ConcurrentMissesShareOneLoad) {
  constexpr uint64_t kThreads = 6;
  const Store::Loader slow = [&](std::string_view key) {
    while (store_->Stats().misses < kThreads) std::this_thread::yield();
    return good_(key);
  };
  std::vector<std::future<LoadResult>> results(kThreads);
  for (auto& result : results) {
    result = std::async(std::launch::async,
                        [&] { return store_->GetOrLoad("key", slow); });
  }
  for (auto& result : results) EXPECT_EQ(result.get().value, value_);
  EXPECT_EQ(calls_, 1);
  EXPECT_EQ(Peeked(store_.get(), "key"), value_);
}

TEST_P(StoreLoaderTest, ATemporaryFailureOrAThrowIsRetried) {
  const Store::Loader throws = [](std::string_view) -> LoadResult {
    throw std::runtime_error("disk on fire");
  };
  EXPECT_TRUE(Fails(
      store_->GetOrLoad("key", Giving(StoreCode::kTemporaryFailure)).status,
      StoreCode::kTemporaryFailure, "the reason"));
  EXPECT_TRUE(Fails(store_->GetOrLoad("key", throws).status,
                    StoreCode::kTemporaryFailure, "disk on fire"));
  EXPECT_EQ(store_->size(), 0U);
  EXPECT_EQ(store_->GetOrLoad("key", good_).value, value_);
  EXPECT_EQ(store_->Stats().loads, 3U);
  EXPECT_EQ(store_->Stats().load_failures, 2U);
}

TEST_P(StoreLoaderTest, APermanentFailureIsRememberedButIsNoValue) {
  for (const char* key : {"expires", "removed", "put"}) {
    store_->GetOrLoad(key, Giving(StoreCode::kPermanentFailure, 10));
    EXPECT_TRUE(Fails(store_->GetOrLoad(key, good_).status,
                      StoreCode::kPermanentFailure, "the reason"));
    EXPECT_FALSE(store_->Contains(key));
  }
  EXPECT_EQ(calls_, 3);
  EXPECT_TRUE(ContentsOf(store_.get()).empty());
  EXPECT_FALSE(store_->Remove("removed"));
  EXPECT_EQ(store_->GetOrLoad("removed", good_).value, value_);
  EXPECT_TRUE(store_->PutIfAbsent("put", "mine").ok());
  EXPECT_EQ(store_->GetOrLoad("put", good_).value, "mine");
  now_ += std::chrono::milliseconds(10);
  EXPECT_EQ(store_->GetOrLoad("expires", good_).value, value_);
}

TEST_P(StoreLoaderTest, ALoadOutlivesItsTimeout) {
  EXPECT_TRUE(Fails(
      store_->GetOrLoad("key", good_, later_, std::chrono::milliseconds(1))
          .status,
      StoreCode::kTimedOut, "1 ms"));
  const auto future = store_->GetOrLoadAsync("key", good_, later_);
  ASSERT_EQ(tasks_.size(), 1U);
  tasks_[0]();
  EXPECT_EQ(future.get().value, value_);
  EXPECT_EQ(
      store_->GetOrLoad("key", good_, later_, std::chrono::milliseconds::max())
          .value,
      value_);
  EXPECT_EQ(calls_, 1);
}

TEST_P(StoreLoaderTest, ABlockingCallTakesOverALoadThatIsOnlyQueued) {
  const auto future = store_->GetOrLoadAsync("key", good_, later_);
  EXPECT_EQ(store_->GetOrLoad("key", good_).value, value_);
  tasks_[0]();
  EXPECT_EQ(future.get().value, value_);
  EXPECT_EQ(calls_, 1);
}

TEST_P(StoreLoaderTest, NoWayOfLosingATaskLeavesAWaiter) {
  const auto refused = store_->GetOrLoadAsync(
      "key", good_, [](const auto&) { throw std::runtime_error("closed"); });
  const auto dropped = store_->GetOrLoadAsync("key", good_, [](const auto&) {});
  const auto orphaned = store_->GetOrLoadAsync("key", good_, later_);
  store_.reset();
  tasks_.at(0)();
  constexpr StoreCode kCode = StoreCode::kTemporaryFailure;
  EXPECT_TRUE(Fails(refused.get().status, kCode, "closed"));
  EXPECT_TRUE(Fails(dropped.get().status, kCode, "dropped"));
  EXPECT_TRUE(Fails(orphaned.get().status, kCode, "destroyed"));
  EXPECT_EQ(calls_, 0);
}

TEST_P(StoreLoaderTest, ALoadDoesNotUndoAWriteThatOvertookIt) {
  const auto load_around = [&](const char* key, const auto& write) {
    store_->GetOrLoad(key, [&](std::string_view /*key*/) {
      write();
      return good_(key);
    });
    return Peeked(store_.get(), key);
  };
  EXPECT_EQ(load_around("a", [&] { store_->Put("a", "newer"); }), "newer");
  EXPECT_EQ(load_around("b", [&] { store_->Remove("b"); }), std::nullopt);
  EXPECT_EQ(load_around("c", [&] { store_->Clear(); }), std::nullopt);
  EXPECT_EQ(load_around("d", [&] { store_->Remove("e"); }), value_);
}

TEST_P(StoreLoaderTest, ALoaderMayLoadOtherKeysButNotItsOwn) {
  const Store::Loader nested = [&](std::string_view /*key*/) {
    return store_->GetOrLoad("inner", good_);
  };
  EXPECT_TRUE(Fails(store_->GetOrLoad("inner", nested).status,
                    StoreCode::kTemporaryFailure, "key that it is loading"));
  EXPECT_EQ(store_->GetOrLoad("outer", nested).value, value_);
}

TEST_P(StoreLoaderTest, AnOversizedValueIsReturnedWithItsError) {
  store_->SetCapacity(size() / 2);
  const LoadResult result = store_->GetOrLoad("key", good_);
  EXPECT_TRUE(Fails(result.status, StoreCode::kTooLarge, "capacity"));
  EXPECT_EQ(result.value, value_);
}

TEST(StoreSlowLoadTest, LosesToAPutThatHasExpiredSince) {
  using std::chrono::milliseconds;
  milliseconds now(1000);
  StoreOptions options = Sized(kMiB);
  options.clock = [&] { return now; };
  const auto store = Open(options);
  store->GetOrLoad("key", [&](std::string_view key) {
    PutOptions brief;
    brief.ttl = milliseconds(1);
    EXPECT_TRUE(store->Put(key, "new", brief).ok());
    now += milliseconds(5);
    return LoadResult{{}, "old", {}};
  });
  EXPECT_EQ(Peeked(store.get(), "key"), std::nullopt);
}

}  // namespace
}  // namespace talus::store_testing
