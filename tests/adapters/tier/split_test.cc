// The `compressed` option, with a clock that the test moves.

#include <cmath>
#include <deque>

#include "engine/policy/split_controller.h"
#include "tests/adapters/tier/tier_fixture.h"

namespace talus::test {
namespace {

constexpr int64_t kDearMiss = 60000;
constexpr int64_t kCheapMiss = kDearMiss / 20;

class SplitTest : public TierTest {
 protected:
  static constexpr size_t kCapacity = 4 * kMiB;
  static constexpr uint64_t kFit = kCapacity / kTierBlockBytes;
  // Whatever lies between two readings of the clock takes this long.
  static constexpr int64_t kTick = 2000;

  void Open(std::optional<double> share, TierOptions tier = {}) {
    tier.compressed = share;
    tick_ = kTick;
    tier.clock = [] { return now_ += tick_; };
    cache_.reset();
    cache_ = OpenTiered(kCapacity, tier);
  }

  // True on a hit.
  bool Read(uint64_t block) {
    const std::string& bytes = contents_[block % contents_.size()];
    if (const auto found = GetBytes(cache_.get(), BlockKey(block))) {
      EXPECT_TRUE(*found == bytes) << block;
      return true;
    }
    now_ += miss_nanos_ - kTick;
    if (preemptions_ && random_.OneIn(20)) now_ += 4000000;
    PutBytes(cache_.get(), BlockKey(block), bytes);
    return false;
  }
  // Reads uniformly among `fits` capacities of blocks, and returns the hit
  // ratio.
  double ReadAmong(double fits, uint64_t reads) {
    uint64_t hits = 0;
    for (uint64_t i = 0; i < reads; ++i) {
      hits += Read(random_.Below(static_cast<uint64_t>(fits * kFit))) ? 1 : 0;
    }
    return static_cast<double>(hits) / static_cast<double>(reads);
  }

  CompressedStats Compressed() const {
    return cache_->GetTierStats().compressed.value();
  }
  Handle* Reserve(size_t bytes) {
    static const Cache::CacheItemHelper kReservation;
    Handle* handle = nullptr;
    cache_
        ->Insert(KeyOfWords(0, cache_->NewId()), nullptr, &kReservation, bytes,
                 &handle)
        .PermitUncheckedError();
    return handle;
  }
  // What the two parts may take together.
  size_t Committed() const {
    return cache_->engine().usage() + Compressed().capacity;
  }

  static inline int64_t now_ = 0;
  static inline int64_t tick_ = kTick;
  std::shared_ptr<TalusCache> cache_;
  std::vector<std::string> contents_ = {BytesOf(0), BytesOf(1), BytesOf(2)};
  int64_t miss_nanos_ = kDearMiss;
  bool preemptions_ = false;
  Random random_{1};
};

TEST_F(SplitTest, AFixedShareHoldsMoreWithinTheSameCapacity) {
  Open(0.75);
  ReadAmong(1.2, 8 * kFit);
  EXPECT_GT(ReadAmong(1.2, kFit), 0.98);
  EXPECT_EQ(cache_->GetCapacity(), kCapacity);
  EXPECT_NEAR(Compressed().capacity,
              0.75 * (kCapacity - cache_->engine().OverheadBytes()),
              0.01 * kCapacity);
  EXPECT_GT(Compressed().resident_bytes, kCapacity / 2);
  EXPECT_LE(Committed(), kCapacity);
  EXPECT_GT(cache_->GetUsage(), kCapacity * 3 / 4);
  EXPECT_LE(cache_->GetUsage(), kCapacity);
  EXPECT_FALSE(cache_->GetTierStats().secondary);
  cache_->EraseUnRefEntries();
  EXPECT_EQ(cache_->GetUsage(), 0U);
}

TEST_F(SplitTest, AutoFollowsTheCostOfAMissBothWaysAndThenRests) {
  Open(std::nullopt);
  ReadAmong(2.5, 10 * kFit);
  const CompressedStats dear = Compressed();
  EXPECT_GT(dear.share, 0.8);
  EXPECT_DOUBLE_EQ(dear.miss_seconds, kDearMiss * 1e-9);
  EXPECT_GT(dear.saved_seconds, 0);
  for (int i = 0; i < 10; ++i) {
    ReadAmong(2.5, kFit);
    ASSERT_GE(Compressed().share, dear.share);
  }

  miss_nanos_ = kCheapMiss;
  ReadAmong(2.5, 5 * kFit);
  EXPECT_EQ(Compressed().share, 0);
  EXPECT_EQ(Compressed().capacity, 0U);
  EXPECT_GT(cache_->engine().usage(), kCapacity * 9 / 10);

  miss_nanos_ = kDearMiss;
  ReadAmong(2.5, 5 * kFit);
  EXPECT_GT(Compressed().share, 0.8);
  EXPECT_LE(Committed(), kCapacity);
}

constexpr size_t kFifoBlocks = 16384;
constexpr size_t kFifoBytes = kFifoBlocks * 4096;

// Uniform reads through a FIFO cache of half the keys. Calls `hit`, or `missed`
// and perhaps `evicted` with a key's hash.
template <typename Hit, typename Missed, typename Evicted>
void ReadThroughFifo(size_t reads, Hit hit, Missed missed, Evicted evicted) {
  std::deque<uint64_t> order;
  std::vector<bool> cached(2 * kFifoBlocks);
  Random random(1);
  for (size_t i = 0; i < reads; ++i) {
    const uint64_t key = random.Below(cached.size());
    if (cached[key]) {
      hit();
      continue;
    }
    missed(HashKey(BlockKey(key), 0));
    cached[key] = true;
    order.push_back(key);
    if (order.size() <= kFifoBlocks) continue;
    cached[order.front()] = false;
    evicted(HashKey(BlockKey(order.front()), 0));
    order.pop_front();
  }
}

TEST(SplitControllerTest, HitsFromWhenEverythingFittedDoNotCount) {
  const auto share_after = [](uint64_t hits) {
    SplitController controller(std::nullopt, [&hits] { return hits; });
    for (size_t i = 0; i < kTimingSamples; ++i) {
      controller.AddTiming(SplitController::kMiss, 20000);
      controller.AddTiming(SplitController::kCompress, 4000);
      controller.AddProbe(4096, 2048, 4000);
    }
    const SplitController::Sizes sizes{kFifoBytes, kFifoBytes};
    double first = 0;
    ReadThroughFifo(
        10 * kFifoBlocks, [&] { ++hits; },
        [&](uint64_t hash) {
          if (controller.Samples(hash)) controller.Entered(hash, sizes, 0);
          if (first == 0) first = controller.share();
        },
        [&](uint64_t hash) {
          if (controller.Samples(hash)) controller.Departed(hash, 4096, sizes);
        });
    return first;
  };
  EXPECT_GT(share_after(0), 0.5);
  EXPECT_EQ(share_after(1000000000), share_after(0));
}

TEST(MissCurveTest, UniformReadsLoseNoMoreHitsThanTheyHave) {
  MissCurve curve;
  curve.Fit(kFifoBytes, 4096);
  size_t misses = 0;
  ReadThroughFifo(
      40 * kFifoBlocks, [&] { curve.AddHits(1); },
      [&](uint64_t hash) {
        if (++misses == 5 * kFifoBlocks) curve.Fade(0);
        if (curve.Samples(hash)) curve.Entered(hash, kFifoBytes);
      },
      [&](uint64_t hash) {
        if (curve.Samples(hash)) curve.Departed(hash, 4096);
      });
  // An eighth of the cache misses 15 reads in 16, where all of it misses 8.
  constexpr double kBytes = kFifoBytes;
  EXPECT_NEAR(
      curve.MissesAt(kBytes / 8, kBytes) / curve.MissesAt(kBytes, kBytes),
      15.0 / 8, 0.15);
}

TEST_F(SplitTest, AutoNoticesCheapMissesWhereNothingMisses) {
  if (kSanitized) GTEST_SKIP() << "it takes many reads, and no new paths";
  Open(std::nullopt);
  ReadAmong(1.15, 40 * kFit);
  EXPECT_GT(ReadAmong(1.15, 4 * kFit), 0.98);
  miss_nanos_ = kCheapMiss;
  for (int i = 0; i < 300 && Compressed().share != 0; ++i)
    ReadAmong(1.15, kFit);
  EXPECT_EQ(Compressed().share, 0);
}

TEST_F(SplitTest, AutoCompressesNothingThatFitsOrDoesNotShrink) {
  Open(std::nullopt);
  ReadAmong(0.8, 8 * kFit);
  EXPECT_EQ(Compressed().compress_seconds, 0);
  contents_ = {Noise(1, kTierBlockBytes)};
  Open(std::nullopt);
  ReadAmong(2.5, 8 * kFit);
  EXPECT_EQ(Compressed().share, 0);
  EXPECT_NEAR(Compressed().ratio, 1, 0.05);
}

TEST_F(SplitTest, PreemptionAndCompactionDoNotMakeMissesSeemDear) {
  Open(std::nullopt);
  miss_nanos_ = kCheapMiss;
  preemptions_ = true;
  for (uint64_t round = 0; round < 8; ++round) {
    // Compaction looks blocks up, reads them slowly, and inserts none.
    for (uint64_t block = 0; block < 2 * kFit; ++block) {
      if (!GetBytes(cache_.get(), BlockKey(block))) now_ += kDearMiss;
    }
    ReadAmong(2.5, kFit);
    ASSERT_EQ(Compressed().share, 0) << round;
  }
}

TEST_F(SplitTest, CompressionIsTimedOnlyWhenTheCodecIsWarm) {
  Open(std::nullopt);
  for (uint64_t block = 0; block < 4 * kFit; ++block) {
    const int64_t before = now_;
    PutBlocks(cache_.get(), block, block + 1);
    // Without lookups, only a trial of the codec reads the clock.
    tick_ = now_ != before ? kTick : 4 * kTick;
  }
  EXPECT_DOUBLE_EQ(Compressed().compress_seconds, kTick * 1e-9);
}

TEST_F(SplitTest, TwoCachesOnOneThreadBothTryTheCodec) {
  Open(std::nullopt);
  const std::shared_ptr<TalusCache> other = cache_;
  Open(std::nullopt);
  for (uint64_t block = 0; block < 3 * kFit; ++block) {
    PutBlocks(cache_.get(), block, block + 1);
    PutBlocks(other.get(), block, block + 1);
  }
  EXPECT_GT(Compressed().compress_seconds, 0);
  EXPECT_GT(other->GetTierStats().compressed.value().compress_seconds, 0);
}

TEST_F(SplitTest, TheBlocksOfABatchShareItsTime) {
  Open(std::nullopt);
  for (uint64_t first = 0; first < 4 * kFit; first += 32) {
    EXPECT_EQ(FindBlocks(cache_.get(), first, first + 32), 0U);
    now_ += 32 * kDearMiss;
    PutBlocks(cache_.get(), first, first + 32);
  }
  EXPECT_NEAR(Compressed().miss_seconds, kDearMiss * 1e-9, 2e-6);
}

TEST_F(SplitTest, ReservationsTakeFromBothPartsUpToTheStrictLimit) {
  Open(0.75);
  cache_->SetStrictCapacityLimit(true);
  ReadAmong(3, 4 * kFit);
  std::vector<Handle*> reserved;
  while (Handle* handle = Reserve(256 * kKiB)) {
    reserved.push_back(handle);
    ASSERT_LE(Committed(), kCapacity + kCapacity / 100);
    if (reserved.size() != 8) continue;
    ReadAmong(3, kFit);
    EXPECT_NEAR(Compressed().capacity, 0.75 * kCapacity / 2, 0.03 * kCapacity);
  }
  EXPECT_EQ(reserved.size(), 15U);
  for (Handle* handle : reserved) cache_->Release(handle, true);
  ReadAmong(3, 2 * kFit);
  EXPECT_GT(Compressed().capacity, kCapacity * 7 / 10);
}

TEST_F(SplitTest, TheUncompressedPartKeepsItsShareOfWhatIsLeft) {
  Open(0.94);
  Handle* const reserved = Reserve(kCapacity * 4 / 5);
  ReadAmong(1, 4 * kFit);
  EXPECT_GE(cache_->engine().entries(), 6U);
  EXPECT_LE(Committed(), kCapacity);
  cache_->Release(reserved, true);
}

TEST_F(SplitTest, ARefusedEntryCostsNoCompressedBlocks) {
  Open(0.75);
  ReadAmong(3, 4 * kFit);
  const size_t before = Compressed().usage;
  PutBytes(cache_.get(), BlockKey(9 * kFit), Noise(1, 2 * kCapacity));
  cache_->SetStrictCapacityLimit(true);
  EXPECT_EQ(Reserve(2 * kCapacity), nullptr);
  EXPECT_GT(Compressed().usage, before - before / 50);
}

TEST_F(SplitTest, TheShareFallsAndRisesAmongBlocksOfManySizes) {
  contents_.clear();
  for (uint64_t i = 0; i < 23; ++i)
    contents_.push_back(RowValue(i, 500 + i * 700));
  Open(std::nullopt);
  ReadAmong(1.2, 8 * kFit);
  EXPECT_GT(Compressed().share, 0.5);
  miss_nanos_ = kCheapMiss;
  ReadAmong(1.2, 8 * kFit);
  EXPECT_EQ(Compressed().capacity, 0U);
  miss_nanos_ = kDearMiss;
  ReadAmong(1.2, 8 * kFit);
  EXPECT_GT(Compressed().share, 0.5);
}

TEST_F(SplitTest, BothPartsFollowTheCapacity) {
  Open(0.5);
  for (const size_t capacity : {kCapacity / 4, size_t{0}, 2 * kCapacity}) {
    ReadAmong(3, 2 * kFit);
    cache_->SetCapacity(capacity);
    EXPECT_LE(Committed(), capacity + capacity / 100);
    ReadAmong(3, 3 * kFit);
    const size_t shared = capacity - cache_->engine().OverheadBytes();
    EXPECT_NEAR(Compressed().capacity, 0.5 * shared, 0.02 * capacity);
  }
}

TEST_F(SplitTest, ASnapshotHoldsBothParts) {
  Open(0.75, Behind(0, path_));
  ReadAmong(1.2, 8 * kFit);
  Open(0.75, Behind(0, path_));
  EXPECT_GT(ReadAmong(1.2, kFit), 0.95);
  EXPECT_LE(Committed(), kCapacity);
}

TEST_F(SplitTest, AFurtherSecondaryAddsToIt) {
  const auto theirs = OpenSecondary({2 * kCapacity, {}, {}});
  for (const TierOptions& tier : {Behind(kCapacity), Behind(theirs)}) {
    Open(0.5, tier);
    ReadAmong(2.5, 20 * kFit);
    EXPECT_GT(ReadAmong(2.5, kFit), 0.95);
    EXPECT_GT(cache_->GetTierStats().secondary->hits, 0U);
    EXPECT_LE(cache_->GetUsage(), kCapacity);
  }
}

}  // namespace
}  // namespace talus::test
