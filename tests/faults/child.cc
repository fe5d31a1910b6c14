#include "tests/faults/child.h"

#include <gtest/gtest.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <rocksdb/env.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <cstdio>
#include <cstdlib>
#include <thread>
#include <vector>

#include "talus/talus.h"

namespace talus::test {
namespace {

class StringLogger : public rdb::Logger {
 public:
  using rdb::Logger::Logv;
  void Logv(const char* format, va_list arguments) override {
    std::array<char, 1024> line{};
    std::vsnprintf(line.data(), line.size(), format, arguments);
    text += line.data();
  }

  std::string text;
};

}  // namespace

void InChild(const std::function<void()>& body) {
  // This style runs the program anew, so nothing is set up once and inherited.
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  EXPECT_EXIT(
      {
        alarm(240);  // A deadlock must not outlive the test.
        body();
        std::_Exit(0);
      },
      testing::ExitedWithCode(0), "");
}

void Forbid(int call, int error) { ForbidIf(call, error, 0, 0, 0); }

void ForbidIf(int call, int error, int argument, uint32_t mask,
              uint32_t value) {
  const auto low_half = static_cast<uint32_t>(
      offsetof(seccomp_data, args) + argument * sizeof(uint64_t) +
      (__BYTE_ORDER__ == __ORDER_BIG_ENDIAN__ ? 4 : 0));
  std::array<sock_filter, 7> filter = {{
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, static_cast<uint32_t>(call), 0, 4),
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, low_half),
      BPF_STMT(BPF_ALU | BPF_AND | BPF_K, mask),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, value, 0, 1),
      BPF_STMT(BPF_RET | BPF_K,
               SECCOMP_RET_ERRNO | static_cast<uint32_t>(error)),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
  }};
  const sock_fprog program = {filter.size(), filter.data()};
  Check(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
            syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER,
                    SECCOMP_FILTER_FLAG_TSYNC, &program) == 0,
        "the kernel refuses a seccomp filter");
}

bool ReadBlock(Cache* cache, uint64_t id) {
  return ReadBlock(cache, id,
                   id % kLargeEvery == 0 ? 1200000 : 4000 + Mix(id) % 300);
}

bool ReadBlock(Cache* cache, uint64_t id, size_t size) {
  const std::string key = BlockKey(id);
  Handle* handle = cache->Lookup(key, &CheckedBlock::kHelper);
  const bool hit = handle != nullptr;
  if (!hit) {
    CheckedBlock* block =
        CheckedBlock::New(cache->memory_allocator(), id, size);
    const rdb::Status status =
        cache->Insert(key, block, &CheckedBlock::kHelper, size, &handle);
    if (!status.ok()) Fail(status.ToString());
  }
  auto* block = static_cast<CheckedBlock*>(cache->Value(handle));
  block->Pin();
  block->Verify(id);
  block->Unpin();
  cache->Release(handle);
  return hit;
}

void Churn(Cache* cache, uint64_t seed, int reads) {
  Random random(seed);
  int hits = 0;
  for (int i = 0; i < reads / 2; ++i) {
    hits += ReadBlock(cache, 1 + random.Below(50)) ? 1 : 0;
    ReadBlock(cache, random.Below(uint64_t{1} << 40));
  }
  Check(hits > reads / 4, "the hot blocks are not cached");
}

void Exercise(Cache* cache, const std::function<void()>& meanwhile) {
  std::atomic<bool> done{false};
  std::vector<std::thread> threads;
  threads.reserve(3);
  for (uint64_t i = 0; i < 3; ++i) {
    threads.emplace_back([&, seed = i << 32]() mutable {
      while (!done.load()) Churn(cache, ++seed, 1000);
      Churn(cache, ++seed);
    });
  }
  meanwhile();
  done.store(true);
  for (std::thread& thread : threads) thread.join();
  Check(cache->GetUsage() <= cache->GetCapacity(), "usage is over capacity");
  cache->SetCapacity(0);
  Check(CheckedBlock::live() == 0 && cache->GetUsage() == 0, "blocks are left");
}

std::string LoggedProblems(const Cache& cache) {
  const auto logger = std::make_shared<StringLogger>();
  cache.ReportProblems(logger);
  return logger->text;
}

void CheckLogged(const Cache& cache, const std::string& word) {
  const std::string log = LoggedProblems(cache);
  if (log.find(word) == std::string::npos) {
    Fail("no mention of " + word + " in the log: " + log);
  }
}

BlockCacheStats PrimaryStats(const Cache& cache) {
  Stats stats;
  Check(GetStats(cache, &stats).ok(), "there are no statistics");
  return stats.primary.value();
}

}  // namespace talus::test
