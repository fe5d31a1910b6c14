#include "engine/memory/heap.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <random>
#include <thread>

#include "engine/memory/line_pool.h"
#include "tests/engine/memory/heap_testing.h"

namespace talus::test {
namespace {

TEST(SizeClassTest, EverySizeGetsTheSmallestClassThatHoldsIt) {
  for (uint32_t c = CeilClass(kMinBlockBytes); c < kSizeClasses; ++c) {
    const size_t bytes = ClassBytes(c);
    const size_t step = ClassBytes(c + 1) - bytes;
    ASSERT_EQ(bytes % kBlockAlignment, 0U);
    ASSERT_LE(step, std::max(kBlockAlignment, bytes / 64));
    ASSERT_EQ(CeilClass(bytes), c);
    ASSERT_EQ(CeilClass(bytes + 1), c + 1);
    ASSERT_EQ(FloorClass(bytes), c);
    ASSERT_EQ(FloorClass(bytes + step - 1), c);
  }
}

TEST(HeapTest, BlocksAreAlignedAndCostLittleMoreThanTheirSize) {
  const auto heap = MakeHeap(256 * kMiB);
  for (size_t bytes = 0; bytes <= 256 * kKiB; bytes += 1 + bytes / 9) {
    void* block = heap->Allocate(bytes);
    ASSERT_EQ(reinterpret_cast<uintptr_t>(block) % 16, 0U);
    ASSERT_TRUE(heap->Contains(block));
    ASSERT_GE(Heap::UsableBytes(block), bytes);
    std::memset(block, 1, Heap::UsableBytes(block));
    const size_t footprint = Heap::Footprint(block);
    ASSERT_LE(footprint, bytes + bytes / 64 + 48);
    const BlockTag tag = Heap::TagOf(block);
    heap->Free(block);
    ASSERT_NE(tag, 0U);
    ASSERT_LT(footprint - Heap::TaggedBytes(tag), kMinBlockBytes);
  }
  EXPECT_EQ(heap->Stats().live_bytes, 0U);
  EXPECT_EQ(heap->Stats().large_bytes, 0U);
}

TEST(HeapTest, ContainsOnlyItsOwnMemory) {
  const auto heap = MakeHeap(kMiB);
  const auto other = MakeHeap(kMiB);
  const char* block = AllocateFilled(heap.get(), 100);
  EXPECT_TRUE(heap->Contains(block + 99));
  EXPECT_FALSE(other->Contains(block));
  EXPECT_FALSE(heap->Contains(&block));
}

TEST(HeapTest, AnEmptyHeapTakesNothingWhateverItsCapacity) {
  for (size_t capacity : {size_t{0}, size_t{64} << 30, SIZE_MAX}) {
    const size_t before = ProcessBytes("VmSize");
    const auto heap = MakeHeap(capacity);
    EXPECT_LT(ProcessBytes("VmSize"), before + 16 * kMiB);
    EXPECT_EQ(heap->Stats().resident_bytes, 0U);
    EXPECT_EQ(heap->Balance(0).reserve, 0U);
    EXPECT_TRUE(heap->Contains(AllocateFilled(heap.get(), 4100)));
  }
}

TEST(HeapTest, ASizeThatNoSystemHasGivesNull) {
  const auto heap = MakeHeap(kMiB);
  EXPECT_EQ(heap->Allocate(SIZE_MAX), nullptr);
  EXPECT_EQ(heap->Allocate(SIZE_MAX - 64), nullptr);
}

TEST(HeapTest, SpaceBetweenSurvivorsServesAnotherSize) {
  const auto heap = MakeHeap(256 * kMiB);
  const std::vector<char*> small = AllocateMany(heap.get(), 20000, 500);
  for (size_t i = 0; i < small.size(); ++i) {
    if (i % 100 != 0) heap->Free(small[i]);
  }
  const size_t resident = heap->Stats().resident_bytes;
  // Each gap of 99 small blocks holds three of these.
  AllocateMany(heap.get(), 550, 16 * kKiB);
  EXPECT_EQ(heap->Stats().resident_bytes, resident);
  for (size_t i = 0; i < small.size(); i += 100) {
    ASSERT_TRUE(IsFilled(small[i], 500));
  }
}

TEST(HeapTest, ATagAndALineLocateABlock) {
  for (const size_t capacity : {32 * kMiB, 4096 * kMiB}) {
    const auto heap = MakeHeap(capacity);
    for (const char* block : AllocateMany(heap.get(), 4000, 4100)) {
      const BlockTag tag = Heap::TagOf(block);
      const std::optional<uint16_t> line = heap->LineOf(tag, block);
      ASSERT_TRUE(line);
      ASSERT_TRUE(InRange(ChunkBlock::Of(block).start(),
                          heap->AddressOf(tag, line.value_or(0)), kCacheLine));
    }
    const void* large = heap->Allocate(2 * kMiB);
    EXPECT_FALSE(heap->LineOf(Heap::TagOf(large), large));
  }
}

TEST(HeapTest, EmptyChunksGoBackUnasked) {
  const auto heap = MakeHeap(32 * kMiB);
  const std::vector<char*> blocks = AllocateMany(heap.get(), 4000, 4100);
  FreeAll(heap.get(), blocks);
  EXPECT_LE(heap->Stats().resident_bytes, 2 * kMiB);
  EXPECT_LE(std::count_if(blocks.begin(), blocks.end(), IsResident), 512);
}

TEST(HeapTest, DestructionUnmapsLiveBlocks) {
  auto heap = MakeHeap(32 * kMiB);
  const char* block = AllocateFilled(heap.get(), 4100);
  ASSERT_TRUE(IsMapped(block));
  heap.reset();
  EXPECT_FALSE(IsMapped(block));
}

TEST(HeapTest, HugePagesFollowTheOption) {
  if (!std::ifstream("/sys/kernel/mm/transparent_hugepage/enabled") ||
      PageSource::HugePageSize() > kMaxChunkBytes) {
    GTEST_SKIP() << "no transparent huge pages that fit in a chunk";
  }
  MemoryOptions off;
  off.huge_pages = HugePages::kOff;
  const auto has_flag = [](size_t capacity, const MemoryOptions& options,
                           size_t blocks, const char* flag) {
    const auto heap = MakeHeap(capacity, options);
    return HasVmFlag(AllocateMany(heap.get(), blocks, 4100).back(), flag);
  };
  EXPECT_TRUE(has_flag(1024 * kMiB, {}, 2100, "hg"));
  EXPECT_TRUE(has_flag(1024 * kMiB, off, 2100, "nh"));
  // One huge page would be a large share of this heap.
  EXPECT_TRUE(has_flag(1024 * kMiB, {}, 100, "nh"));
}

TEST(HeapTest, SmallChunksShareAHugePageOnlyWhileAllAreInUse) {
  if (!std::ifstream("/sys/kernel/mm/transparent_hugepage/enabled") ||
      PageSource::HugePageSize() != 2 * kMiB) {
    GTEST_SKIP() << "no transparent huge pages of 2 MiB";
  }
  const PageSource pages;
  ChunkPool pool(&pages);
  const auto acquire = [&](size_t block_bytes) {
    return pool.Acquire(0, 256 * kKiB, block_bytes);
  };
  const uint32_t first = acquire(4224);
  char* const base = pool[first].base;
  base[0] = 'x';
  for (int i = 0; i < 6; ++i) acquire(4224);
  EXPECT_TRUE(HasVmFlag(base, "nh"));
  const uint32_t last = acquire(4224);
  EXPECT_TRUE(HasVmFlag(base, "hg"));
  EXPECT_EQ(base[0], 'x');

  pool.AllowHugePages(pool[first], false);
  EXPECT_TRUE(HasVmFlag(base, "nh"));
  pool.AllowHugePages(pool[first], true);
  pool.Release(last);
  EXPECT_TRUE(HasVmFlag(base, "nh"));
  EXPECT_FALSE(IsResident(pool[last].base));

  // These blocks would waste an eighth of the chunk, so it is cut short.
  ASSERT_EQ(acquire(32 * kKiB), last);
  EXPECT_LT(pool[last].extent.get(), 256 * kKiB);
  EXPECT_TRUE(HasVmFlag(base, "nh"));
  pool.Release(last);
  ASSERT_EQ(acquire(4224), last);
  EXPECT_TRUE(HasVmFlag(base, "hg"));
}

TEST(HeapTest, CoreDumpsFollowTheOption) {
  for (bool core_dump : {true, false}) {
    MemoryOptions options;
    options.core_dump = core_dump;
    const auto heap = MakeHeap(64 * kMiB, options);
    EXPECT_NE(HasVmFlag(heap->Allocate(100), "dd"), core_dump);
    EXPECT_NE(HasVmFlag(heap->Allocate(2 * kMiB), "dd"), core_dump);
  }
}

TEST(HeapTest, ANodeThatDoesNotExistIsAnError) {
  MemoryOptions options;
  options.numa_nodes = {1023};
  std::string error;
  EXPECT_EQ(Heap::Create(options, kMiB, &error), nullptr);
  EXPECT_NE(error.find("node 1023"), std::string::npos) << error;
}

TEST(HeapTest, ShortLivedThreadsLeaveNothing) {
  const auto heap = MakeHeap(64 * kMiB);
  for (int i = 0; i < 100; ++i) {
    std::thread([&] {
      FreeAll(heap.get(), AllocateMany(heap.get(), 8, 4100));
    }).join();
  }
  EXPECT_EQ(heap->Stats().live_bytes, 0U);
  DrainIdly(heap.get());
  EXPECT_EQ(heap->Stats().resident_bytes, 0U);
}

// Threads swap blocks through shared slots, so most are freed by another thread
// than made them, while drains close, park and reopen their chunks.
TEST(HeapTest, BlocksKeepTheirBytesAmongThreadsAndDrains) {
  const auto heap = MakeHeap(size_t{4} << 30);  // For several arenas.
  heap->SetCapacity(16 * kMiB);
  std::array<std::atomic<char*>, 1024> slots{};
  const auto check_and_free = [&](char* block) {
    if (block == nullptr) return;
    EXPECT_TRUE(IsFilled(block, Heap::UsableBytes(block),
                         static_cast<char>(Heap::Footprint(block) / 16)));
    heap->Free(block);
  };
  const auto work = [&](unsigned seed) {
    std::mt19937 random(seed);
    for (int i = 0; i < 6000; ++i) {
      const size_t limit = size_t{2} << random() % (i % 64 == 0 ? 21 : 15);
      auto* block = static_cast<char*>(heap->Allocate(random() % limit));
      std::memset(block, static_cast<char>(Heap::Footprint(block) / 16),
                  Heap::UsableBytes(block));
      check_and_free(slots[random() % slots.size()].exchange(block));
      if (seed == 0 && i % 100 == 0) {
        DrainIdly(heap.get(), heap->Balance(0).excess);
      }
    }
  };
  std::vector<std::thread> threads;
  threads.reserve(4);
  for (unsigned seed = 0; seed < 4; ++seed) threads.emplace_back(work, seed);
  for (std::thread& thread : threads) thread.join();

  for (const auto& slot : slots) check_and_free(slot.load());
  EXPECT_EQ(heap->Stats().live_bytes, 0U);
  DrainIdly(heap.get());
  EXPECT_EQ(heap->Stats().resident_bytes, 0U);
}

TEST(LinePoolTest, AWalkStepsOverUnusedGroups) {
  const PageSource pages;
  LinePool<Chunk> pool(&pages);
  const auto group = static_cast<uint32_t>(pool.group_lines());
  std::vector<uint32_t> ids(4 * group - 1);  // ids[i] is i + 1.
  ASSERT_EQ(pool.Allocate(ids.data(), ids.size()), ids.size());
  pool.Free(&ids[group - 1], size_t{2} * group);
  EXPECT_EQ(pool.FirstFrom(5), 5U);
  EXPECT_EQ(pool.FirstFrom(group + 5), 3 * group);
  EXPECT_EQ(pool.After(group - 2), group - 1);
  EXPECT_EQ(pool.After(group - 1), 3 * group);
  EXPECT_EQ(pool.After(4 * group - 1), pool.limit());
}

TEST(LinePoolTest, APoolThatHasShrunkLowersItsLimitAndGrowsAgain) {
  const PageSource pages;
  LinePool<Chunk> pool(&pages);
  std::vector<uint32_t> ids(100000);
  for (int round = 0; round < 2; ++round) {
    ASSERT_EQ(pool.Allocate(ids.data(), ids.size()), ids.size());
    EXPECT_EQ(ids.back(), ids.size());
    const uint32_t old_limit = pool.limit();
    pool.Free(ids.data(), ids.size());
    while (!pool.Trim()) {
    }
    EXPECT_EQ(pool.limit(), pool.group_lines());
    EXPECT_GE(pool.FirstFrom(1), old_limit);
    EXPECT_EQ(pool[old_limit - 1].base, nullptr);
  }
}

TEST(PagedArrayTest, MovesOntoHugePagesAsItFillsThemAndOffAsItShrinks) {
  if (!std::ifstream("/sys/kernel/mm/transparent_hugepage/enabled")) {
    GTEST_SKIP() << "no transparent huge pages";
  }
  const PageSource pages;
  PagedArray<Chunk> array(&pages);
  constexpr uint32_t kPage = LineArray::kPageLines;
  const size_t groups = (2 * kPage + kPage / 2) / array.group_lines();
  for (size_t group = 0; group < groups; ++group) {
    ASSERT_TRUE(array.Commit(group));
  }
  EXPECT_TRUE(HasVmFlag(&array[0], "hg"));
  EXPECT_TRUE(HasVmFlag(&array[kPage], "hg"));
  EXPECT_TRUE(HasVmFlag(&array[2 * kPage], "nh"));
  array.Release(kPage / array.group_lines());
  EXPECT_TRUE(HasVmFlag(&array[0], "hg"));
  EXPECT_TRUE(HasVmFlag(&array[kPage], "nh"));
}

#ifdef TALUS_ASAN
TEST(HeapDeathTest, AddressSanitizerSeesMisuse) {
  const auto heap = MakeHeap(64 * kMiB);
  volatile char* live = AllocateFilled(heap.get(), 1000);
  const size_t usable = Heap::UsableBytes(const_cast<char*>(live));
  char* freed = AllocateFilled(heap.get(), 1000);
  heap->Free(freed);
  EXPECT_TRUE(__asan_address_is_poisoned(live + usable));
  EXPECT_FALSE(__asan_address_is_poisoned(live + usable - 1));
  EXPECT_TRUE(__asan_address_is_poisoned(freed + 999));
  EXPECT_DEATH(heap->Free(freed), "use-after-poison");
}
#endif

}  // namespace
}  // namespace talus::test
