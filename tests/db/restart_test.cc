// A database restarted on a snapshot. RocksDB checks nothing that a cache
// returns, so a damaged snapshot that got loaded would show as wrong rows.

#include <filesystem>
#include <fstream>

#include "tests/db/loaded_db.h"

namespace talus::test {
namespace {

class Restart : public LoadedDb {
 protected:
  static constexpr size_t kCapacity = 256 * kKiB;

  void SetUp() override {
    Configure(kCapacity);
    Load();
    ExpectRows(0, kRows);
    blocks_ = Take(rdb::BLOCK_CACHE_DATA_MISS);
    ExpectRows(0, kRows);
    Close();
  }

  // Starts on the snapshot, checks every row, and saves the snapshot anew.
  uint64_t MissesAfterRestart() {
    Configure(kCapacity);
    Open();
    ExpectRows(0, kRows);
    const uint64_t misses = Take(rdb::BLOCK_CACHE_DATA_MISS);
    Close();
    return misses;
  }

  std::string snapshot() const { return GetParam().SnapshotPath(dir_); }

  uint64_t blocks_ = 0;
};

// Uncompressed, so that nothing but a checksum can notice damage.
INSTANTIATE_TEST_SUITE_P(
    Db, Restart,
    testing::Values(
        Tiers{"Talus", "talus://8M,compression:none,snapshot:{file}", ""},
        Tiers{"Tiered",
              "talus://{size},secondary:8M,compression:none,snapshot:{file}",
              ""},
        Tiers{"LRUCacheOverTalus", "lru",
              "talus://8M,compression:none,snapshot:{file}"}),
    testing::PrintToStringParamName());

TEST_P(Restart, FlippedBitMeansAColdStartAndThenAWarmOne) {
  for (const uintmax_t eighths : {1, 7}) {
    {
      std::fstream file(snapshot(),
                        std::ios::in | std::ios::out | std::ios::binary);
      const auto offset = static_cast<std::streamoff>(
          std::filesystem::file_size(snapshot()) * eighths / 8);
      const int byte = file.seekg(offset).get();
      ASSERT_TRUE(file.seekp(offset).put(static_cast<char>(byte ^ 4)).flush());
    }
    EXPECT_EQ(MissesAfterRestart(), blocks_);
  }
  EXPECT_LT(MissesAfterRestart(), blocks_ / 5);
}

TEST_P(Restart, TruncationMeansAColdStart) {
  std::filesystem::resize_file(snapshot(),
                               std::filesystem::file_size(snapshot()) - 1);
  EXPECT_EQ(MissesAfterRestart(), blocks_);
}

// Its files have the same paths, numbers and keys.
TEST_P(Restart, AnotherDatabaseGetsNothingFromTheSnapshot) {
  std::filesystem::remove_all(dir_.path() + "/db");
  ++edition_;
  Configure(kCapacity);
  Load();
  ExpectRows(0, kRows);
  EXPECT_EQ(Take(rdb::BLOCK_CACHE_DATA_MISS), blocks_);
}

}  // namespace
}  // namespace talus::test
