// A cache that was resized a thousandfold works as if made at that size.

#include <cmath>
#include <random>

#include "tests/engine/cache/block_cache_fixture.h"

namespace talus {
namespace {

class Resize : public BlockCacheTest {
 protected:
  static constexpr size_t kSmall = 64 * kMiB;
  static constexpr size_t kLarge = 1024 * kSmall;

  struct Figures {
    double hit_ratio = 0;
    size_t lanes = 0;
    size_t index_slots = 0;
    size_t entries = 0;
  };

  // Skewed reads of ten times as many keys as `blocks`.
  Figures ReadThrough(size_t charge, size_t blocks) {
    std::mt19937_64 random(1);
    const size_t reads = 12 * blocks;
    size_t hits = 0;
    for (size_t i = 0; i < 2 * reads; ++i) {
      const double draw = std::generate_canonical<double, 32>(random);
      const auto key = static_cast<uint64_t>(std::pow(draw, 4) * 10 *
                                             static_cast<double>(blocks));
      if (!Read(key)) {
        Put(key, charge);
      } else if (i >= reads) {
        ++hits;
      }
    }
    return {static_cast<double>(hits) / static_cast<double>(reads),
            cache_->active_lanes(), cache_->index_slots(), cache_->entries()};
  }

  void ExpectAsIfMadeAt(size_t capacity, size_t first_capacity) {
    constexpr size_t kBlocks = 4096;
    Open(capacity, true);
    const Figures fresh = ReadThrough(capacity / kBlocks, kBlocks);

    Open(first_capacity, true);
    for (uint64_t i = 0; i < 8 * kBlocks; ++i) {
      Put(1000000 + i, kSmall / kBlocks);
    }
    cache_->SetCapacity(capacity);
    const Figures resized = ReadThrough(capacity / kBlocks, kBlocks);
    EXPECT_EQ(resized.lanes, fresh.lanes);
    EXPECT_NEAR(resized.hit_ratio, fresh.hit_ratio, 0.01);
    EXPECT_GE(resized.entries, fresh.entries - fresh.entries / 100);
    EXPECT_LE(resized.index_slots, 2 * fresh.index_slots);
  }
};

TEST_F(Resize, Shrunk) { ExpectAsIfMadeAt(kSmall, kLarge); }

TEST_F(Resize, Grown) { ExpectAsIfMadeAt(kLarge, kSmall); }

TEST_F(Resize, EntriesOfRetiredLanesStayCachedAndThenLeaveInTurn) {
  constexpr uint64_t kBlocks = 512;
  constexpr size_t kBlock = kSmall / kBlocks;
  Open(kLarge);
  std::vector<Handle*> handles;
  for (uint64_t i = 0; i < kBlocks; ++i) {
    Put(i, kBlock);
    // More than the thread has slots for.
    if (i % 10 == 0) handles.push_back(PinHot(i));
  }
  cache_->SetCapacity(kSmall);
  EXPECT_EQ(cache_->active_lanes(), 4U);
  for (uint64_t i = 0; i < kBlocks; ++i) ASSERT_TRUE(Read(i)) << i;

  // These are set aside as pinned while their lanes retire.
  cache_->SetCapacity(0);
  EXPECT_EQ(cache_->entries(), handles.size());
  cache_->SetCapacity(15 * kMiB);
  ASSERT_EQ(cache_->active_lanes(), 1U);
  ReleaseAll(handles);
  for (uint64_t i = 0; i < 20 * kBlocks; ++i) {
    if (!Read(kBlocks + i % 128, 3)) Put(kBlocks + i % 128, kBlock);
  }
  cache_->ForEach([](const Entry& entry) {
    EXPECT_EQ(uint64_t{entry.shape.get().lane}, 0U);
  });
}

TEST_F(Resize, LanesRetireUnderReadersAndErasers) {
  Open(kLarge);
  std::atomic<bool> done{false};
  const auto work = [&](uint64_t seed) {
    for (std::mt19937_64 random(seed); !done;) {
      const uint64_t key = random() % 300;
      Handle* handle = cache_->Lookup(Key(key), 0);
      if (handle == nullptr) Put(key, 256 << 10, &handle);
      EXPECT_EQ(ValueOf(handle), key);
      if (random() % 8 == 0) cache_->Erase(Key(random() % 300));
      cache_->Release(handle, random() % 16 == 0);
    }
  };
  std::thread first(work, 1);
  std::thread second(work, 2);
  for (int round = 0; round < 100; ++round) {
    for (const size_t goal = inserted_ + 50; inserted_ < goal;) {
      std::this_thread::yield();
    }
    cache_->SetCapacity(round % 2 == 0 ? kSmall : kLarge);
  }
  done = true;
  first.join();
  second.join();
  cache_->SetCapacity(0);
  EXPECT_EQ(cache_->usage(), 0U);
}

}  // namespace
}  // namespace talus
