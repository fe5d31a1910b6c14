// Changes of capacity, and the bounds on the work that one call does.

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cmath>
#include <functional>
#include <random>
#include <thread>
#include <utility>
#include <vector>

#include "engine/store/core.h"
#include "tests/engine/store/store_testing.h"

namespace talus::store_testing {
namespace {

constexpr size_t kGiB = kKiB * kMiB;

// Reads skewed keys of twice the capacity, putting those that miss.
double HitsOnSkewedKeys(Store* store) {
  const size_t keys = store->capacity() / 250;
  std::mt19937_64 random(1);
  double hits = 0;
  for (size_t i = 0; i < 4 * keys; ++i) {
    const auto number = static_cast<uint64_t>(
        static_cast<double>(keys) *
        std::pow(std::generate_canonical<double, 53>(random), 2));
    if (store->Touch(KeyOf(number))) {
      ++hits;
    } else {
      Fill(store, number, number + 1, 500);
    }
  }
  return hits;
}

TEST(StoreResizeTest, AThousandthOfTheCapacityWorksAsIfMadeSo) {
  constexpr size_t kSmall = 4 * kMiB;
  const auto made = Open(Sized(kSmall));
  const auto shrunk = Open(Sized(1024 * kSmall));
  for (Store* store : {made.get(), shrunk.get()}) {
    for (uint64_t i = 1000000; i < 1040000; i += 40) {
      Fill(store, i, i + 40, 500);
      for (int use = 0; use < 3; ++use) store->Touch(KeyOf(i));
    }
  }
  shrunk->SetCapacity(kSmall);
  EXPECT_LE(shrunk->usage(), kSmall);
  size_t hot = 0;
  for (uint64_t i = 1000000; i < 1040000; i += 40) {
    hot += CountPresent(shrunk.get(), i, i + 1);
  }
  EXPECT_GT(hot, 900U);

  EXPECT_GT(HitsOnSkewedKeys(shrunk.get()),
            0.97 * HitsOnSkewedKeys(made.get()));
  const StoreStats stats = shrunk->Stats();
  EXPECT_EQ(stats.segments.size(), made->Stats().segments.size());
  EXPECT_GT(stats.entries, made->size() * 95 / 100);
  EXPECT_LE(stats.resident_bytes, kSmall * 110 / 100);
}

TEST(StoreResizeTest, AThousandTimesTheCapacityHasTheSegmentsForIt) {
  for (const size_t small : {4 * kMiB, 64 * kMiB, kGiB}) {
    const auto grown = Open(Sized(small));
    Fill(grown.get(), 0, 3000, 200);
    Fill(grown.get(), 3000, 3020, 50000);
    const auto before = ContentsOf(grown.get());
    grown->SetCapacity(1024 * small);
    const StoreStats stats = grown->Stats();
    EXPECT_EQ(stats.segments.size(),
              Open(Sized(1024 * small))->Stats().segments.size());
    // A segment can refer to 6 GiB.
    EXPECT_GE(stats.segments.size() * 6 * kGiB, stats.capacity);
    EXPECT_TRUE(ContentsOf(grown.get()) == before);
    EXPECT_EQ(stats.creates, stats.entries);
    grown->SetCapacity(small);
    EXPECT_EQ(grown->Stats().segments.size(),
              Open(Sized(small))->Stats().segments.size());
    EXPECT_TRUE(ContentsOf(grown.get()) == before);
  }
}

TEST(StoreResizeTest, MovingToNewSegmentsKeepsTheOrder) {
  const auto store = Open(Sized(64 * kMiB, EvictionPolicy::kLru));
  Fill(store.get(), 0, 10000, 200);
  store->SetCapacity(3 * kMiB);
  ASSERT_EQ(store->Stats().segments.size(), 1U);
  Fill(store.get(), 10000, 18000, 200);
  EXPECT_LT(CountPresent(store.get(), 0, 3000), 30U);
  EXPECT_GT(CountPresent(store.get(), 7000, 10000), 2970U);
}

TEST(StoreResizeTest, ASmallStepMovesLittleAndLaterCallsFinish) {
  const auto store = Open(Sized(7 * kMiB));
  Fill(store.get(), 0, 50000, 1);
  for (const size_t capacity : {9 * kMiB, 7 * kMiB, 14 * kMiB - 2}) {
    store->SetCapacity(capacity);
    ASSERT_EQ(store->Stats().moved_bytes, 0U);
  }
  store->SetCapacity(14 * kMiB);
  EXPECT_LT(store->Stats().moved_bytes, store->Stats().entry_bytes / 20);
  std::string value;
  for (uint64_t i = 0; i < 50000; ++i)
    ASSERT_TRUE(store->Get(KeyOf(i), &value));
  const StoreStats stats = store->Stats();
  EXPECT_EQ(stats.segments.size(), 2U);
  EXPECT_EQ(stats.hits, 50000U);
  EXPECT_EQ(stats.misses, 0U);
}

TEST(StoreResizeConcurrencyTest, NothingIsLostOrSeenTwiceWhileSegmentsChange) {
  constexpr uint64_t kKeys = 2500;
  constexpr uint64_t kWriters = 2;
  const auto store = Open(Sized(8 * kMiB, EvictionPolicy::kNone));
  const auto size_of = [](uint64_t key) { return key % 100 == 0 ? 9000 : 30; };
  for (uint64_t i = 0; i < kKeys; ++i) Fill(store.get(), i, i + 1, size_of(i));
  std::atomic<bool> done{false};
  std::vector<std::thread> threads;
  threads.reserve(kWriters + 1);
  for (uint64_t writer = 0; writer < kWriters; ++writer) {
    threads.emplace_back([&, writer] {
      std::vector<uint64_t> versions(kKeys);
      std::mt19937_64 random(writer);
      for (std::string value; !done;) {
        const uint64_t i = random() % (kKeys / kWriters) * kWriters + writer;
        ASSERT_TRUE(store->Get(KeyOf(i), &value));
        ASSERT_EQ(value, ValueOf(i + versions[i], size_of(i)));
        ASSERT_TRUE(
            store->Put(KeyOf(i), ValueOf(i + ++versions[i], size_of(i))).ok());
        const std::string own = KeyOf(kKeys + writer);
        ASSERT_TRUE(store->PutIfAbsent(own, "").ok());
        ASSERT_TRUE(store->Remove(own));
      }
    });
  }
  threads.emplace_back([&] {
    for (bool ordered = false; !done; ordered = !ordered) {
      std::vector<int> visits(kKeys + kWriters);
      const auto count = [&](std::string_view key, std::string_view) {
        return ++visits[std::stoull(std::string(key.substr(3)))] > 0;
      };
      ordered ? store->ForEachColdest(count) : store->ForEach(count);
      ASSERT_EQ(std::count(visits.begin(), visits.begin() + kKeys, 1),
                int64_t{kKeys});
    }
  });
  for (size_t round = 0; round < 4 + 16 / kSlowdown; ++round) {
    store->SetCapacity(round % 2 == 0 ? 256 * kMiB : 8 * kMiB);
  }
  done = true;
  for (std::thread& thread : threads) thread.join();
  EXPECT_EQ(store->size(), kKeys);
  ExpectNoLeak(store.get());
}

TEST(StoreResizeTest, AnotherThreadsPutLeavesTheShrinkingAlone) {
  std::unique_ptr<Store> store;
  std::atomic<bool> armed{false};
  uint64_t evicted_by_puts = 0;
  StoreOptions options = Sized(32 * kMiB);
  options.chunk_size = 4 * kKiB;
  options.listener = [&](const StoreEvent& event) {
    if (event.kind != StoreEvent::Kind::kEvict || !armed.exchange(false))
      return;
    // The shrink stands still until these puts return.
    const uint64_t before = store->Stats().evictions;
    std::thread([&] { Fill(store.get(), 20000, 20050, 2000); }).join();
    evicted_by_puts = store->Stats().evictions - before;
  };
  store = Open(options);
  Fill(store.get(), 0, 12000, 2000);
  armed = true;
  store->SetCapacity(2 * kMiB);
  EXPECT_FALSE(armed);
  EXPECT_LE(evicted_by_puts, 2 * 50U);
  EXPECT_LE(store->usage(), 2 * kMiB);
}

TEST(StoreResizeTest, AShrinkFromTheListenerIsDoneWhenItsCallReturns) {
  std::unique_ptr<Store> store;
  StoreOptions options = Sized(8 * kMiB);
  options.listener = [&](const StoreEvent& event) {
    if (event.key == "shrink") store->SetCapacity(kMiB);
  };
  store = Open(options);
  Fill(store.get(), 0, 3000, 2000);
  store->Put("shrink", "");
  EXPECT_LE(store->usage(), kMiB);
}

TEST(StoreResizeTest, AShrinkFromTheListenerIsDoneAlsoByCallsThatDoNotWrite) {
  using std::chrono::milliseconds;
  const std::function<void(Store*)> calls[] = {
      [](Store* store) { store->Touch("shrink"); },
      [](Store* store) {
        std::string value;
        store->Get("shrink", &value);
      },
      [](Store* store) { store->RemoveExpired(); }};
  for (const auto& call : calls) {
    std::unique_ptr<Store> store;
    milliseconds now(1);
    StoreOptions options = Sized(8 * kMiB);
    options.clock = [&now] { return now; };
    options.listener = [&](const StoreEvent& event) {
      if (event.kind == StoreEvent::Kind::kExpire) store->SetCapacity(kMiB);
    };
    store = Open(options);
    Fill(store.get(), 0, 3000, 2000);
    PutOptions brief;
    brief.ttl = milliseconds(1);
    store->Put("shrink", "", brief);
    now += milliseconds(5);
    call(store.get());
    EXPECT_EQ(store->capacity(), kMiB);
    EXPECT_LE(store->usage(), kMiB);
  }
}

TEST(StoreResizeTest, APutMakesRoomForWhatItsListenerWrites) {
  std::unique_ptr<Store> store;
  uint64_t written = 0;
  StoreOptions options = Sized(16 * kMiB, EvictionPolicy::kLru);
  options.listener = [&](const StoreEvent& event) {
    if (event.kind != StoreEvent::Kind::kCreate || !event.value.empty()) return;
    for (int i = 0; i < 32; ++i) {
      const std::string key = "derived" + std::to_string(written++);
      ASSERT_TRUE(store->Put(key, std::string(32 * kKiB, 'v')).ok());
    }
  };
  store = Open(options);
  for (uint64_t i = 0; i < 40; ++i) {
    store->Put(KeyOf(i), "");
    ASSERT_LE(store->usage(), store->capacity());
  }
}

// The store's inside, to count what one call does.
class StoreWorkTest : public testing::Test {
 protected:
  void Make(size_t capacity, EvictionPolicy policy) {
    StoreOptions options = Sized(capacity, policy);
    options.chunk_size = 4 * kKiB;
    options.segments = 1;
    core_ = std::make_unique<store::Core>(
        options, Heap::Create(options.memory, capacity, nullptr));
  }
  bool Put(uint64_t number, size_t size) {
    return core_->Put({KeyOf(number), std::string(size, 'v')}, {}, {}).ok();
  }

  std::unique_ptr<store::Core> core_;
};

TEST_F(StoreWorkTest, APutCopiesABoundedPartOfADrain) {
  Make(32 * kMiB, EvictionPolicy::kLru);
  const store::Context& context = core_->context();
  const size_t keys = context.capacity.get() / 2500;
  for (uint64_t i = 0; i < keys; ++i) Put(i, 2000);
  // The holes that this leaves are too small for what follows.
  for (uint64_t i = 0; i < keys; i += 2) core_->Remove(KeyOf(i), nullptr);
  size_t most = 0;
  for (uint64_t i = 0; i < keys / 5; ++i) {
    const size_t before = context.memory->allocated_bytes;
    Put(keys + i, 7000);
    most = std::max(most, context.memory->allocated_bytes - before);
  }
  EXPECT_GT(most, 32 * kKiB) << "nothing was drained";
  EXPECT_LT(most, 100 * kKiB);
  EXPECT_LT(core_->Stats().resident_bytes, context.capacity.get() * 110 / 100);
}

TEST_F(StoreWorkTest, ALongRunOfHotBlocksIsSearchedInTurnsAndKept) {
  StoreOptions options = Sized(16 * kMiB, EvictionPolicy::kLru);
  options.chunk_size = kKiB;
  options.segments = 1;
  store::Context context(options, Heap::Create({}, options.capacity, nullptr));
  store::Shard shard(&context, 0);
  store::Call call;
  call.layout = context.layout;
  const std::string value(200, 'v');
  for (uint64_t i = 0; i <= 5000; ++i) {
    const std::string key = KeyOf(i);
    const store::Draft draft{key, value};
    const uint64_t hash = context.hash(key);
    shard.Put({draft, hash, store::Record::SizeOf(draft, {}), {}, {}}, &call);
    if (i < 5000) shard.Find(key, hash, store::Access::kTouch, &call, nullptr);
  }
  call.home = nullptr;
  int turns = 0;
  for (int64_t freed = 0; freed == 0; ++turns) {
    ASSERT_TRUE(shard.Reclaim(&call, &freed));
  }
  EXPECT_EQ(turns, 5);
  EXPECT_EQ(shard.entries(), 5000U);
  EXPECT_FALSE(shard.Find("key5000", context.hash("key5000"),
                          store::Access::kPeek, &call, nullptr));
}

// A drain copies blocks, and a copy's footprint can differ from the original's.
TEST_F(StoreWorkTest, NothingStaysCommittedInAnEmptiedStore) {
  for (const size_t size : {100, 5000, 40000, 140000, 530000}) {
    const size_t capacity = size < 100000 ? 16 * kMiB : 64 * kMiB;
    Make(capacity, EvictionPolicy::kNone);
    uint64_t keys = 0;
    while (Put(keys, size)) ++keys;
    for (uint64_t i = 0; i < keys; ++i) {
      if (i % 4 != 0) core_->Remove(KeyOf(i), nullptr);
    }
    core_->SetCapacity(capacity / 64);
    for (uint64_t i = 0; i < keys; i += 4) {
      ASSERT_EQ(core_->Remove(KeyOf(i), nullptr), StoreCode::kOk);
    }
    EXPECT_EQ(core_->context().committed_bytes, 0U) << size;
    keys = 0;
    while (Put(keys, 100)) ++keys;
    EXPECT_GT(keys * 100, capacity / 64 * 4 / 10) << size;
  }
}

TEST(StoreResizeTest, AnEmptyStoreIsNeverFull) {
  StoreOptions options = Sized(4 * kMiB, EvictionPolicy::kNone);
  const std::string most(options.capacity - 64 * kKiB, 'v');
  EXPECT_TRUE(Open(options)->Put("key", most).ok());
  options.initial_table_size = 480000;
  const auto store = Open(options);
  EXPECT_TRUE(store->Put("key", "value").ok());
  store->Clear();
  // The table that it began with does not fit this.
  store->SetCapacity(kMiB);
  Fill(store.get(), 0, 3000, 100);
}

}  // namespace
}  // namespace talus::store_testing
