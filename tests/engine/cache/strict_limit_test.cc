// The strict limit refuses what does not fit beside the pins, and nothing else.

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include <cerrno>
#include <cstdlib>
#include <iterator>

#include "tests/engine/cache/block_cache_fixture.h"

namespace talus {
namespace {

class StrictLimit : public BlockCacheTest {
 protected:
  static constexpr size_t kBlock = size_t{64} << 10;

  // Several lanes, all reserved but for this many blocks.
  void OpenWithRoom(size_t blocks) {
    Open(64 * kMiB);
    cache_->set_strict(true);
    ASSERT_NE(Reserve(64 * kMiB - blocks * kBlock), nullptr);
  }

  // Each thread pins one block at a time, and there is room for one each. They
  // read all the keys, so that victims are reopened, and insert only their own.
  size_t RefusalsAmong(size_t threads) {
    constexpr size_t kKeysPerThread = 3;
    OpenWithRoom(threads);
    std::atomic<size_t> refusals{0};
    const auto work = [&](size_t thread) {
      for (size_t i = 0; i < 1500; ++i) {
        for (size_t key = 0; key < threads * kKeysPerThread; ++key) {
          Read(key, 6);
        }
        const size_t key = thread * kKeysPerThread + i % kKeysPerThread;
        if (Read(key)) continue;
        Handle* handle = nullptr;
        if (Put(key, kBlock, &handle)) {
          cache_->Release(handle, false);
        } else {
          ++refusals;
        }
      }
    };
    std::vector<std::future<void>> workers(threads);
    for (size_t i = 0; i < threads; ++i) {
      workers[i] = std::async(std::launch::async, work, i);
    }
    workers.clear();
    EXPECT_LE(cache_->usage(), cache_->capacity());
    return refusals;
  }

  static bool ForbidMembarrier() {
    sock_filter code[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_membarrier, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | ENOSYS),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)};
    const sock_fprog program = {std::size(code), code};
    return prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
           prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0;
  }
};

TEST_F(StrictLimit, TwoThreadsShareRoomForTwoBlocks) {
  EXPECT_EQ(RefusalsAmong(2), 0U);
}

TEST_F(StrictLimit, EightThreadsShareRoomForEightBlocks) {
  EXPECT_EQ(RefusalsAmong(8), 0U);
}

TEST_F(StrictLimit, HoldsWithoutMembarrier) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  EXPECT_EXIT(std::_Exit(ForbidMembarrier() && RefusalsAmong(4) == 0 &&
                                 !Fence::IsAsymmetric()
                             ? 0
                             : 1),
              testing::ExitedWithCode(0), "");
}

TEST_F(StrictLimit, TakesWhatAnUnfinishedInsertHasFreed) {
  OpenWithRoom(8);
  for (uint64_t i = 1; i <= 8; ++i) ASSERT_TRUE(Put(i, kBlock));
  size_t refusals = 0;
  uint64_t key = 100;
  bool nested = false;
  on_dispose_ = [&] {
    if (key == 108 || std::exchange(nested, true)) return;
    Handle* handle = nullptr;
    if (Put(key++, 8 * kBlock, &handle)) {
      cache_->Release(handle, true);
    } else {
      ++refusals;
    }
    nested = false;
  };
  Handle* handle = nullptr;
  ASSERT_TRUE(Put(0, 8 * kBlock, &handle));
  EXPECT_GT(key, 100U);
  EXPECT_EQ(refusals, 0U);
  on_dispose_ = nullptr;
  cache_->Release(handle, false);
}

// Each insert needs all the room, so two that have each evicted a part of it
// would wait for each other for good if neither gave its part up.
TEST_F(StrictLimit, InsertsThatHaveEachFreedAPartBothReturn) {
  constexpr uint64_t kThreads = 4;
  constexpr uint64_t kBlocks = 64;
  OpenWithRoom(kBlocks);
  std::atomic<size_t> accepted{0};
  const auto work = [&](uint64_t first_key) {
    for (int round = 0; round < 500; ++round) {
      for (uint64_t i = 1; i < kBlocks; ++i) Put(first_key + i, kBlock);
      Handle* handle = nullptr;
      if (!Put(first_key, kBlocks * kBlock, &handle)) continue;
      ++accepted;
      cache_->Release(handle, true);
    }
  };
  std::vector<std::future<void>> workers(kThreads);
  for (uint64_t i = 0; i < kThreads; ++i) {
    workers[i] = std::async(std::launch::async, work, i * kBlocks);
  }
  workers.clear();
  EXPECT_GT(accepted, 0U);
  EXPECT_LE(cache_->usage(), cache_->capacity());
}

TEST_F(StrictLimit, FindsTheOneReleasedBlockAmongManyInSlots) {
  constexpr size_t kThreads = 40;
  constexpr size_t kHeld = 10;
  OpenWithRoom(kThreads * kHeld);
  std::vector<Handle*> handles;
  const Crowd crowd(kThreads, [&](size_t) {
    for (size_t i = 0; i < kHeld; ++i) {
      ASSERT_TRUE(Put(handles.size(), kBlock));
      handles.push_back(PinHot(handles.size()));
    }
  });
  for (size_t i = 0; i < handles.size(); i += 37) {
    Handle* handle = nullptr;
    ASSERT_FALSE(Put(1000 + i, 1, &handle));
    cache_->Release(handles[i], false);
    ASSERT_FALSE(Put(1000 + i, kBlock + 1, &handle));
    ASSERT_TRUE(Put(1000 + i, kBlock, &handles[i]));
  }
  ReleaseAll(handles);
}

TEST_F(StrictLimit, CountsAUnadmittedForAsLongAsItIsPinned) {
  Open(64 * kMiB);
  Handle* unadmitted = nullptr;
  ASSERT_TRUE(Put(1, 65 * kMiB, &unadmitted));
  cache_->SetCapacity(66 * kMiB);
  cache_->set_strict(true);
  Handle* handle = nullptr;
  EXPECT_FALSE(Put(2, kMiB + 1, &handle));
  ASSERT_TRUE(Put(2, kMiB, &handle));
  ReleaseAll({unadmitted, handle});
  ASSERT_TRUE(Put(3, 66 * kMiB, &handle));
  cache_->Release(handle, false);
}

}  // namespace
}  // namespace talus
