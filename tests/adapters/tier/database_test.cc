// RocksDB's own ways to fill a secondary cache, and databases that share one.

#include <rocksdb/file_system.h>
#include <rocksdb/sst_file_reader.h>
#include <rocksdb/sst_file_writer.h>
#include <rocksdb/statistics.h>
#include <rocksdb/system_clock.h>
#include <rocksdb/utilities/cache_dump_load.h>

#include "tests/adapters/tier/tier_fixture.h"

namespace talus::test {
namespace {

class TierDatabaseTest : public TierTest {
 protected:
  static constexpr uint64_t kRows = 2000;

  // Databases have the same keys and file numbers, and different values.
  std::unique_ptr<rdb::DB> Open(uint64_t number,
                                const std::shared_ptr<Cache>& cache) {
    Features features;
    features.cache_metadata = true;
    features.partitioned = true;
    rdb::Options options = MakeOptions(features, cache);
    options.statistics = stats_;
    const std::string path = dir_.path() + "/db" + std::to_string(number);
    const bool fresh = !options.env->FileExists(path).ok();
    auto db = OpenDb(options, path);
    for (uint64_t row = 0; fresh && row < kRows; ++row) {
      Require(db->Put(WithoutWal(), RowKey(row), ValueOf(number, row)), "Put");
    }
    Require(db->Flush({}), "Flush");
    return db;
  }

  // Checks every row, and returns the data blocks that were read from files.
  uint64_t ReadAll(uint64_t number, rdb::DB* db) {
    stats_->getAndResetTickerCount(rdb::BLOCK_CACHE_DATA_MISS);
    for (uint64_t row = 0; row < kRows; ++row) {
      std::string value;
      Require(db->Get({}, RowKey(row), &value), "Get");
      EXPECT_TRUE(value == ValueOf(number, row)) << "row " << row;
    }
    return stats_->getTickerCount(rdb::BLOCK_CACHE_DATA_MISS);
  }

  static std::string ValueOf(uint64_t number, uint64_t row) {
    return RowValue(number * kRows + row, 400);
  }

  static std::shared_ptr<TalusSecondaryCache> NewSecondary() {
    BlockStoreOptions options;
    options.capacity = 4 * kMiB;
    return OpenSecondary(options);
  }

  const std::shared_ptr<rdb::Statistics> stats_ = rdb::CreateDBStatistics();
};

TEST_F(TierDatabaseTest, CacheDumperWarmsTheSecondaryFromThePrimary) {
  rdb::CacheDumpOptions options;
  options.clock = rdb::SystemClock::Default().get();
  const auto files = rdb::FileSystem::Default();
  {
    const auto cache = OpenTiered(4 * kMiB, Behind(4 * kMiB));
    const auto db = Open(1, cache);
    ASSERT_GT(ReadAll(1, db.get()), 150U);
    // Promoted blocks are dumped like any others.
    EvictAll(cache.get());
    ASSERT_EQ(ReadAll(1, db.get()), 0U);

    std::unique_ptr<rdb::CacheDumpWriter> writer;
    std::unique_ptr<rdb::CacheDumper> dumper;
    Require(rdb::NewToFileCacheDumpWriter(files, {}, path_, &writer), "writer");
    Require(NewDefaultCacheDumper(options, cache, std::move(writer), &dumper),
            "dumper");
    Require(dumper->SetDumpFilter({db.get()}), "SetDumpFilter");
    Require(dumper->DumpCacheEntriesToWriter(), "dump");
  }
  const auto secondary = NewSecondary();
  std::unique_ptr<rdb::CacheDumpReader> reader;
  std::unique_ptr<rdb::CacheDumpedLoader> loader;
  Require(rdb::NewFromFileCacheDumpReader(files, {}, path_, &reader), "reader");
  Require(NewDefaultCacheDumpedLoader(options, {}, secondary, std::move(reader),
                                      &loader),
          "loader");
  Require(loader->RestoreCacheEntriesToSecondaryCache(), "restore");
  const auto db = Open(1, OpenTiered(4 * kMiB, Behind(secondary)));
  EXPECT_EQ(ReadAll(1, db.get()), 0U);
}

TEST_F(TierDatabaseTest, ServesAsTheThirdTierOfNewTieredCache) {
  rdb::LRUCacheOptions primary(0, 0, false, 0.5);
  rdb::TieredCacheOptions tiers;
  tiers.cache_opts = &primary;
  tiers.total_capacity = 512 * kKiB;
  tiers.compressed_secondary_ratio = 0.5;
  tiers.nvm_sec_cache = NewSecondary();
  const auto db = Open(1, rdb::NewTieredCache(tiers));
  ASSERT_GT(ReadAll(1, db.get()), 150U);
  // From its second read on, a block is promoted with the advice to erase it.
  for (int round = 0; round < 4; ++round) {
    EXPECT_EQ(ReadAll(1, db.get()), 0U) << "round " << round;
  }
}

TEST_F(TierDatabaseTest, FilesWithoutASessionIdStayOutOfTheSnapshot) {
  // Reads a new file that differs from the others only in its value.
  const auto read = [&](const std::string& value, size_t secondary) {
    const std::string file = dir_.path() + "/" + value + ".sst";
    rdb::BlockBasedTableOptions table;
    table.checksum = rdb::kNoChecksum;
    const auto cache = OpenTiered(kMiB, Behind(secondary, path_));
    table.block_cache = cache;
    rdb::Options options;
    options.table_factory.reset(rdb::NewBlockBasedTableFactory(table));
    rdb::SstFileWriter writer({}, options);
    Require(writer.Open(file), "Open");
    Require(writer.Put("key", value), "Put");
    Require(writer.Finish(), "Finish");
    // With that property renamed, it is like a file of an old release.
    std::string bytes = ReadWholeFile(file);
    bytes.at(bytes.find("session.identity") + 15) = 'x';
    WriteWholeFile(file, bytes);

    rdb::SstFileReader reader(options);
    Require(reader.Open(file), "Open");
    EXPECT_EQ(reader.GetTableProperties()->db_session_id, "");
    std::unique_ptr<rdb::Iterator> rows(reader.NewIterator({}));
    rows->SeekToFirst();
    EXPECT_EQ(rows->Valid() ? rows->value().ToString() : "", value);
    rows.reset();
    EXPECT_EQ(cache->GetOccupancyCount(), 1U);
    if (secondary != 0) EvictAll(cache.get());
  };
  read("one", 0);
  read("two", kMiB);
  read("six", 0);
  EXPECT_FALSE(Says(ReadWholeFile(path_), "six"));
}

TEST_F(TierDatabaseTest, DatabasesThatShareACacheShareItsSnapshot) {
  for (const bool warm : {false, true}) {
    const auto cache = OpenTiered(kMiB, Behind(2 * kMiB, path_));
    const auto first = Open(1, cache);
    const auto second = Open(2, cache);
    EXPECT_EQ(ReadAll(1, first.get()) == 0, warm);
    EXPECT_EQ(ReadAll(2, second.get()) == 0, warm);
  }
  // A stranger gains nothing from it, and with room to spare takes nothing.
  EXPECT_GT(ReadAll(3, Open(3, OpenTiered(4 * kMiB, Behind(0, path_))).get()),
            150U);
  EXPECT_EQ(ReadAll(1, Open(1, OpenTiered(4 * kMiB, Behind(0, path_))).get()),
            0U);
}

}  // namespace
}  // namespace talus::test
