// The bytes of cached blocks lie in Talus's own memory. A pinned value points
// into its block, which shows where the block is.

#include "tests/adapters/engine_of.h"
#include "tests/db/loaded_db.h"

namespace talus::test {
namespace {

class Placement : public LoadedDb {
 protected:
  bool InTalus(const rdb::PinnableSlice& value) {
    EXPECT_TRUE(value.IsPinned());
    const Heap& heap = *EngineOf(cache_.get()).heap();
    return heap.Contains(value.data()) &&
           heap.Contains(value.data() + value.size() - 1);
  }

  void ExpectGetsInTalus() {
    for (uint64_t row = 0; row < kRows; row += 3) {
      rdb::PinnableSlice value;
      Require(Get(row, &value), "Get");
      ASSERT_TRUE(value == ValueOf(row));
      ASSERT_TRUE(InTalus(value)) << row;
    }
  }

  // Of one MultiGet of 32 blocks.
  size_t CountMultiGetsInTalus() {
    std::vector<std::string> keys(32);
    for (size_t i = 0; i < keys.size(); ++i) keys[i] = RowKey(10 * i);
    const std::vector<rdb::Slice> slices(keys.begin(), keys.end());
    std::vector<rdb::PinnableSlice> values(keys.size());
    std::vector<rdb::Status> statuses(keys.size());
    db_->MultiGet({}, db_->DefaultColumnFamily(), keys.size(), slices.data(),
                  values.data(), statuses.data());
    size_t count = 0;
    for (size_t i = 0; i < keys.size(); ++i) {
      EXPECT_TRUE(values[i] == ValueOf(10 * i));
      count += InTalus(values[i]) ? 1 : 0;
    }
    return count;
  }
};

INSTANTIATE_TEST_SUITE_P(Db, Placement,
                         testing::Values(Tiers{"Talus", "talus://{size}", ""}),
                         testing::PrintToStringParamName());

TEST_P(Placement, CompressedBlocksFromGetAndMultiGet) {
  Configure(kMiB);
  Load();
  EXPECT_EQ(CountMultiGetsInTalus(), 32U);
  ExpectGetsInTalus();
}

// RocksDB reads these with new[], and Talus must cache them all the same.
TEST_P(Placement, UncompressedBlocksExceptFromMultiGet) {
  Features features;
  features.compression = rdb::kNoCompression;
  Configure(kMiB, features);
  Load();
  ExpectGetsInTalus();
  cache_->EraseUnRefEntries();
  EXPECT_EQ(CountMultiGetsInTalus(), 0U);
  Take(rdb::BLOCK_CACHE_DATA_MISS);
  EXPECT_EQ(CountMultiGetsInTalus(), 0U);
  EXPECT_EQ(Take(rdb::BLOCK_CACHE_DATA_MISS), 0U);
}

TEST_P(Placement, BlocksReadWithDirectIo) {
  if (!dir_.SupportsDirectIo()) {
    GTEST_SKIP() << dir_.path() << " does not support direct I/O";
  }
  Features features;
  features.reads = Features::Reads::kDirect;
  features.compression = rdb::kNoCompression;
  Configure(kMiB, features);
  Load();
  EXPECT_EQ(CountMultiGetsInTalus(), 32U);
  ExpectGetsInTalus();
}

TEST_P(Placement, LargeBlocksThatAFlushPrepopulated) {
  Features features;
  features.prepopulate = true;
  features.block_size = 3 * kMiB / 2;
  Configure(16 * kMiB, features);
  Load();
  ExpectGetsInTalus();
  EXPECT_EQ(Take(rdb::BLOCK_CACHE_DATA_MISS), 0U);
}

TEST_P(Placement, Blobs) {
  Features features;
  features.blobs = true;
  Configure(kMiB, features);
  Load();
  ExpectGetsInTalus();
  EXPECT_GT(Take(rdb::BLOB_DB_CACHE_ADD), kRows / 4);
}

TEST_P(Placement, BlocksPromotedFromASecondaryCache) {
  for (const Tiers& tiers : TalusTiers()) {
    if (tiers.name != "Tiered" && tiers.name != "TalusOverTalus") continue;
    SCOPED_TRACE(tiers.name);
    Close();
    cache_ = tiers.NewCache(kMiB, dir_);
    options_ = MakeOptions({}, cache_);
    Load();
    for (int pass = 0; pass < 4; ++pass) ExpectGetsInTalus();
    EXPECT_GT(Take(rdb::SECONDARY_CACHE_HITS), 0U);
  }
}

TEST_P(Placement, MetadataOfOpenFilesIsReportedApartAndFreed) {
  Configure(kMiB);
  Load();
  // Ten bits of filter for each row, at the least.
  EXPECT_GT(EngineOf(cache_.get()).Stats().uncached_bytes, kRows * 10 / 8);
  ExpectRows(0, kRows);
  db_.reset();
  cache_->EraseUnRefEntries();
  EXPECT_EQ(EngineOf(cache_.get()).heap()->Stats().live_bytes, 0U);
}

}  // namespace
}  // namespace talus::test
