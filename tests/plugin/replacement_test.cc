// The caches that TALUS_CACHE makes. tests/hosts has how a program gets them.

#include "adapters/version.h"

#if TALUS_ROCKSDB_AT_LEAST(9, 7, 0)

#include <atomic>
#include <thread>
#include <vector>

#include "plugin/preload/replacement.h"
#include "rocksdb/advanced_cache.h"
#include "tests/plugin/support.h"

namespace talus::test {
namespace {

constexpr size_t kMega = size_t{1} << 20;

class ReplacementTest : public testing::Test {
 protected:
  void Start(const std::string& uri) {
    ASSERT_TRUE(Ok(Replacer::Create(uri, &replacer_)));
  }
  std::shared_ptr<Cache> Ask(size_t capacity, bool strict = false) {
    return replacer_->Replace("LRUCache", {capacity, -1, strict});
  }
  Status Insert(Cache* cache, Cache::Handle** handle = nullptr) {
    static const Cache::CacheItemHelper kHelper;
    return cache->Insert(std::to_string(next_key_++), this, &kHelper, kCharge,
                         handle);
  }
  void Offer(const std::shared_ptr<Cache>& cache, size_t bytes) {
    for (size_t i = 0; i < bytes / kCharge; ++i) {
      ASSERT_TRUE(Ok(Insert(cache.get())));
    }
  }
  static size_t Granted(const std::shared_ptr<Cache>& cache) {
    return StatsOf(cache).primary->capacity;
  }

  static constexpr size_t kCharge = 64 << 10;
  std::shared_ptr<Replacer> replacer_;
  std::atomic<uint64_t> next_key_{0};
};

TEST_F(ReplacementTest, CachesThatHoldNothingTakeNothingOfTheTotal) {
  Start("talus://256M");
  std::vector<std::shared_ptr<Cache>> idle(1000);
  for (auto& cache : idle) cache = Ask(32 * kMega);
  const Folder folder;
  const auto empty_db = OpenDb(OptionsWith(idle[0]), folder / "db");
  const auto cache = Ask(8 * kMega);
  EXPECT_EQ(cache->GetCapacity(), 256 * kMega);
  Offer(cache, 512 * kMega);
  EXPECT_EQ(Granted(cache), 256 * kMega);
  EXPECT_GT(cache->GetUsage(), 240 * kMega);
  // Only these two have been opened.
  EXPECT_EQ(StatsOf(cache).name, "host.2");
}

TEST_F(ReplacementTest, SavingACacheThatWasNeverUsedIsAnError) {
  Start("talus://256M");
  EXPECT_TRUE(Refused(SaveSnapshot(*Ask(kMega)), "no snapshot option"));
}

TEST_F(ReplacementTest, FullCachesDivideTheTotalAsTheProgramAsked) {
  Start("talus://256M");
  const auto small = Ask(kMega);
  auto large = Ask(3 * kMega);
  Offer(small, 512 * kMega);
  Offer(large, kMega);
  EXPECT_GE(Granted(small), 250 * kMega);
  EXPECT_EQ(large->GetCapacity(), 192 * kMega);
  for (int i = 0; i < 40; ++i) {
    Offer(large, 8 * kMega);
    ASSERT_EQ(Granted(small) + Granted(large), 256 * kMega);
    ASSERT_LE(small->GetUsage(), small->GetCapacity());
  }
  EXPECT_EQ(Granted(small), 64 * kMega);
  EXPECT_GT(large->GetUsage(), 180 * kMega);
  large.reset();
  EXPECT_EQ(Granted(small), 256 * kMega);
}

TEST_F(ReplacementTest, SetCapacityIsObeyedWithinTheTotal) {
  Start("talus://256M");
  const auto cache = Ask(0);
  EXPECT_EQ(cache->GetCapacity(), 0U);
  const auto other = Ask(64 * kMega);
  cache->SetCapacity(64 * kMega);
  Offer(cache, 512 * kMega);
  Offer(other, 512 * kMega);
  EXPECT_EQ(Granted(other), 192 * kMega);
  cache->SetCapacity(kMega);
  EXPECT_EQ(cache->GetCapacity(), kMega);
  EXPECT_LE(cache->GetUsage(), kMega);
  EXPECT_EQ(Granted(other), 255 * kMega);
  other->SetCapacity(0);
  cache->SetCapacity(SIZE_MAX);
  EXPECT_EQ(cache->GetCapacity(), 256 * kMega);
}

TEST_F(ReplacementTest, TheStrictLimitTakesBackWhatWasLentBeforeItRefuses) {
  Start("talus://256M");
  const auto borrower = Ask(kMega);
  const auto strict = Ask(kMega, /*strict=*/true);
  Offer(borrower, 512 * kMega);
  std::vector<Cache::Handle*> pins;
  for (Cache::Handle* pin = nullptr;
       pins.size() < 4096 && Insert(strict.get(), &pin).ok();) {
    pins.push_back(pin);
  }
  EXPECT_GT(pins.size() * kCharge, 120 * kMega);
  EXPECT_LE(pins.size() * kCharge, 128 * kMega);
  EXPECT_FALSE(borrower->HasStrictCapacityLimit());
  for (Cache::Handle* pin : pins) strict->Release(pin);
}

TEST_F(ReplacementTest, InheritGivesEachWhatWasAskedFor) {
  Start("talus://inherit,policy:lru");
  const auto a = Ask(8 * kMega);
  const auto b = Ask(16 * kMega);
  Offer(a, 32 * kMega);
  b->SetCapacity(64 * kMega);
  EXPECT_EQ(Granted(a), 8 * kMega);
  EXPECT_EQ(Granted(b), 64 * kMega);
  const std::string log = b->GetPrintableOptions();
  EXPECT_TRUE(Has(log, "replaces : LRUCache of 16777216 bytes\n"));
  EXPECT_TRUE(Has(log, "policy : lru\n"));
}

TEST_F(ReplacementTest, TheSecondaryIsATotalToo) {
  Start("talus://64M,secondary:128M");
  const auto small = Ask(kMega);
  const auto large = Ask(3 * kMega);
  Offer(small, 128 * kMega);
  EXPECT_EQ(StatsOf(small).secondary->capacity, 128 * kMega);
  Offer(large, 128 * kMega);
  EXPECT_EQ(StatsOf(small).secondary->capacity, 32 * kMega);
  EXPECT_EQ(StatsOf(large).secondary->capacity, 96 * kMega);
}

TEST_F(ReplacementTest, EachCacheHasItsOwnSnapshotAfterARestart) {
  const Folder folder;
  for (const bool restarted : {false, true}) {
    Start("talus://64M,snapshot:" + folder / "saved");
    Ask(32 * kMega);
    std::vector<std::unique_ptr<DB>> dbs;
    for (const int rows : {100, 400}) {
      const auto cache = Ask(kMega);
      dbs.push_back(OpenDb(OptionsWith(cache), folder / std::to_string(rows)));
      if (!restarted) WriteRows(dbs.back().get(), rows);
      ReadRows(dbs.back().get(), rows);
      const Stats stats = StatsOf(cache);
      EXPECT_EQ(stats.snapshot->loaded_blocks,
                restarted ? stats.primary->kinds[0].misses : 0);
    }
  }
  EXPECT_LT(std::filesystem::file_size(folder / "saved"),
            std::filesystem::file_size(folder / "saved.2"));
}

TEST_F(ReplacementTest, CachesComeAndGoWhileOthersFill) {
  Start("talus://64M");
  const auto lasting = Ask(kMega);
  std::vector<std::thread> threads(4);
  for (std::thread& thread : threads) {
    thread = std::thread([&] {
      for (int i = 0; i < 10; ++i) {
        const auto cache = Ask(kMega);
        Offer(cache, 8 * kMega);
        Offer(lasting, 8 * kMega);
        cache->SetCapacity(i * kMega);
      }
    });
  }
  for (std::thread& thread : threads) thread.join();
  EXPECT_EQ(Granted(lasting), 64 * kMega);
}

TEST_F(ReplacementTest, OptionsThatCannotWorkFailAtTheStart) {
  for (const auto& [uri, message] :
       {std::pair{"8G", "is not a URI"},
        {"talus://inherit,numa:far", "not one of auto"},
        {"talus://8M,secondary:inherit", "option secondary"},
        {"talus://inherit,numa_nodes:1023", "1023"}}) {
    EXPECT_TRUE(Refused(Replacer::Create(uri, &replacer_), message));
  }
}

}  // namespace
}  // namespace talus::test

#endif
