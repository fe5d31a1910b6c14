// A database on a cache far smaller than its data, against a std::map.

#include <gtest/gtest.h>
#include <rocksdb/statistics.h>

#include <map>

#include "tests/db/database.h"

namespace talus::test {
namespace {

struct Layout {
  const char* name;
  Features features;
};
std::ostream& operator<<(std::ostream& out, const Layout& layout) {
  return out << layout.name;
}

Layout PlainLayout() { return {"Plain", {}}; }

// Every kind of entry that a secondary cache can take passes through the cache.
Layout BlobLayout() {
  Features features;
  features.blobs = features.cache_metadata = features.partitioned = true;
  features.dictionary = features.prepopulate = features.uncache = true;
  return {"BlobsAndMetadata", features};
}

// MultiGet caches uncompressed blocks from new[], not from the allocator.
Layout UncompressedLayout() {
  Features features;
  features.compression = rdb::kNoCompression;
  features.row_cache = true;
  return {"UncompressedWithRows", features};
}

Layout DirectLayout() {
  Features features;
  features.reads = Features::Reads::kDirect;
  features.block_size = 16 * kKiB;
  return {"Direct", features};
}

// The reservations alone are more than the capacity.
Layout ReservedLayout() {
  Features features;
  features.charge_write_buffers = features.charge_tables = true;
  return {"Reserved", features};
}

Layout MmapLayout() {
  Features features;
  features.reads = Features::Reads::kMmap;
  features.cache_metadata = true;
  return {"Mmap", features};
}

class Model : public testing::TestWithParam<std::tuple<Tiers, Layout>> {
 protected:
  static constexpr size_t kCapacity = 512 * kKiB;
  static constexpr uint64_t kRows = 3000;

  static const Tiers& tiers() { return std::get<0>(GetParam()); }
  static const Features& features() { return std::get<1>(GetParam()).features; }

  void Open(bool new_cache) {
    db_.reset();
    if (new_cache) {
      // First, so that its snapshot is there for the next to load.
      cache_.reset();
      cache_ = tiers().NewCache(kCapacity, dir_);
    }
    rdb::Options options = MakeOptions(features(), cache_);
    options.statistics = statistics_;
    db_ = OpenDb(options, dir_.path() + "/db");
  }

  void Put(uint64_t row) {
    const size_t size = random_.OneIn(500) ? 100 * kKiB : random_.Below(2000);
    const std::string& value = map_[RowKey(row)] =
        RowValue(random_.Next(), size);
    Require(db_->Put(WithoutWal(), RowKey(row), value), "Put");
  }

  void Change() {
    for (int i = 0; i < 300; ++i) Put(random_.Skewed(kRows));
    for (int i = 0; i < 50; ++i) {
      const std::string key = RowKey(random_.Below(kRows));
      map_.erase(key);
      Require(db_->Delete(WithoutWal(), key), "Delete");
    }
    // Range tombstones stay pinned in the cache. The row cache forbids them.
    if (features().row_cache) return;
    const uint64_t first = random_.Below(kRows);
    map_.erase(map_.lower_bound(RowKey(first)),
               map_.lower_bound(RowKey(first + 20)));
    Require(db_->DeleteRange(WithoutWal(), db_->DefaultColumnFamily(),
                             RowKey(first), RowKey(first + 20)),
            "DeleteRange");
  }

  void CheckRead(const std::string& key, const rdb::Status& status,
                 const rdb::Slice& value) {
    const auto expected = map_.find(key);
    if (expected == map_.end()) {
      ASSERT_TRUE(status.IsNotFound()) << key << ": " << status.ToString();
    } else {
      ASSERT_TRUE(status.ok()) << key << ": " << status.ToString();
      ASSERT_TRUE(value == expected->second) << key;
    }
  }

  // Slices pin their blocks, so they are checked after all the reads.
  void CheckGetsAndMultiGets() {
    constexpr size_t kBatch = 50;
    for (int batch = 0; batch < 16 && !HasFailure(); ++batch) {
      std::vector<std::string> keys(kBatch);
      for (std::string& key : keys) {
        key = RowKey(Mix(random_.Skewed(kRows)) % (kRows + 100));
      }
      std::vector<rdb::PinnableSlice> values(kBatch);
      std::vector<rdb::Status> statuses(kBatch);
      rdb::ReadOptions read;
      read.fill_cache = batch < 14;
      if (batch % 2 == 0) {
        const std::vector<rdb::Slice> slices(keys.begin(), keys.end());
        db_->MultiGet(read, db_->DefaultColumnFamily(), kBatch, slices.data(),
                      values.data(), statuses.data());
      } else {
        for (size_t i = 0; i < kBatch; ++i) {
          statuses[i] =
              db_->Get(read, db_->DefaultColumnFamily(), keys[i], &values[i]);
        }
      }
      for (size_t i = 0; i < kBatch; ++i) {
        CheckRead(keys[i], statuses[i], values[i]);
      }
    }
  }

  void CheckIterators() {
    const std::unique_ptr<rdb::Iterator> it(db_->NewIterator({}));
    it->SeekToFirst();
    for (const auto& [key, value] : map_) {
      ASSERT_TRUE(it->Valid()) << key << ": " << it->status().ToString();
      ASSERT_TRUE(it->key() == key && it->value() == value) << key;
      it->Next();
    }
    ASSERT_TRUE(!it->Valid() && it->status().ok());

    const std::string start = RowKey(random_.Between(kRows / 2, kRows));
    auto expected = map_.upper_bound(start);
    it->SeekForPrev(start);
    for (int step = 0; step < 200; ++step, it->Prev()) {
      const auto& [key, value] = *--expected;
      ASSERT_TRUE(it->Valid() && it->key() == key && it->value() == value);
    }
  }

  void Check(const char* stage) {
    SCOPED_TRACE(stage);
    CheckGetsAndMultiGets();
    CheckIterators();
  }

  uint64_t Ticker(rdb::Tickers ticker) const {
    return statistics_->getTickerCount(ticker);
  }

  TempDir dir_;
  Random random_{7};
  std::map<std::string, std::string> map_;
  std::shared_ptr<rdb::Statistics> statistics_ = rdb::CreateDBStatistics();
  std::shared_ptr<Cache> cache_;
  std::unique_ptr<rdb::DB> db_;
};

std::string ModelName(const testing::TestParamInfo<Model::ParamType>& info) {
  return std::get<0>(info.param).name + std::get<1>(info.param).name;
}

INSTANTIATE_TEST_SUITE_P(EachTier, Model,
                         testing::Combine(testing::ValuesIn(TalusTiers()),
                                          testing::Values(BlobLayout())),
                         ModelName);
INSTANTIATE_TEST_SUITE_P(
    EachRead, Model,
    testing::Combine(
        testing::Values(Tiers{"Talus", "talus://{size}", ""},
                        Tiers{"Tiered", "talus://{size},secondary:{size}", ""}),
        testing::Values(PlainLayout(), UncompressedLayout(), DirectLayout(),
                        MmapLayout(), ReservedLayout())),
    ModelName);
INSTANTIATE_TEST_SUITE_P(Reference, Model,
                         testing::Values(Model::ParamType{
                             {"LRUCache", "lru", ""}, BlobLayout()}),
                         ModelName);

TEST_P(Model, AgreesWithAMap) {
  if (features().reads == Features::Reads::kDirect &&
      !dir_.SupportsDirectIo()) {
    GTEST_SKIP() << dir_.path() << " does not support direct I/O";
  }
  // HyperClockCache counts its table.
  const size_t empty_usage = tiers().NewCache(kCapacity, dir_)->GetUsage();
  Open(/*new_cache=*/true);
  for (uint64_t row = 0; row < kRows; ++row) Put(row);
  Require(db_->Flush({}), "Flush");
  Change();
  Check("with a memtable over the files");

  Require(db_->CompactRange({}, nullptr, nullptr), "CompactRange");
  Change();
  Require(db_->Flush({}), "Flush");
  Check("after a compaction and a flush");

  Open(/*new_cache=*/false);
  Check("reopened on the same cache");
  Open(/*new_cache=*/true);
  Check("reopened on a new cache");

  // The reads above were served by each tier, and by the files too.
  EXPECT_GT(Ticker(rdb::BLOCK_CACHE_DATA_HIT), 100U);
  EXPECT_GT(Ticker(rdb::BLOCK_CACHE_DATA_MISS), 100U);
  EXPECT_EQ(Ticker(rdb::BLOCK_CACHE_ADD_FAILURES), 0U);
  // As with LRUCache, a block that a release frees is not demoted.
  if (tiers().HasSecondary() && !features().charge_tables) {
    EXPECT_GT(Ticker(rdb::SECONDARY_CACHE_HITS), 100U);
  }
  if (features().blobs) {
    EXPECT_GT(Ticker(rdb::BLOB_DB_CACHE_HIT), 0U);
  }
  if (features().row_cache) {
    EXPECT_GT(Ticker(rdb::ROW_CACHE_HIT), 0U);
  }

  db_.reset();
  EXPECT_EQ(cache_->GetPinnedUsage(), 0U);
  cache_->EraseUnRefEntries();
  EXPECT_EQ(cache_->GetUsage(), empty_usage);
}

}  // namespace
}  // namespace talus::test
