// The memory that a save takes, and the work that snapshots put on other calls.

#include <malloc.h>

#include <algorithm>
#include <set>
#include <thread>
#include <vector>

#include "adapters/tier/block_snapshot.h"
#include "adapters/tier/loan.h"
#include "adapters/tier/worth_order.h"
#include "tests/adapters/tier/tier_fixture.h"

namespace talus::test {
namespace {

size_t MallocBytes() {
  const struct mallinfo2 info = mallinfo2();
  return info.uordblks + info.hblkhd;
}

class SnapshotCostTest : public TierTest {
 protected:
  static constexpr size_t kTinyBytes = 40;

  // Leaves the blocks with several different worths.
  static void PutTinyBlocks(Cache* cache, uint64_t count) {
    for (uint64_t block = 0; block < count; ++block) {
      PutBytes(cache, BlockKey(block), Noise(block, kTinyBytes));
      for (uint64_t step = 2; step <= 16; step *= 2) {
        if (block % step == 0) GetBytes(cache, BlockKey(block / step));
      }
    }
  }

  // The most that malloc has handed out, beyond what it had before, whenever
  // the snapshot is written to.
  static size_t MemoryOfSave(BlockCache* primary, BlockStore* blocks,
                             uint64_t* count) {
    const size_t before = MallocBytes();
    size_t peak = before;
    const auto sink = [&](std::string_view /*bytes*/) {
      peak = std::max(peak, MallocBytes());
      return StoreStatus();
    };
    EXPECT_TRUE(WriteBlockSnapshot(primary, blocks, sink, count).ok());
    return peak - before;
  }

  static std::unique_ptr<BlockStore> NewBlockStore(size_t capacity) {
    BlockStoreOptions options;
    options.capacity = capacity;
    std::unique_ptr<BlockStore> blocks;
    Require(BlockStore::Create(options, &blocks), "Create");
    return blocks;
  }

  static void Fill(BlockStore* blocks, uint64_t count, size_t size) {
    const std::string bytes = Noise(1, size);
    const auto write = [&](char* out, size_t length) {
      bytes.copy(out, length);
      return rdb::Status::OK();
    };
    for (uint64_t block = 0; block < count; ++block) {
      Require(blocks->Offer(BlockKey(block), {size, write, {true}},
                            Demand::kForced),
              "Offer");
    }
  }

  // The writer's frames, whatever the size of the cache.
  static constexpr size_t kFrameMemory = 4 * kSnapshotFrameBytes;
};

TEST_F(SnapshotCostTest, SavingTinyBlocksOfThePrimaryTakesUnderFivePercent) {
  if (kSanitized) GTEST_SKIP() << "malloc is the sanitizer's";
  const auto cache = OpenTiered(64 * kMiB, {});
  PutTinyBlocks(cache.get(), 200000);
  uint64_t count = 0;
  EXPECT_LT(MemoryOfSave(&cache->engine(), NewBlockStore(0).get(), &count),
            cache->GetUsage() / 20 + kFrameMemory);
  EXPECT_EQ(count, 200000U);
}

TEST_F(SnapshotCostTest, SavingTinyBlocksOfTheSecondaryTakesUnderFivePercent) {
  if (kSanitized) GTEST_SKIP() << "malloc is the sanitizer's";
  const auto blocks = NewBlockStore(64 * kMiB);
  Fill(blocks.get(), 200000, kTinyBytes);
  uint64_t count = 0;
  EXPECT_LT(MemoryOfSave(nullptr, blocks.get(), &count),
            blocks->store().usage() / 20 + kFrameMemory);
  EXPECT_EQ(count, 200000U);
}

TEST_F(SnapshotCostTest, SeveralPassesGiveEachKeyOnceAndColdestFirst) {
  const auto cache = OpenTiered(4 * kMiB, {});
  PutTinyBlocks(cache.get(), 15000);
  std::set<std::string> keys;
  std::vector<uint8_t> worths;
  ForEachKeyByWorth(&cache->engine(), [&](std::string_view key, uint8_t worth) {
    keys.emplace(key);
    worths.push_back(worth);
    return true;
  });
  EXPECT_EQ(keys.size(), 15000U);
  ASSERT_EQ(worths.size(), 15000U);
  EXPECT_TRUE(std::is_sorted(worths.begin(), worths.end()));
  EXPECT_LT(worths.front(), worths.back());
}

TEST_F(SnapshotCostTest, AnotherThreadWorksWhileASaveStandsStill) {
  const auto cache = OpenTiered(4 * kMiB, Behind(0, path_));
  PutTinyBlocks(cache.get(), 15000);
  bool first = true;
  TierBlock::on_save = [&] {
    if (!std::exchange(first, false)) return rdb::Status::OK();
    std::thread([&] {
      EXPECT_TRUE(GetBytes(cache.get(), BlockKey(0)));
      PutBlocks(cache.get(), 20000, 21000);
      cache->SetCapacity(kMiB);
      EXPECT_EQ(cache->GetTierStats().snapshot->saves, 0U);
    }).join();
    return rdb::Status::OK();
  };
  EXPECT_TRUE(cache->SaveSnapshot().ok());
  EXPECT_FALSE(first);
  TierBlock::on_save = nullptr;
}

TEST_F(SnapshotCostTest, AnInsertRepaysOnlyItsShareOfTheLoan) {
  const auto cache = OpenTiered(32 * kMiB, {});
  const auto blocks = NewBlockStore(32 * kMiB);
  blocks->SetCapacity(0);
  Loan loan(&cache->engine(), blocks.get());
  loan.Begin();
  // A reservation does not end the loan of a store that is yet to be filled.
  loan.MakeRoom(kMiB);
  Fill(blocks.get(), 6000, kTierBlockBytes);
  loan.Loaded();
  const size_t loaded = blocks->store().usage();
  ASSERT_GT(loaded, 22 * kMiB);

  cache->SetCapacity(8 * kMiB);
  loan.MakeRoom(kTierBlockBytes);
  EXPECT_LT(blocks->store().usage(), loaded);
  EXPECT_GT(blocks->store().usage(), loaded - 4 * kMiB);
  loan.Repay(0);
  EXPECT_LE(blocks->store().usage(), 8 * kMiB);
  EXPECT_GT(blocks->store().size(), 1000U);
}

}  // namespace
}  // namespace talus::test
