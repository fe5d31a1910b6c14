// The secondary's disk reads beside CompressedSecondaryCache's, at equal size.

#include <cmath>
#include <vector>

#include "tests/adapters/tier/tier_fixture.h"

namespace talus::test {
namespace {

class TierAdmissionTest : public TierTest {
 protected:
  void SetUp() override {
    if (kSanitized) GTEST_SKIP() << "it takes many reads, and no new paths";
  }

  // Talus's misses over RocksDB's, behind the same LRUCache. Every `period`
  // reads, a compaction gives new keys to the blocks of one file in a hundred.
  static double MissRatio(int period) {
    constexpr size_t kCapacity = 2 * kMiB;
    rdb::CompressedSecondaryCacheOptions theirs;
    theirs.capacity = kCapacity;
    theirs.num_shard_bits = 0;
    theirs.high_pri_pool_ratio = 0;
    theirs.compression_type = rdb::kNoCompression;
    BlockStoreOptions ours;
    ours.capacity = kCapacity;
    ours.compression = rdb::kNoCompression;
    return Misses(OpenSecondary(ours), period) /
           Misses(theirs.MakeSharedSecondaryCache(), period);
  }

 private:
  static double Misses(std::shared_ptr<rdb::SecondaryCache> secondary,
                       int period) {
    rdb::LRUCacheOptions options(256 * kKiB, 0, false, 0);
    options.secondary_cache = std::move(secondary);
    const auto cache = options.MakeSharedCache();
    const std::string bytes(2000, 'x');
    std::vector<uint64_t> rewrites(100);
    Random random(1);
    double misses = 0;
    for (int read = 1; read <= 80000; ++read) {
      if (read % period == 0) ++rewrites[random.Below(100)];
      const double order =
          static_cast<double>(random.Below(1 << 20)) / (1 << 20);
      const auto row = static_cast<uint64_t>(1e5 * std::exp(-10 * order));
      const uint64_t block = Mix(row) % 10000;
      const std::string key = KeyOfWords(block + 1, rewrites[block / 100]);
      if (GetBytes(cache.get(), key)) continue;
      ++misses;
      PutBytes(cache.get(), key, bytes);
    }
    return misses;
  }
};

TEST_F(TierAdmissionTest, MissesLessWherePopularityIsSteady) {
  EXPECT_LT(MissRatio(1 << 30), 0.97);
}

TEST_F(TierAdmissionTest, MissesNoMoreUnderCompaction) {
  EXPECT_LT(MissRatio(200), 1.01);
}

}  // namespace
}  // namespace talus::test
