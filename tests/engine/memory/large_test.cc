// Built twice: with jemalloc in the process, and without.

#include <gtest/gtest.h>

#include <random>
#include <thread>

#include "engine/memory/heap.h"
#include "tests/engine/memory/heap_testing.h"

namespace talus::test {
namespace {

#ifdef TALUS_TEST_JEMALLOC
#define LargeTest JemallocLargeTest
constexpr bool kWithJemalloc = true;
#else
constexpr bool kWithJemalloc = false;
#endif

TEST(LargeTest, UsesJemallocIfTheProcessHasIt) {
  const auto heap = MakeHeap(256 * kMiB);
  EXPECT_EQ(heap->Stats().uses_jemalloc, kWithJemalloc);
  // However the source rounds addresses, a block takes only its own pages.
  char* block = AllocateFilled(heap.get(), 2 * kMiB);
  const size_t footprint = 2 * kMiB + PageSource::PageSize();
  EXPECT_EQ(Heap::Footprint(block), footprint);
  EXPECT_FALSE(IsResident(PageOf(block) + footprint));
}

TEST(LargeTest, BlocksAreCountedAndNeverDrained) {
  const auto heap = MakeHeap(256 * kMiB);
  for (size_t bytes : {kMiB + 1, 3 * kMiB, 20 * kMiB}) {
    char* block = AllocateFilled(heap.get(), bytes);
    EXPECT_EQ(reinterpret_cast<uintptr_t>(block) % 16, 0U);
    EXPECT_TRUE(heap->Contains(block + bytes - 1));
    EXPECT_GE(Heap::UsableBytes(block), bytes);
    EXPECT_EQ(Heap::TaggedBytes(Heap::TagOf(block)), Heap::Footprint(block));
    EXPECT_EQ(BeginDrain(*heap, SIZE_MAX), 0U);
    EXPECT_FALSE(heap->IsDraining(Heap::TagOf(block)));

    const HeapStats stats = heap->Stats();
    EXPECT_EQ(stats.large_bytes, Heap::Footprint(block));
    EXPECT_EQ(stats.live_bytes, stats.large_bytes);
    EXPECT_LE(stats.stranded_bytes, PageSource::PageSize());
    EXPECT_TRUE(IsFilled(block, bytes));
    heap->Free(block);
  }
}

TEST(LargeTest, FreedMemoryIsReusedUpToALimitAndThenGoesBack) {
  const auto heap = MakeHeap(256 * kMiB);
  char* first = AllocateFilled(heap.get(), 2 * kMiB);
  heap->Free(first);
  EXPECT_TRUE(IsResident(first + kMiB));
  const size_t resident = heap->Stats().resident_bytes;
  heap->Free(AllocateFilled(heap.get(), 2 * kMiB));
  EXPECT_EQ(heap->Stats().resident_bytes, resident);

  const std::vector<char*> blocks = AllocateMany(heap.get(), 12, 2 * kMiB);
  FreeAll(heap.get(), blocks);
  EXPECT_LE(heap->Stats().resident_bytes, 8 * kMiB);
  DrainIdly(heap.get());
  EXPECT_EQ(heap->Stats().resident_bytes, 0U);
  for (const char* block : blocks) EXPECT_FALSE(IsResident(block + kMiB));
}

TEST(LargeTest, ASpareThatServesASmallerBlockGivesTheRestBack) {
  const auto heap = MakeHeap(256 * kMiB);
  char* first = AllocateFilled(heap.get(), 1500 * kKiB);
  heap->Free(first);
  char* second = AllocateFilled(heap.get(), 1000 * kKiB);
  ASSERT_EQ(second, first);
  EXPECT_EQ(heap->Stats().resident_bytes, Heap::Footprint(second));
  EXPECT_LE(Heap::Footprint(second), 1000 * kKiB + PageSource::PageSize());
  EXPECT_FALSE(IsResident(first + 1200 * kKiB));
}

// Only the first page of each block is touched.
TEST(LargeTest, ManyBlocksTakeFewMappingsAlsoAfterChurn) {
  if (kSanitizer) GTEST_SKIP() << "the sanitizer would shadow a terabyte";
  for (const size_t bytes : {size_t{2500000}, 128 * kMiB}) {
    const size_t before = Mappings();
    const auto heap = MakeHeap(kTiB);
    std::vector<void*> blocks(8192);
    std::mt19937 random(1);
    for (size_t i = 0; i < 2 * blocks.size(); ++i) {
      void*& block = blocks[i < blocks.size() ? i : random() % blocks.size()];
      heap->Free(block);
      block = heap->Allocate(bytes + random() % (bytes / 2) - bytes / 4);
      ASSERT_EQ(TagClass(Heap::TagOf(block)), kLargeClass);
    }
    for (size_t i = 0; i < blocks.size(); i += 2) heap->Free(blocks[i]);
    EXPECT_LT(Mappings(), before + 500) << bytes;
  }
}

TEST(LargeTest, SpareMemoryGoesBackOnceLargeBlocksStopComing) {
  const auto heap = MakeHeap(256 * kMiB);
  heap->Free(heap->Allocate(2 * kMiB));
  heap->Balance(256 * kMiB);
  EXPECT_GE(heap->Stats().resident_bytes, 2 * kMiB);
  for (int i = 0; i < 512; ++i) heap->Balance(256 * kMiB);
  EXPECT_EQ(heap->Stats().resident_bytes, 0U);
}

TEST(LargeTest, DestructionUnmapsEverything) {
  const auto use_a_heap = [] {
    const auto heap = MakeHeap(256 * kMiB);
    heap->Free(heap->Allocate(5 * kMiB));
    return heap->Allocate(2 * kMiB);
  };
  EXPECT_FALSE(IsMapped(use_a_heap()));
  const size_t before = ProcessBytes("VmSize");
  for (int i = 0; i < 30; ++i) use_a_heap();
  EXPECT_LT(ProcessBytes("VmSize"), before + 16 * kMiB);
}

TEST(LargeTest, BlocksKeepTheirBytesAmongThreads) {
  const auto heap = MakeHeap(32 * kMiB);
  const auto work = [&](char fill) {
    std::mt19937 random(fill);
    for (int i = 0; i < 60; ++i) {
      const size_t bytes = 130 * kKiB + random() % (500 * kKiB);
      char* block = AllocateFilled(heap.get(), bytes, fill);
      std::this_thread::yield();
      EXPECT_TRUE(IsFilled(block, bytes, fill));
      heap->Free(block);
    }
  };
  std::thread other(work, 'a');
  work('b');
  other.join();
  EXPECT_EQ(heap->Stats().live_bytes, 0U);
}

}  // namespace
}  // namespace talus::test
