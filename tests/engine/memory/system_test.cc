// The limits and settings of the operating system.

#include <gtest/gtest.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cstdio>
#include <cstdlib>
#include <functional>

#include "engine/memory/chunk_pool.h"
#include "tests/engine/memory/cache_of_blocks.h"

namespace talus::test {
namespace {

// Runs `body` in a child process, which is then thrown away. It returns false
// if the system does not let it set the stage.
void InForkedChild(const std::function<bool()>& body) {
  constexpr int kSkipped = 77;
  if (kSanitizer) GTEST_SKIP() << "the sanitizer's own memory would count";
  std::fflush(nullptr);
  const pid_t child = fork();
  if (child == 0) {
    const bool staged = body();
    std::fflush(nullptr);
    std::_Exit(staged ? static_cast<int>(testing::Test::HasFailure())
                      : kSkipped);
  }
  int status = 0;
  ASSERT_EQ(waitpid(child, &status, 0), child);
  if (WIFEXITED(status) && WEXITSTATUS(status) == kSkipped) {
    GTEST_SKIP() << "the system does not permit this test";
  }
  EXPECT_EQ(status, 0);
}

TEST(MappingTest, ATerabyteOfChunksTakesFewHoweverTheyAreParked) {
  InForkedChild([] {
    const size_t before = Mappings();
    const PageSource pages;
    ChunkPool pool(&pages);
    std::vector<uint32_t> ids(kTiB / (4 * kMiB));
    for (uint32_t& id : ids) {
      id = pool.Acquire(0, 4 * kMiB, 4224);
      if (id == 0) return false;  // Strict overcommit.
    }
    for (size_t i = 0; i < ids.size(); i += 2) {
      if (i / 256 % 2 == 0) pool.AllowHugePages(pool[ids[i]], false);
    }
    EXPECT_LT(Mappings(), before + 1300);
    return true;
  });
}

TEST(MappingTest, ALargeTableTakesFewHoweverItIsTrimmed) {
  InForkedChild([] {
    // So that one line of each 2 MiB costs one ordinary page.
    if (prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0) != 0) return false;
    const size_t before = Mappings();
    const PageSource pages;
    PagedArray<Chunk> array(&pages);
    const size_t per_page = LineArray::kPageLines / array.group_lines();
    for (size_t group = 0; group < 2048 * per_page; ++group) {
      if (!array.Commit(group)) return false;
      if (group % per_page == 0) array[group * array.group_lines()].segment = 1;
    }
    EXPECT_LT(Mappings(), before + 50);
    for (size_t page = 1000; page < 2048; page += 2) {
      array.Release(page * per_page);
    }
    EXPECT_LT(Mappings(), before + 50);
    return true;
  });
}

TEST(HugetlbTest, AnEmptyPoolIsReportedAndRaisesNoSignal) {
  size_t free_pages = 0;
  std::ifstream("/sys/kernel/mm/hugepages/hugepages-2048kB/free_hugepages") >>
      free_pages;
  if (free_pages > 32) GTEST_SKIP() << "the pool is too large to use up";
  MemoryOptions options;
  options.huge_pages = HugePages::kHugetlb;
  const auto heap = MakeHeap(256 * kMiB, options);
  AllocateMany(heap.get(), (free_pages + 2) * 512, 4100);
  EXPECT_TRUE(Mentions(heap->Problems(), "MAP_HUGETLB"));
}

TEST(TransparentHugePageTest, TheSettingNeverIsReported) {
  InForkedChild([] {
    const std::string folder = "/sys/kernel/mm/transparent_hugepage";
    if (PageSource::HugePageSize() > 4 * kMiB) return false;
    // The child sees settings of its own.
    if (unshare(CLONE_NEWNS) != 0 ||
        mount(nullptr, "/", nullptr, MS_REC | MS_PRIVATE, nullptr) != 0 ||
        mount("none", folder.c_str(), "tmpfs", 0, nullptr) != 0) {
      return false;
    }
    for (const bool never : {true, false}) {
      std::ofstream(folder + "/enabled")
          << (never ? "always madvise [never]\n" : "always [madvise] never\n");
      const auto heap = MakeHeap(1024 * kMiB);
      AllocateMany(heap.get(), 2100, 4100);
      EXPECT_EQ(Mentions(heap->Problems(), "set to never"), never);
    }
    return true;
  });
}

// The flags for mlockall before the cache is made, and once it is half full.
class MlockallTest : public testing::TestWithParam<std::pair<int, int>> {};

TEST_P(MlockallTest, TakesOnlyTheCapacityAndStillGivesMemoryBack) {
  InForkedChild([] {
    constexpr size_t kCapacity = 32 * kMiB;
    const auto [early, late] = GetParam();
    // Whatever the program has mapped becomes resident before the count.
    if (mlockall(MCL_CURRENT) != 0) return false;
    void* probe = mmap(nullptr, 4 * kCapacity, PROT_NONE,
                       MAP_PRIVATE | MAP_ANONYMOUS | MAP_LOCKED, -1, 0);
    if (probe == MAP_FAILED) return false;  // RLIMIT_MEMLOCK.
    munmap(probe, 4 * kCapacity);
    munlockall();

    const size_t before = ProcessBytes("RssAnon");
    EXPECT_TRUE(early == 0 || mlockall(early) == 0);
    CacheOfBlocks cache(kCapacity);
    cache.Fill(kCapacity / 2);
    EXPECT_TRUE(late == 0 || mlockall(late) == 0);
    cache.Fill(2 * kCapacity);
    cache->heap()->Free(AllocateFilled(cache->heap().get(), 500 * kKiB));
    EXPECT_LE(ProcessBytes("RssAnon"), before + kCapacity / 100 * 110);
    cache->SetCapacity(kCapacity / 4);
    EXPECT_LE(ProcessBytes("RssAnon"), before + kCapacity / 4 / 100 * 115);
    EXPECT_FALSE(Mentions(cache->Problems(), "MADV_DONTNEED"));
    return true;
  });
}

INSTANTIATE_TEST_SUITE_P(Flags, MlockallTest,
                         testing::Values(std::pair{MCL_FUTURE, 0},
                                         std::pair{MCL_CURRENT | MCL_FUTURE, 0},
                                         std::pair{0,
                                                   MCL_CURRENT | MCL_FUTURE}));

}  // namespace
}  // namespace talus::test
