// Asks the kernel, with move_pages, where blocks lie. It runs in the guest that
// tests/numa/run describes.

#include <gtest/gtest.h>
#include <numaif.h>
#include <sched.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>

#include "engine/memory/heap.h"
#include "engine/memory/node_mask.h"
#include "tests/engine/memory/heap_testing.h"

namespace talus::test {
namespace {

// Processor n is on node n.
constexpr int kBigNode = 0;
constexpr int kMemorylessNode = 1;
constexpr int kSmallNode = 2;  // 96 MiB, and the nearest to node 1.

void RunOn(int cpu) {
  cpu_set_t set;
  CPU_ZERO(&set);
  CPU_SET(cpu, &set);
  ASSERT_EQ(sched_setaffinity(0, sizeof(set), &set), 0);
}

void WriteFile(const std::string& path, const std::string& text) {
  std::ofstream file(path);
  ASSERT_TRUE(file << text << std::flush) << path;
}

std::unique_ptr<Heap> MakeNumaHeap(NumaMode mode, std::vector<int> nodes = {},
                                   size_t capacity = 256 * kMiB) {
  MemoryOptions options;
  options.numa = mode;
  options.numa_nodes = std::move(nodes);
  return MakeHeap(capacity, options);
}

// The share of the blocks' pages that lie on the node.
double ShareOn(int node, const std::vector<char*>& blocks, size_t bytes) {
  std::vector<void*> pages;
  for (const char* block : blocks) {
    for (size_t at = 0; at < bytes; at += PageSource::PageSize()) {
      pages.push_back(PageOf(block + at));
    }
  }
  std::vector<int> nodes(pages.size());
  EXPECT_EQ(move_pages(0, pages.size(), pages.data(), nullptr, nodes.data(), 0),
            0);
  EXPECT_GE(*std::min_element(nodes.begin(), nodes.end()), 0);
  return static_cast<double>(std::count(nodes.begin(), nodes.end(), node)) /
         static_cast<double>(nodes.size());
}

double ReportedShareOn(int node, const Heap& heap) {
  const HeapStats stats = heap.Stats();
  for (const HeapStats::Node& usage : stats.nodes) {
    if (usage.id != node) continue;
    return static_cast<double>(usage.resident_bytes) /
           static_cast<double>(stats.resident_bytes);
  }
  return 0;
}

// The parameter is the size of the blocks: in chunks, or large.
class NumaTest : public testing::TestWithParam<size_t> {
 protected:
  static std::vector<char*> Fill(Heap* heap, int cpu, size_t total = 8 * kMiB) {
    RunOn(cpu);
    return AllocateMany(heap, total / GetParam(), GetParam());
  }
  static double Share(int node, const std::vector<char*>& blocks) {
    return ShareOn(node, blocks, GetParam());
  }
};

TEST_P(NumaTest, LocalAndAutoPutBlocksNearestToTheirThread) {
  for (NumaMode mode : {NumaMode::kLocal, NumaMode::kAuto}) {
    const auto heap = MakeNumaHeap(mode);
    EXPECT_EQ(Share(kBigNode, Fill(heap.get(), kBigNode)), 1);
    EXPECT_EQ(Share(kSmallNode, Fill(heap.get(), kSmallNode)), 1);
    EXPECT_EQ(Share(kSmallNode, Fill(heap.get(), kMemorylessNode)), 1);
    EXPECT_NEAR(ReportedShareOn(kSmallNode, *heap), 2.0 / 3, 0.05);
    EXPECT_TRUE(heap->Problems().empty());
  }
}

TEST_P(NumaTest, TheAllocatingThreadDecidesAndNotTheFirstToWrite) {
  const auto heap = MakeNumaHeap(NumaMode::kLocal);
  RunOn(kSmallNode);
  auto* block = static_cast<char*>(heap->Allocate(GetParam()));
  RunOn(kBigNode);
  std::memset(block, 1, GetParam());
  EXPECT_EQ(Share(kSmallNode, {block}), 1);
}

TEST_P(NumaTest, BlocksFreedOnAnotherNodeGoHome) {
  // Large and full enough to keep all that is freed below for reuse.
  const auto heap = MakeNumaHeap(NumaMode::kLocal, {}, 512 * kMiB);
  Fill(heap.get(), kBigNode, 9 * kMiB);
  const std::vector<char*> blocks = Fill(heap.get(), kSmallNode, 3 * kMiB);
  RunOn(kBigNode);
  FreeAll(heap.get(), blocks);
  EXPECT_EQ(Share(kBigNode, Fill(heap.get(), kBigNode)), 1);
  const size_t resident = heap->Stats().resident_bytes;
  EXPECT_EQ(Share(kSmallNode, Fill(heap.get(), kSmallNode, 3 * kMiB)), 1);
  EXPECT_EQ(heap->Stats().resident_bytes, resident);
}

TEST_P(NumaTest, InterleaveSpreadsOneThreadsBlocks) {
  const auto heap = MakeNumaHeap(NumaMode::kInterleave);
  EXPECT_NEAR(Share(kSmallNode, Fill(heap.get(), kBigNode, 24 * kMiB)), 0.5,
              0.05);
  EXPECT_NEAR(ReportedShareOn(kSmallNode, *heap), 0.5, 0.05);
}

TEST_P(NumaTest, AListOverridesTheThreadsNode) {
  for (NumaMode mode :
       {NumaMode::kAuto, NumaMode::kLocal, NumaMode::kInterleave}) {
    const auto heap = MakeNumaHeap(mode, {kSmallNode});
    EXPECT_EQ(Share(kSmallNode, Fill(heap.get(), kBigNode)), 1);
    EXPECT_EQ(ReportedShareOn(kSmallNode, *heap), 1);
  }
}

TEST_P(NumaTest, OffAndAutoObeyThePolicyOfTheProcess) {
  NodeMask mask;
  mask.Add(kSmallNode);
  ASSERT_EQ(set_mempolicy(MPOL_BIND, mask.words(), NodeMask::kMaxNodeArg), 0);
  for (NumaMode mode : {NumaMode::kOff, NumaMode::kAuto}) {
    EXPECT_EQ(Share(kSmallNode, Fill(MakeNumaHeap(mode).get(), kBigNode)), 1);
  }
  ASSERT_EQ(set_mempolicy(MPOL_DEFAULT, nullptr, 0), 0);
}

TEST_P(NumaTest, AFullNodeSpillsToTheOther) {
  const auto heap = MakeNumaHeap(NumaMode::kLocal);
  const std::vector<char*> blocks = Fill(heap.get(), kSmallNode, 128 * kMiB);
  EXPECT_EQ(Share(kSmallNode, {blocks.front()}), 1);
  EXPECT_EQ(Share(kBigNode, {blocks.back()}), 1);
  const double share = Share(kSmallNode, blocks);
  EXPECT_GT(share, 0.25);
  EXPECT_NEAR(ReportedShareOn(kSmallNode, *heap), share, 0.1);
}

TEST_P(NumaTest, ACpusetLimitsTheNodes) {
  WriteFile("/sys/fs/cgroup/small/cgroup.procs", std::to_string(getpid()));
  const auto heap = MakeNumaHeap(NumaMode::kInterleave);
  EXPECT_EQ(Share(kSmallNode, Fill(heap.get(), kBigNode)), 1);
  EXPECT_EQ(ReportedShareOn(kSmallNode, *heap), 1);
  EXPECT_TRUE(heap->Problems().empty());
  EXPECT_THROW(MakeNumaHeap(NumaMode::kLocal, {kBigNode}), std::runtime_error);
  WriteFile("/sys/fs/cgroup/cgroup.procs", std::to_string(getpid()));
}

INSTANTIATE_TEST_SUITE_P(Chunked, NumaTest, testing::Values(4100));
INSTANTIATE_TEST_SUITE_P(Large, NumaTest, testing::Values(1200 * kKiB));

TEST(GuestTest, LargeSourceIsTheOneThatThisRunIsFor) {
  // NOLINTNEXTLINE(concurrency-mt-unsafe): there is one thread.
  const bool preloaded = std::getenv("LD_PRELOAD") != nullptr;
  EXPECT_EQ(MakeHeap(kMiB)->Stats().uses_jemalloc, preloaded);
}

TEST(GuestTest, ANodeWithoutMemoryIsAnError) {
  EXPECT_THROW(MakeNumaHeap(NumaMode::kLocal, {kMemorylessNode}),
               std::runtime_error);
}

TEST(GuestTest, AHeapWithNoRoomTakesRemoteHolesRatherThanGrow) {
  const auto heap = MakeNumaHeap(NumaMode::kLocal);
  RunOn(kSmallNode);
  AllocateFilled(heap.get(), 4100);
  heap->Balance(0);
  RunOn(kBigNode);
  EXPECT_EQ(ShareOn(kSmallNode, AllocateMany(heap.get(), 50, 4100), 4100), 1);
  heap->Balance(64 * kMiB);
  EXPECT_EQ(ShareOn(kBigNode, AllocateMany(heap.get(), 50, 4100), 4100), 1);
}

TEST(GuestTest, TablesAreInterleaved) {
  const PageSource pages;
  auto* table = static_cast<char*>(pages.MapTable(4 * kMiB, false));
  std::memset(table, 1, 4 * kMiB);
  EXPECT_NEAR(ShareOn(kSmallNode, {table}, 4 * kMiB), 0.5, 0.01);
  PageSource::Unmap(table, 4 * kMiB);
}

TEST(GuestTest, HugetlbPagesAreUsedWhileTheyLastAndGoBack) {
  WriteFile("/proc/sys/vm/nr_hugepages", "4");  // Two on each node.
  MemoryOptions options;
  options.huge_pages = HugePages::kHugetlb;
  const auto heap = MakeHeap(256 * kMiB, options);
  RunOn(kSmallNode);
  const std::vector<char*> first = AllocateMany(heap.get(), 900, 4100);
  EXPECT_EQ(ProcessBytes("HugetlbPages"), 4 * kMiB);
  EXPECT_EQ(ShareOn(kSmallNode, first, 4100), 1);
  EXPECT_TRUE(heap->Contains(first.back()));
  EXPECT_TRUE(heap->Problems().empty());

  const std::vector<char*> rest = AllocateMany(heap.get(), 2000, 4100);
  EXPECT_EQ(ProcessBytes("HugetlbPages"), 8 * kMiB);
  EXPECT_TRUE(Mentions(heap->Problems(), "MAP_HUGETLB"));
  FreeAll(heap.get(), first);
  FreeAll(heap.get(), rest);
  DrainIdly(heap.get());
  EXPECT_EQ(ProcessBytes("HugetlbPages"), 0U);
  WriteFile("/proc/sys/vm/nr_hugepages", "0");
}

}  // namespace
}  // namespace talus::test
