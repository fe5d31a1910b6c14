// The cache, its threads and its process end in every order.

#include <gtest/gtest.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cstdlib>
#include <future>
#include <string>
#include <thread>
#include <vector>

#include "tests/faults/child.h"

namespace talus::test {
namespace {

// A thread that has used a cache, and then waits to be told to end.
class IdleUser {
 public:
  IdleUser(Cache* cache, uint64_t seed) {
    thread_ = std::thread([this, cache, seed] {
      Churn(cache, seed, 2000);
      idle_.set_value();
      end_.get_future().wait();
    });
    is_idle_.wait();
  }
  ~IdleUser() {
    end_.set_value();
    thread_.join();
  }

 private:
  std::promise<void> idle_;
  std::future<void> is_idle_ = idle_.get_future();
  std::promise<void> end_;
  std::thread thread_;
};

void ForkAndWait(const std::function<void()>& body) {
  const pid_t child = fork();
  if (child == 0) {
    alarm(120);
    body();
    std::_Exit(0);
  }
  int status = -1;
  Check(waitpid(child, &status, 0) == child && status == 0,
        "the forked child failed");
}

TEST(Lifetime, ThreadsEndBeforeAndAfterTheirCache) {
  InChild([] {
    for (uint64_t round = 0; round < 3; ++round) {
      auto cache = CacheFromString("talus://8M");
      const IdleUser after(cache.get(), 2 * round);
      { const IdleUser before(cache.get(), 2 * round + 1); }
      cache.reset();
      Check(CheckedBlock::live() == 0, "blocks outlived their cache");
    }
  });
}

TEST(Lifetime, AForkedChildHasACacheOfItsOwn) {
  InChild([] {
    auto cache = CacheFromString("talus://16M");
    const IdleUser user(cache.get(), 1);
    ReadBlock(cache.get(), kLargeEvery);
    const std::vector<std::string> problems = PrimaryStats(*cache).problems;
    ForkAndWait([&] {
      Check(ReadBlock(cache.get(), 1), "the child has lost a block");
      Churn(cache.get(), 2, 20000);
      cache->SetCapacity(0);
      Check(PrimaryStats(*cache).problems == problems,
            "the child is refused more");
      cache.reset();
      Check(CheckedBlock::live() == 0, "the child has blocks left");
    });
    Check(ReadBlock(cache.get(), 1), "the child emptied the parent's cache");
    Exercise(cache.get());
  });
}

TEST(Lifetime, ForksDoNotDisturbBusyThreads) {
  InChild([] {
    const auto cache = CacheFromString("talus://16M");
    Exercise(cache.get(), [] {
      for (int i = 0; i < 10; ++i) ForkAndWait([] {});
    });
  });
}

TEST(Lifetime, TheProcessExitsWhileThreadsUseTheCache) {
  InChild([] {
    // Never destroyed, as a server's cache often is not.
    static auto* const cache =
        new std::shared_ptr<Cache>(CacheFromString("talus://16M,name:main"));
    Exercise(cache->get(), [] {
      Churn(cache->get(), 1);
      // Keeps the process alive for the threads, among the exit handlers.
      std::atexit([] { Churn(cache->get(), 2); });
      std::exit(0);
    });
  });
}

TEST(Lifetime, AStaticCacheWorksUntilItIsDestroyedAtExit) {
  InChild([] {
    // Both come before anything that the cache registers, so both end after it.
    std::atexit([] { Check(CheckedBlock::live() == 0, "blocks are left"); });
    static std::shared_ptr<Cache> cache;
    std::atexit([] { Churn(cache.get(), 2); });
    cache = CacheFromString("talus://16M,name:main,secondary:4M");
    Churn(cache.get(), 1);
    std::exit(0);
  });
}

}  // namespace
}  // namespace talus::test
