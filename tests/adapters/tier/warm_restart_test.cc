// What a snapshot holds, and when it is loaded and saved.

#include <filesystem>

#include "tests/adapters/tier/tier_fixture.h"

namespace talus::test {
namespace {

class WarmRestartTest : public TierTest {
 protected:
  // Shuts the last cache down first.
  Cache* Restart(size_t capacity = 4 * kMiB, size_t secondary = 0) {
    cache_.reset();
    cache_ = OpenTiered(capacity, Behind(secondary, path_));
    return cache_.get();
  }
  SnapshotStats Figures() const { return *cache_->GetTierStats().snapshot; }

  std::shared_ptr<TalusCache> cache_;
};

TEST_F(WarmRestartTest, WorksWithoutASecondary) {
  PutBlocks(Restart(), 0, 500);
  EXPECT_TRUE(Says(cache_->GetPrintableOptions(), "cold, because there is no"));
  EXPECT_TRUE(cache_->GetTierStats().problems.empty());
  EXPECT_EQ(FindBlocks(Restart(), 0, 600), 500U);
  EXPECT_TRUE(Says(cache_->GetPrintableOptions(), "warm, 500 blocks"));
  EXPECT_EQ(cache_->GetOccupancyCount(), 500U);
  EXPECT_EQ(cache_->engine().Stats().uncached_bytes, 0U);
  EXPECT_FALSE(cache_->GetTierStats().secondary);
}

TEST_F(WarmRestartTest, RestoresBothTiersWhenBothWereFull) {
  PutBlocks(Restart(2 * kMiB, 2 * kMiB), 0, 3000);
  const size_t held =
      cache_->GetOccupancyCount() + cache_->GetTierStats().secondary->entries;
  ASSERT_GT(held, 1100U);
  Restart(2 * kMiB, 2 * kMiB);
  EXPECT_EQ(Figures().loaded_blocks, held);
  EXPECT_GT(FindBlocks(cache_.get(), 0, 3000), held * 9 / 10);
}

TEST_F(WarmRestartTest, AHotBlockKeepsItsFrequencyEvenIfItsBytesGaveWay) {
  PutBlocks(Restart(), 0, 200);
  for (int round = 0; round < 8; ++round) FindBlocks(cache_.get(), 0, 200);
  PutBlocks(Restart(), 1000, 3000);
  ASSERT_LT(ReadBlocks(cache_.get(), 0, 200), 50U);
  // Strangers would all have lost; most of these outlast a scan on one read.
  PutBlocks(cache_.get(), 3000, 6000);
  EXPECT_GT(FindBlocks(cache_.get(), 0, 200), 100U);
}

TEST_F(WarmRestartTest, ASmallerCacheGetsTheHottest) {
  PutBlocks(Restart(), 0, 900);
  for (int round = 0; round < 4; ++round) FindBlocks(cache_.get(), 400, 450);
  Restart(kMiB / 2);
  EXPECT_LT(Figures().loaded_blocks, 300U);
  EXPECT_EQ(FindBlocks(cache_.get(), 400, 450), 50U);
}

TEST_F(WarmRestartTest, TheSecondaryIsSavedColdestFirst) {
  PutBlocks(Restart(4 * kMiB, 4 * kMiB), 0, 900);
  for (int round = 0; round < 4; ++round) {
    FindBlocks(cache_.get(), 400, 450);
    EvictAll(cache_.get());
  }
  cache_.reset();
  const std::string file = ReadWholeFile(path_);
  for (uint64_t hot = 400; hot < 450; ++hot) {
    EXPECT_EQ(file.find(BlockKey(hot)) * 5 / file.size(), 4U)
        << "block " << hot << " belongs in the last fifth";
  }
}

TEST_F(WarmRestartTest, ASmallerSecondaryKeepsTheHottestBlocks) {
  PutBlocks(Restart(4 * kMiB, 4 * kMiB), 0, 900);
  for (int round = 0; round < 4; ++round) {
    FindBlocks(cache_.get(), 400, 450);
    EvictAll(cache_.get());
  }
  Restart(kMiB / 4, kMiB / 2);
  EXPECT_EQ(FindBlocks(cache_.get(), 400, 450), 50U);
}

TEST_F(WarmRestartTest, WaitingBlocksGiveWayColdestFirst) {
  Restart();
  for (uint64_t block = 0; block < 900; ++block) {
    PutBytes(cache_.get(), BlockKey(block), Noise(block, kTierBlockBytes));
  }
  for (int round = 0; round < 4 * 20; ++round) {
    GetBytes(cache_.get(), BlockKey(round % 20));
  }
  Restart();
  ASSERT_GT(Figures().waiting_bytes, 3 * kMiB);
  for (uint64_t block = 1000; block < 2200; block += 10) {
    PutBlocks(cache_.get(), block, block + 10);
    ASSERT_LE(cache_->GetUsage() + Figures().waiting_bytes, 4 * kMiB);
    for (int hot = 0; block == 1700 && hot < 20; ++hot) {
      EXPECT_TRUE(GetBytes(cache_.get(), BlockKey(hot))) << hot;
    }
  }
  EXPECT_EQ(Figures().waiting_bytes, 0U);
  EXPECT_GT(cache_->GetUsage(), 7 * kMiB / 2);
}

TEST_F(WarmRestartTest, WaitingBlocksYieldToReservationsAndShrinking) {
  PutBlocks(Restart(), 0, 900);
  Restart();
  ASSERT_GT(Figures().waiting_bytes, 3 * kMiB / 2);
  Handle* reservation = nullptr;
  const ItemHelper helper;
  ASSERT_TRUE(cache_
                  ->Insert(UniqueKey(cache_.get()), nullptr, &helper, 3 * kMiB,
                           &reservation)
                  .ok());
  EXPECT_LE(Figures().waiting_bytes, kMiB);
  cache_->Release(reservation, /*erase_if_last_ref=*/true);
  cache_->SetCapacity(kMiB / 4);
  EXPECT_LE(Figures().waiting_bytes, kMiB / 4);
  EXPECT_GT(Figures().waiting_bytes, 0U);
  cache_->EraseUnRefEntries();
  EXPECT_EQ(FindBlocks(cache_.get(), 0, 900), 0U);
}

TEST_F(WarmRestartTest, SavesOnlyKeysThatMeanTheSameAfterARestart) {
  const std::pair<std::string, rdb::CacheEntryRole> fleeting[] = {
      {KeyOfWords(0, 7), rdb::CacheEntryRole::kDataBlock},
      {"short", rdb::CacheEntryRole::kDataBlock},
      {BlockKey(1) + "longer", rdb::CacheEntryRole::kDataBlock},
      {BlockKey(2), rdb::CacheEntryRole::kBlobValue},
      {BlockKey(3), rdb::CacheEntryRole::kMisc}};
  for (const bool demoted : {false, true}) {
    PutBlocks(Restart(kMiB, kMiB), 4, 5);
    for (const auto& [key, role] : fleeting) {
      PutBytes(cache_.get(), key, "fleeting", TierBlock::Helper(role));
    }
    if (demoted) EvictAll(cache_.get());
    EXPECT_EQ(cache_->GetTierStats().secondary->entries, demoted ? 6U : 0U);
    Restart(kMiB, kMiB);
    EXPECT_EQ(Figures().loaded_blocks, 1U);
    EXPECT_FALSE(Says(ReadWholeFile(path_), "fleeting"));
  }
}

TEST_F(WarmRestartTest, AWriteBeforeTheFirstReadOutranksTheSnapshot) {
  PutBlocks(Restart(), 0, 2);
  Restart()->Erase(BlockKey(0));
  PutBytes(cache_.get(), BlockKey(1), "new");
  EXPECT_FALSE(GetBytes(cache_.get(), BlockKey(0)));
  EXPECT_EQ(GetBytes(Restart(), BlockKey(1)), "new");
  EXPECT_EQ(Figures().loaded_blocks, 1U);
}

TEST_F(WarmRestartTest, AShortRunKeepsTheBlocksThatItDidNotRead) {
  PutBlocks(Restart(), 0, 500);
  ReadBlocks(Restart(), 495, 505);
  EXPECT_EQ(FindBlocks(Restart(), 0, 505), 505U);
}

TEST_F(WarmRestartTest, ACacheWithNothingToSayLeavesTheSnapshotAlone) {
  PutBlocks(Restart(), 0, 500);
  // Too small to load it all, and used as by a database that is never read.
  Restart(kMiB / 4)->GetPrintableOptions();
  const std::string good = ReadWholeFile(path_);
  PutBytes(cache_.get(), KeyOfWords(0, 1), "statistics",
           TierBlock::Helper()->without_secondary_compat);
  EXPECT_TRUE(cache_->SaveSnapshot().ok());
  // Used, but empty at the end.
  ReadBlocks(Restart(), 0, 1);
  cache_->SetCapacity(0);
  cache_.reset();
  EXPECT_TRUE(ReadWholeFile(path_) == good);
}

TEST_F(WarmRestartTest, SavesOnRequestAndWhenDataIsDisowned) {
  PutBlocks(Restart(), 0, 10);
  ASSERT_TRUE(cache_->SaveSnapshot().ok());
  EXPECT_EQ(Figures().saved_blocks, 10U);
  EXPECT_EQ(cache_->engine().Stats().kinds[0].hits, 0U) << "a save is no read";
  EXPECT_EQ(FindBlocks(OpenTiered(kMiB, Behind(0, path_)).get(), 0, 20), 10U);

  PutBlocks(cache_.get(), 10, 20);
  cache_->DisownData();
  EXPECT_EQ(FindBlocks(OpenTiered(kMiB, Behind(0, path_)).get(), 0, 20), 20U);
  TierBlock::saves = 0;
  cache_.reset();
  EXPECT_EQ(TierBlock::saves, 0);
}

TEST_F(WarmRestartTest, OnlyTheRootOfSeveralAliasesSaves) {
  Restart();
  auto alias = std::make_shared<TalusCache>();
  alias->Share(cache_, alias);
  PutBlocks(alias.get(), 0, 10);
  alias.reset();
  EXPECT_FALSE(std::filesystem::exists(path_));
  EXPECT_EQ(FindBlocks(Restart(), 0, 10), 10U);
}

TEST_F(WarmRestartTest, ARelativePathAndALinkKeepTheirMeaning) {
  namespace fs = std::filesystem;
  PutBlocks(Restart(), 0, 10);
  cache_.reset();
  fs::create_symlink(path_, dir_.path() + "/link");
  const fs::path home = fs::current_path();
  fs::current_path(dir_.path());
  cache_ = OpenTiered(kMiB, Behind(0, "link"));
  fs::current_path(home);
  EXPECT_EQ(ReadBlocks(cache_.get(), 0, 20), 10U);
  EXPECT_EQ(FindBlocks(Restart(), 0, 20), 20U);
  EXPECT_TRUE(fs::is_symlink(dir_.path() + "/link"));
}

}  // namespace
}  // namespace talus::test
