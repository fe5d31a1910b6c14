// The operating system refuses what the cache asks of it.

#include <gtest/gtest.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>
#include <fstream>
#include <vector>

#include "talus/store.h"
#include "talus/talus.h"
#include "tests/faults/child.h"

namespace talus::test {
namespace {

// As Docker's default profile does.
void ForbidNumaCalls() {
  for (int call : {SYS_mbind, SYS_get_mempolicy, SYS_set_mempolicy}) {
    Forbid(call, EPERM);
  }
}

// Lets the process map this much more than it has.
void LimitAddressSpace(size_t more) {
  size_t pages = 0;
  std::ifstream("/proc/self/statm") >> pages;
  rlimit limit{};
  getrlimit(RLIMIT_AS, &limit);
  limit.rlim_cur = pages * sysconf(_SC_PAGESIZE) + more;
  Check(pages != 0 && setrlimit(RLIMIT_AS, &limit) == 0, "setrlimit failed");
}

TEST(Refusal, OfMbindIsReportedUnlessNumaIsOff) {
  InChild([] {
    ForbidNumaCalls();
    const auto cache = CacheFromString("talus://16M");
    Exercise(cache.get());
    CheckLogged(*cache, "mbind");
    Check(LoggedProblems(*CacheFromString("talus://16M,numa:off"))
                  .find("mbind") == std::string::npos,
          "numa:off complains of mbind");
  });
}

TEST(Refusal, OfMbindMayComeLate) {
  InChild([] {
    const auto cache = CacheFromString("talus://16M,numa:interleave");
    ForbidNumaCalls();
    Exercise(cache.get());
    CheckLogged(*cache, "mbind");
  });
}

TEST(Refusal, OfMembarrierLeavesHitsCorrect) {
  InChild([] {
    Forbid(SYS_membarrier, ENOSYS);
    const auto cache = CacheFromString("talus://16M");
    Exercise(cache.get());
    CheckLogged(*cache, "membarrier");
  });
}

TEST(Refusal, OfMembarrierMayComeWhileBlocksArePinned) {
  InChild([] {
    const auto cache = CacheFromString("talus://16M");
    Exercise(cache.get(), [&] {
      Churn(cache.get(), 1);
      Handle* handle = cache->Lookup(BlockKey(1));
      Check(handle != nullptr, "a hot block is missing");
      auto* block = static_cast<CheckedBlock*>(cache->Value(handle));
      block->Pin();
      Forbid(SYS_membarrier, EPERM);
      cache->EraseUnRefEntries();
      block->Verify(1);
      block->Unpin();
      cache->Release(handle);
    });
    CheckLogged(*cache, "membarrier");
  });
}

TEST(Refusal, OfMadviseKeepsMemoryBoundedAndTheFiguresTrue) {
  InChild([] {
    Forbid(SYS_madvise, EPERM);
    const auto cache = CacheFromString("talus://16M,core_dump:false");
    for (int round = 0; round < 3; ++round) {
      cache->SetCapacity(16 * kMiB);
      Exercise(cache.get());
      const size_t resident = PrimaryStats(*cache).resident_bytes;
      Check(resident > 8 * kMiB, "memory that stayed is counted as gone");
      Check(resident < 48 * kMiB, "memory that stayed is not reused");
    }
    CheckLogged(*cache, "MADV_DONTNEED");
    CheckLogged(*cache, "MADV_DONTDUMP");
  });
}

TEST(Refusal, OfEveryKindOfHugePageIsReported) {
  InChild([] {
    ForbidIf(SYS_mmap, ENOMEM, 3, MAP_HUGETLB, MAP_HUGETLB);
    ForbidIf(SYS_madvise, EINVAL, 2, ~0U, MADV_HUGEPAGE);
    const auto cache = CacheFromString("talus://256M,huge_pages:hugetlb");
    Exercise(cache.get());
    CheckLogged(*cache, "MAP_HUGETLB");
    if (sysconf(_SC_PAGESIZE) == 4096) CheckLogged(*cache, "MADV_HUGEPAGE");
  });
}

TEST(Refusal, OfHugePagesInSilenceStillLetsMemoryGoBack) {
  InChild([] {
    Check(prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0) == 0, "prctl failed");
    const auto cache = CacheFromString("talus://256M");
    Exercise(cache.get());
    const BlockCacheStats stats = PrimaryStats(*cache);
    Check(stats.resident_bytes == stats.metadata_bytes, "chunks are left");
  });
}

// A sanitizer cannot run without mmap, or within a limit on address space.
class Starvation : public testing::Test {
 protected:
  void SetUp() override {
    if (kSanitized) GTEST_SKIP() << "the sanitizer would starve first";
  }
};

TEST_F(Starvation, GoesUnnoticedInSteadyChurn) {
  InChild([] {
    const auto cache = CacheFromString("talus://32M");
    uint64_t id = 1;
    const auto turn_over = [&](int times) {
      for (int i = 0; i < times * 8000; ++i, id += 2)
        ReadBlock(cache.get(), id);
    };
    turn_over(6);
    const std::vector<std::string> before = PrimaryStats(*cache).problems;
    ForbidIf(SYS_madvise, EPERM, 2, ~0U, MADV_DONTNEED);
    rusage start{};
    rusage end{};
    getrusage(RUSAGE_SELF, &start);
    turn_over(6);
    getrusage(RUSAGE_SELF, &end);
    Check(PrimaryStats(*cache).problems == before, "churn gave memory back");
    Check(end.ru_minflt - start.ru_minflt < 480, "over 1% of inserts faulted");
  });
}

TEST_F(Starvation, OfMmapAtTheStartIsAnErrorAndNoException) {
  InChild([] {
    Forbid(SYS_mmap, ENOMEM);
    std::shared_ptr<Cache> cache;
    const std::string error =
        NewCacheFromString("talus://1G", &cache).ToString();
    Check(cache == nullptr && error.find("mmap") != std::string::npos,
          error.c_str());
  });
}

TEST_F(Starvation, OfMmapLaterSendsBlocksToMalloc) {
  InChild([] {
    const auto cache = CacheFromString("talus://16M");
    Churn(cache.get(), 1, 1000);
    Forbid(SYS_mmap, ENOMEM);
    Churn(cache.get(), 2, 20000);
    ReadBlock(cache.get(), kLargeEvery);
    Check(cache->GetUsage() > 12 * kMiB, "the cache did not fill");
    CheckLogged(*cache, "mmap");
    cache->SetCapacity(0);
    Check(CheckedBlock::live() == 0, "blocks are left");
  });
}

// Entries without blocks, so that it is the tables that cannot grow.
TEST_F(Starvation, OfMmapForTheTablesFailsInsertsAndLosesNothing) {
  InChild([] {
    const auto cache = CacheFromString("talus://64M");
    const Cache::CacheItemHelper helper;
    const auto insert = [&](uint64_t id) {
      Handle* handle = nullptr;
      const rdb::Status status =
          cache->Insert(BlockKey(id), cache.get(), &helper, 1, &handle);
      Check(status.ok() || (status.IsMemoryLimit() && handle == nullptr),
            "a refusal is not MemoryLimit");
      if (status.ok()) cache->Release(handle);
      return status.ok();
    };
    insert(0);
    Forbid(SYS_mmap, ENOMEM);
    uint64_t held = 1;
    while (held < 200000 && insert(held)) ++held;
    Check(held < 200000, "the tables grew without mmap");
    for (uint64_t id = 0; id < held; ++id) {
      Handle* handle = cache->Lookup(BlockKey(id));
      Check(handle != nullptr, "an entry was lost");
      cache->Release(handle, true);
    }
    Check(cache->GetUsage() == 0 && insert(held), "the cache did not recover");
  });
}

TEST_F(Starvation, OfAddressSpaceComesOnlyWhenNearlyAllIsInBlocks) {
  InChild([] {
    std::vector<void*> blocks;
    blocks.reserve(4000);
    LimitAddressSpace(128 * kMiB);
    const auto cache = CacheFromString("talus://64G");
    rdb::MemoryAllocator* allocator = cache->memory_allocator();
    ReadBlock(cache.get(), 1);
    while (void* block = allocator->Allocate(64 * kKiB))
      blocks.push_back(block);
    Check(blocks.size() * 64 * kKiB > 96 * kMiB, "address space is wasted");
    Check(allocator->Allocate(4 * kMiB) == nullptr, "the limit does not hold");
    for (void* block : blocks) allocator->Deallocate(block);
    Check(ReadBlock(cache.get(), 1), "an entry was lost");
    for (uint64_t id = 1; id < kLargeEvery; ++id) ReadBlock(cache.get(), id);
    CheckLogged(*cache, "mmap");
  });
}

TEST_F(Starvation, OfAddressSpaceFailsAStoresPutAndKeepsItsValues) {
  InChild([] {
    StoreOptions options;
    options.capacity = 1024 * kMiB;
    std::string error;
    const auto store = Store::Create(options, &error);
    Check(store != nullptr, error.c_str());
    const std::string value(2000, 'v');
    LimitAddressSpace(64 * kMiB);
    int held = 0;
    while (store->Put(std::to_string(held), value).ok()) ++held;
    Check(held > 1000, "the store starved early");
    for (int key = 0; key < held; ++key) {
      Check(store->Peek(std::to_string(key)).value() == value,
            "a value is lost");
    }
  });
}

}  // namespace
}  // namespace talus::test
