// ForEach, its ordered forms and Clear, on stores that change meanwhile.

#include <malloc.h>

#include <algorithm>
#include <ostream>
#include <random>
#include <set>
#include <vector>

#include "tests/engine/store/store_testing.h"

namespace talus::store_testing {
namespace {

uint64_t NumberIn(std::string_view key) {
  return std::stoull(std::string(key.substr(3)));
}

TEST(StoreWalkTest, TheOrderHoldsAcrossPasses) {
  constexpr uint64_t kKeys = 20000;
  const auto store = Open(Sized(16 * kMiB));
  Fill(store.get(), 0, kKeys, 1);
  for (uint64_t i = 0; i < kKeys; ++i) {
    for (uint64_t use = 0; use < i % 7; ++use) store->Touch(KeyOf(i));
  }
  std::vector<uint64_t> uses;
  std::set<uint64_t> seen;
  const auto note = [&](std::string_view key, std::string_view /*value*/) {
    uses.push_back(NumberIn(key) % 7);
    return seen.insert(NumberIn(key)).second;
  };
  store->ForEachHottest(SIZE_MAX, note);
  EXPECT_EQ(seen.size(), kKeys);
  EXPECT_TRUE(std::is_sorted(uses.rbegin(), uses.rend()));

  uses.clear();
  seen.clear();
  store->ForEachColdest(note);
  EXPECT_EQ(seen.size(), kKeys);
  EXPECT_TRUE(std::is_sorted(uses.begin(), uses.end()));
}

TEST(StoreWalkTest, KeysWithOneHashComeInOrder) {
  StoreOptions options;
  options.custom_hash = [](std::string_view) noexcept { return uint64_t{7}; };
  const auto store = Open(options);
  Fill(store.get(), 0, 10, 10);
  for (uint64_t i = 0; i < 10; ++i) {
    for (uint64_t use = 0; use < i; ++use) store->Touch(KeyOf(i));
  }
  uint64_t next = 10;
  store->ForEachHottest(SIZE_MAX, [&](std::string_view key, std::string_view) {
    return NumberIn(key) == --next;
  });
  EXPECT_EQ(next, 0U);
}

// Each visit rewrites keys, in either layout, heats others and adds one. Some
// change the number of segments.
TEST(StoreWalkTest, EachLastingKeyComesOnceWhateverTheVisitorDoes) {
  constexpr uint64_t kKeys = 6000;
  for (const bool ordered : {false, true}) {
    const auto store = Open(Sized(8 * kMiB, EvictionPolicy::kNone));
    Fill(store.get(), 0, kKeys, 20);
    std::mt19937_64 random(1);
    std::vector<int> visits(kKeys);
    uint64_t calls = 0;
    const auto meddle = [&](std::string_view key, std::string_view /*value*/) {
      if (NumberIn(key) < kKeys) ++visits[NumberIn(key)];
      for (int i = 0; i < 3; ++i) {
        const uint64_t number = random() % kKeys;
        Fill(store.get(), number, number + 1, random() % 64 == 0 ? 9000 : 20);
        store->Touch(KeyOf(random() % kKeys));
      }
      Fill(store.get(), kKeys + calls, kKeys + calls + 1, 1);
      if (++calls % 1000 == 0) {
        store->SetCapacity(calls % 2000 == 0 ? 8 * kMiB : 256 * kMiB);
      }
      return calls < 2 * kKeys;
    };
    ordered ? store->ForEachHottest(SIZE_MAX, meddle) : store->ForEach(meddle);
    EXPECT_LT(calls, 2 * kKeys);
    EXPECT_EQ(std::count(visits.begin(), visits.end(), 1), int64_t{kKeys});
  }
}

TEST(StoreWalkTest, WalksNest) {
  const auto store = Open({});
  Fill(store.get(), 0, 50, 10);
  size_t pairs = 0;
  store->ForEach([&](std::string_view, std::string_view) {
    pairs += ContentsOf(store.get()).size();
    return true;
  });
  EXPECT_EQ(pairs, 50U * 50U);
}

TEST(StoreWalkTest, ASaveTakesATwentiethMoreMemoryAtMost) {
  const auto allocated = [] {
    const auto info = mallinfo2();
    return info.uordblks + info.hblkhd;
  };
  struct Gauge : std::streambuf {
    std::streamsize xsputn(const char*, std::streamsize size) override {
      peak = std::max(peak, read());
      written += size;
      return size;
    }
    size_t (*read)() = nullptr;
    size_t peak = 0;
    size_t written = 0;
  } gauge;
  if (allocated() == 0 || kSlowdown > 1) {
    GTEST_SKIP() << "malloc is not glibc's";
  }
  constexpr uint64_t kKeys = 700000;
  StoreOptions options = Sized(64 * kMiB);
  options.segments = 1;
  const auto store = Open(options);
  Fill(store.get(), 1000000, 1000000 + kKeys, 32);
  gauge.read = allocated;
  std::ostream out(&gauge);
  const size_t before = allocated();
  ASSERT_TRUE(store->Save(out).ok());
  EXPECT_GT(gauge.written, kKeys * (14 + 10 + 32));
  EXPECT_LE(gauge.peak - before, store->Stats().resident_bytes / 20);
}

TEST(StoreClearTest, LetsOthersInAndSparesWhatTheyPut) {
  constexpr uint64_t kKeys = 5000;
  std::unique_ptr<Store> store;
  uint64_t removed = 0;
  size_t longest_turn = 0;
  StoreOptions options = Sized(kMiB, EvictionPolicy::kLru);
  options.segments = 1;
  options.listener = [&](const StoreEvent& event) {
    if (event.kind != StoreEvent::Kind::kRemove) return;
    longest_turn = std::max(longest_turn, store->Stats().removes - removed);
    store->Put(KeyOf(kKeys + removed++), "new");
  };
  store = Open(options);
  Fill(store.get(), 0, kKeys, 10);
  store->Clear();
  EXPECT_EQ(removed, kKeys);
  EXPECT_LE(longest_turn, 100U);
  EXPECT_EQ(CountPresent(store.get(), 0, kKeys), 0U);
  EXPECT_EQ(CountPresent(store.get(), kKeys, 2 * kKeys), kKeys);
}

}  // namespace
}  // namespace talus::store_testing
