// What the block cache promises beyond RocksDB's contract, which the adapter's
// tests cover.

#include <algorithm>
#include <atomic>
#include <string>
#include <thread>
#include <vector>

#include "engine/cache/block_hint.h"
#include "tests/engine/cache/block_cache_fixture.h"

namespace talus {
namespace {

TEST_F(BlockCacheTest, AHitOnAHotEntryLeavesTheEntryUnwritten) {
  Open(kMiB);
  if (!Fence::IsAsymmetric()) GTEST_SKIP() << "membarrier is not permitted";
  Handle* handle = nullptr;
  Put(1, 100, &handle);
  const auto* line = reinterpret_cast<const char*>(&EntryOf(handle));
  cache_->Release(handle, false);
  ASSERT_TRUE(Read(1, 2000));

  const std::string before(line, sizeof(Entry));
  handle = cache_->Lookup(Key(1), 0);
  EXPECT_EQ(std::string(line, sizeof(Entry)), before);
  EXPECT_EQ(cache_->PinnedUsage(), 100U);
  cache_->Release(handle, false);
  EXPECT_EQ(std::string(line, sizeof(Entry)), before);
}

TEST_F(BlockCacheTest, LocatingABlockLeavesItsHelperAsItWas) {
  Open(32 * kMiB);
  Heap& heap = *cache_->heap();
  heap.Allocate(4000);  // So that no other block lies at line 0.
  // The second has a tag in its top byte, as memory tagging gives pointers.
  for (const uintptr_t address : {0x00007fffffffffffU, 0x0a007fffffffffffU}) {
    CacheItem item;
    item.value = new uint64_t(address);
    // NOLINTNEXTLINE(performance-no-int-to-ptr)
    item.helper = reinterpret_cast<const void*>(address);
    item.charge = 4096;
    item.prefetch = true;
    HintBlock(&heap, heap.Allocate(4000));
    Handle* handle = nullptr;
    cache_->Insert(Key(address), item, &handle);
    ++inserted_;
    EXPECT_EQ(EntryOf(handle).located(), address >> 48 == 0);
    EXPECT_EQ(EntryOf(handle).helper(), item.helper);
    cache_->Release(handle, false);
    EXPECT_TRUE(Read(address, 20));
  }
}

TEST_F(BlockCacheTest, AHintFromAnEarlierHeapAtTheSameAddressIsDropped) {
  Open(32 * kMiB);
  const std::string block(4096, 'x');
  SetBlockHint(
      {cache_->heap().get(), &block[8], MakeTag(5000, CeilClass(4096))});
  CacheItem item{new uint64_t(1), nullptr, 4096};
  item.prefetch = true;
  Handle* handle = nullptr;
  cache_->Insert(Key(1), item, &handle);
  ++inserted_;
  EXPECT_EQ(EntryOf(handle).block.get(), 0U);
  cache_->Release(handle, false);
}

TEST_F(BlockCacheTest, LanesTogetherHoldExactlyTheCapacity) {
  constexpr size_t kBlocks = 16384;
  Open(kBlocks * 4096);
  for (uint64_t i = 0; i < kBlocks; ++i) Put(i, 4096);
  EXPECT_EQ(disposed_, 0U);
  for (uint64_t i = kBlocks; i < 2 * kBlocks; ++i) {
    Put(i, 1000 + i % 7000);
    ASSERT_LE(cache_->usage(), cache_->capacity());
  }
  EXPECT_GT(cache_->usage(), cache_->capacity() / 100 * 99);
}

TEST_F(BlockCacheTest, AnEntryLargerThanALaneIsCachedAndStaysWhileItIsRead) {
  Open(64 * kMiB);
  for (uint64_t i = 1; i <= 20000; ++i) Put(i, 4096);
  Put(0, 40 * kMiB);
  ASSERT_TRUE(Read(0));
  for (uint64_t i = 20001; i <= 60000; ++i) {
    Put(i, 4096);
    if (i % 50 == 0) {
      ASSERT_TRUE(Read(0)) << i;
    }
  }
  EXPECT_LE(cache_->usage(), cache_->capacity());
}

TEST_F(BlockCacheTest, AnEntryLargerThanTheCacheComesAndGoesWithoutEvicting) {
  Open(kMiB);
  for (uint64_t i = 1; i <= 100; ++i) Put(i, 4096);
  Handle* handle = nullptr;
  Put(0, 2 * kMiB, &handle);
  EXPECT_TRUE(Read(0));
  EXPECT_EQ(cache_->PinnedUsage(), 2 * kMiB);
  EXPECT_EQ(disposed_, 0U);
  EXPECT_TRUE(cache_->Release(handle, false));
  EXPECT_EQ(cache_->usage(), 100U * 4096);
}

TEST_F(BlockCacheTest, HotVictimsLeaveWithoutOvershoot) {
  Open(4 * kMiB);
  for (uint64_t i = 0; i < 20000; ++i) {
    Put(i, 1024);
    ASSERT_TRUE(Read(i, 8));
    ASSERT_EQ(cache_->entries(), std::min<size_t>(i + 1, 4096));
  }
}

TEST_F(BlockCacheTest, TablesShrinkWithTheCapacityAndMovedEntriesStayRight) {
  Open(16 * kMiB, true);
  for (uint64_t i = 0; i < 60000; ++i) Put(i, 200);
  const size_t before = cache_->Stats().metadata_bytes;
  Handle* held = nullptr;
  Put(60000, 200, &held);
  cache_->SetCapacity(kMiB);
  EXPECT_LT(cache_->Stats().metadata_bytes, before / 8);
  EXPECT_EQ(ValueOf(held), 60000U);
  cache_->Release(held, false);

  size_t found = 0;
  for (uint64_t i = 0; i <= 60000; ++i) found += Read(i) ? 1 : 0;
  EXPECT_EQ(found, cache_->entries());
  EXPECT_GT(found, 2500U);
}

TEST_F(BlockCacheTest, AScanDoesNotKeepAnEntryThatItsLastHolderErases) {
  Open(kMiB);
  Handle* handle = nullptr;
  Put(1, 100, &handle);
  cache_->ForEach([&](const Entry& entry) {
    EXPECT_TRUE(cache_->Release(handle, true));
    EXPECT_FALSE(Read(1));
    EXPECT_EQ(*static_cast<uint64_t*>(entry.value), 1U);
    EXPECT_EQ(disposed_, 0U);
  });
  EXPECT_EQ(disposed_, 1U);
  EXPECT_EQ(cache_->usage(), 0U);
}

TEST_F(BlockCacheTest, TheCapacityMaySwingBetweenItsExtremes) {
  Open(SIZE_MAX, true);
  Put(1, 100);
  cache_->SetCapacity(0);
  EXPECT_FALSE(Read(1));
  cache_->SetCapacity(SIZE_MAX);
  Put(1, 100);
  EXPECT_TRUE(Read(1));
}

TEST_F(BlockCacheTest, WhatASweepHasTakenIsRoomAtOnce) {
  Open(200 * 100);
  cache_->set_strict(true);
  for (uint64_t i = 1; i <= 200; ++i) Put(i, 100);
  Handle* handle = nullptr;
  on_dispose_ = [&] {
    if (disposed_ == 1) Put(0, 2000, &handle);
  };
  cache_->EraseUnpinned();
  ASSERT_NE(handle, nullptr);
  cache_->Release(handle, false);
}

TEST_F(BlockCacheTest, AKeyThatIsOnlyEverReplacedNeverMisses) {
  Open(kMiB);
  Put(0, 100);
  std::atomic<bool> done{false};
  std::thread writer([&] {
    // The second key takes the id that the first has just given up.
    for (uint64_t i = 0; i < 30000; ++i) Put(i % 3 == 0 ? 1 : 0, 100);
    done = true;
  });
  size_t misses = 0;
  while (!done) misses += Read(0) ? 0 : 1;
  writer.join();
  EXPECT_EQ(misses, 0U);
}

TEST_F(BlockCacheTest, ADeleterMayCallTheCache) {
  Open(64 * 1024);
  size_t calls = 0;
  on_dispose_ = [&] {
    if (++calls % 10 == 0) Put(1000000 + calls, 1024);
    cache_->Erase(Key(calls * 7));
    if (calls == 500) cache_->SetCapacity(32 * 1024);
  };
  for (uint64_t i = 0; i < 2000; ++i) Put(i, 1024);
  cache_->SetCapacity(0);
  EXPECT_EQ(cache_->usage(), 0U);
}

TEST_F(BlockCacheTest, PinnedUsageCountsEachOfManySlotPinsOnce) {
  constexpr uint64_t kThreads = 40;
  Open(kMiB);
  for (uint64_t i = 0; i < 400; ++i) {
    Put(i, 10);
    ASSERT_TRUE(Read(i, 20));
  }
  std::vector<Handle*> handles;
  const Crowd crowd(kThreads, [&](size_t t) {
    for (uint64_t i = 0; i < 15; ++i) {
      handles.push_back(cache_->Lookup(Key((t * 10 + i) % 400), 0));
    }
  });
  EXPECT_EQ(cache_->PinnedUsage(), 4000U);
  ReleaseAll(handles);
  EXPECT_EQ(cache_->PinnedUsage(), 0U);
}

}  // namespace
}  // namespace talus
