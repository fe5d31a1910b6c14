#include <atomic>
#include <chrono>
#include <functional>
#include <random>
#include <sstream>
#include <thread>
#include <vector>

#include "tests/engine/store/store_testing.h"

namespace talus::store_testing {
namespace {

constexpr uint64_t kWorkers = 4;

void OnThreads(const std::function<void(uint64_t)>& work) {
  std::vector<std::thread> threads;
  threads.reserve(kWorkers);
  for (uint64_t i = 0; i < kWorkers; ++i) threads.emplace_back(work, i);
  for (std::thread& thread : threads) thread.join();
}

// A value's bytes follow from its key and its size.
bool Belongs(std::string_view key, std::string_view value) {
  return value ==
         ValueOf(std::stoull(std::string(key.substr(3))), value.size());
}

class StoreConcurrencyTest : public BothLayouts {};
INSTANTIATE_TEST_SUITE_P(Store, StoreConcurrencyTest,
                         testing::Values(kChunked, kSingle));

TEST_P(StoreConcurrencyTest, NothingIsLostWhileTheTableGrows) {
  constexpr uint64_t kEach = 1000 + 6000 / kSlowdown;
  const auto store = Open(Holding(2 * kWorkers * kEach, EvictionPolicy::kNone));
  OnThreads([&](uint64_t worker) {
    const uint64_t first = worker * kEach;
    std::mt19937_64 random(worker);
    std::string value;
    for (uint64_t i = 0; i < kEach; ++i) {
      Fill(store.get(), first + i, first + i + 1, size());
      const uint64_t earlier = first + random() % (i + 1);
      ASSERT_TRUE(store->Get(KeyOf(earlier), &value));
      ASSERT_EQ(value, ValueOf(earlier, size()));
    }
  });
  EXPECT_EQ(store->size(), kWorkers * kEach);
}

TEST_P(StoreConcurrencyTest, ComputeLosesNoUpdateWhileEntriesMove) {
  constexpr uint64_t kEach = 8000 / kSlowdown;
  const auto store = Open(Holding(500, EvictionPolicy::kNone));
  const auto increment = [](auto /*key*/, std::optional<std::string_view> old) {
    return ValueOf(old ? std::stoull(std::string(*old)) + 1 : 1, size());
  };
  std::atomic<uint64_t> winners{0};
  OnThreads([&](uint64_t /*worker*/) {
    for (uint64_t i = 0; i < kEach; ++i) {
      ASSERT_TRUE(store->Compute(KeyOf(i % 2), increment).ok());
      winners += store->PutIfAbsent(KeyOf(2 + i * 99 / kEach), "").ok() ? 1 : 0;
    }
  });
  EXPECT_EQ(Peeked(store.get(), "key0"), ValueOf(kWorkers * kEach / 2, size()));
  EXPECT_EQ(winners, 99U);
}

TEST_P(StoreConcurrencyTest, IterationSeesEachLastingKeyOnce) {
  const auto store = Open(Holding(600, EvictionPolicy::kNone));
  Fill(store.get(), 0, 300, size());
  std::atomic<bool> done{false};
  OnThreads([&](uint64_t worker) {
    if (worker == 0) {
      for (size_t pass = 0; pass < 80 / kSlowdown; ++pass) {
        EXPECT_EQ(ContentsOf(store.get()).size(), 300U);
      }
      done = true;
    }
    for (std::mt19937_64 random(worker); !done;) {
      const uint64_t number = random() % 300;
      Fill(store.get(), number, number + 1, size());
    }
  });
}

// Every operation at once, on a store that is always reclaiming.
void Meddle(Store* store, std::mt19937_64* random) {
  const uint64_t number = (*random)() % 3000;
  const std::string key = KeyOf(number);
  const std::string value =
      ValueOf(number, (*random)() % ((*random)() % 8 == 0 ? 5000 : 300));
  const uint64_t choice = (*random)() % 2000;
  if (std::string copy; choice < 350) {
    ASSERT_TRUE(!store->Get(key, &copy) || Belongs(key, copy));
  } else if (choice < 700) {
    const StoreHandle held = store->Pin(key);
    store->Put(KeyOf(number + 1), ValueOf(number + 1, value.size()));
    ASSERT_TRUE(!held || Belongs(key, held.value()));
  } else if (choice < 1200) {
    store->Put(key, value, {std::chrono::milliseconds(choice % 2 * 200)});
  } else if (choice < 1400) {
    if (store->Admits(key)) store->Put(key, value, {{}, true});
  } else if (choice < 1600) {
    store->Remove(key);
  } else if (choice < 1750) {
    store->CompareAndReplace(key, Peeked(store, key).value_or(""), value);
  } else if (choice < 1995) {
    const auto loader = [&](auto /*key*/) { return LoadResult{{}, value, {}}; };
    ASSERT_TRUE(Belongs(key, store->GetOrLoad(key, loader).value));
  } else if (choice < 1998) {
    store->SetCapacity((32 + number % 400) * kKiB);
  } else if (choice < 1999) {
    std::stringstream snapshot;
    ASSERT_TRUE(store->Save(snapshot, {100}).ok());
    ASSERT_TRUE(store->Load(snapshot).ok());
  } else if (store->Stats().entries % 4 == 0) {
    store->Clear();
  }
}

TEST(StoreStressTest, NoOperationEverSeesAWrongByte) {
  for (const auto policy : {EvictionPolicy::kWTinyLfu, EvictionPolicy::kLru,
                            EvictionPolicy::kNone}) {
    std::atomic<int64_t> ticks{0};
    std::atomic<int64_t> balance{0};
    StoreOptions options = Sized(256 * kKiB, policy);
    options.segments = 2;
    options.chunk_size = 4 * kKiB;
    options.clock = [&] {
      return std::chrono::milliseconds(
          ticks.fetch_add(1, std::memory_order_relaxed) / 16);
    };
    options.listener = [&](const StoreEvent& event) {
      EXPECT_TRUE(Belongs(event.key, event.value));
      if (event.kind == StoreEvent::Kind::kReplace) return;
      balance.fetch_add(event.kind == StoreEvent::Kind::kCreate ? 1 : -1,
                        std::memory_order_relaxed);
    };
    const auto store = Open(options);
    OnThreads([&](uint64_t worker) {
      std::mt19937_64 random(worker);
      for (size_t i = 0; i < 24000 / kSlowdown; ++i) {
        ASSERT_NO_FATAL_FAILURE(Meddle(store.get(), &random));
      }
    });
    EXPECT_EQ(balance, static_cast<int64_t>(store->size()));
    ExpectNoLeak(store.get());
    EXPECT_EQ(balance, 0);
  }
}

}  // namespace
}  // namespace talus::store_testing
