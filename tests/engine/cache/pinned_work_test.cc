// However many entries are pinned, an insert does a bounded amount of work.

#include <algorithm>

#include "engine/pins/pin_state.h"
#include "tests/engine/cache/block_cache_fixture.h"

namespace talus {
namespace {

// The parameter is the number of threads that each hold eight blocks in slots.
class FullyReserved : public BlockCacheTest,
                      public testing::WithParamInterface<size_t> {
 protected:
  static constexpr size_t kCapacity = 128 * kMiB;

  void SetUp() override {
    Open(kCapacity);
    for (uint64_t i = 0; i < 8 * GetParam(); ++i) Put(i, 4096);
    crowd_ = std::make_unique<Crowd>(GetParam(), [&](size_t) {
      for (int i = 0; i < 8; ++i) held_.push_back(PinHot(held_.size()));
    });
  }

  // The heavy fences of some misses, each with a hit on a held block.
  uint64_t FencesOfMisses(size_t misses) {
    const uint64_t before = Fence::heavy_count();
    for (size_t i = 0; i < misses; ++i) {
      Handle* handle = nullptr;
      if (Put(next_key_++, 4096, &handle)) cache_->Release(handle, false);
      EXPECT_TRUE(Read(i % held_.size()));
    }
    return Fence::heavy_count() - before;
  }

  std::vector<Handle*> held_;
  std::unique_ptr<Crowd> crowd_;
  uint64_t next_key_ = 1000000;
};

INSTANTIATE_TEST_SUITE_P(Held, FullyReserved, testing::Values(4, 100));

TEST_P(FullyReserved, MissesTakeNoFenceOncePinsAreSetAside) {
  const uint64_t before = Fence::heavy_count();
  Handle* reservation = Reserve(kCapacity);
  FencesOfMisses(20);
  EXPECT_LE(Fence::heavy_count() - before, 3 * cache_->active_lanes());
  EXPECT_EQ(FencesOfMisses(2000), 0U);

  ReleaseAll(held_);
  EXPECT_EQ(cache_->usage(), kCapacity);
  cache_->Release(reservation, true);
}

TEST_P(FullyReserved, ReadersThatOverlapOnABlockTakeNoFence) {
  Handle* reservation = Reserve(kCapacity);
  const uint64_t before = Fence::heavy_count();
  for (int i = 0; i < 100; ++i) {
    Handle* next = cache_->Lookup(Key(0), 0);
    ASSERT_FALSE(cache_->Release(std::exchange(held_[0], next), false));
  }
  EXPECT_EQ(Fence::heavy_count(), before);
  ReleaseAll(held_);
  cache_->Release(reservation, true);
}

TEST_P(FullyReserved, RefusalsTakeNoFenceOncePinsAreSetAside) {
  cache_->set_strict(true);
  Handle* reservation = Reserve(kCapacity - cache_->usage());
  ASSERT_NE(reservation, nullptr);
  EXPECT_LE(FencesOfMisses(1), 3 * cache_->active_lanes());
  EXPECT_EQ(FencesOfMisses(200), 0U);
  EXPECT_EQ(inserted_, held_.size() + 1);
  ReleaseAll(held_);
  cache_->Release(reservation, true);
}

TEST_P(FullyReserved, BlocksThatWereSetAsideAreEvictedAfterTheirRelease) {
  Handle* reservation = Reserve(kCapacity - cache_->usage());
  for (int i = 0; i < 20; ++i) Put(next_key_++, 4096);
  ReleaseAll(held_);
  const size_t bytes = 4096 * held_.size();
  for (size_t i = 0; i < held_.size(); ++i) {
    ASSERT_NE(Reserve(4096), nullptr);
    ASSERT_EQ(cache_->usage(), kCapacity);
  }
  cache_->Release(reservation, true);
  EXPECT_EQ(cache_->PinnedUsage(), bytes);
}

TEST_F(BlockCacheTest, ALongRunOfPinnedVictimsIsSetAsideOverManyInserts) {
  constexpr size_t kPinned = 20000;
  constexpr size_t kEntries = kPinned + 1000;
  BlockCacheOptions options;
  options.capacity = kEntries * 100;
  options.charge_metadata = false;
  options.policy = EvictionPolicy::kLru;
  std::string error;
  cache_ = BlockCache::Create(options, this, &error);
  std::vector<Handle*> handles(kPinned);
  for (size_t i = 0; i < kEntries; ++i) {
    Put(i, 100, i < kPinned ? &handles[i] : nullptr);
  }

  const auto parked = [&] {
    return std::count_if(handles.begin(), handles.end(), [](Handle* handle) {
      return EntryOf(handle).state.IsParked();
    });
  };
  for (size_t i = 0; i < 30; ++i) {
    const auto before = parked();
    Handle* handle = nullptr;
    ASSERT_TRUE(Put(kEntries + i, 100, &handle));
    EXPECT_FALSE(cache_->Release(handle, false));
    ASSERT_LE(parked() - before, 1500);
  }
  EXPECT_EQ(cache_->usage(), cache_->capacity());
  ReleaseAll(handles);
}

}  // namespace
}  // namespace talus
