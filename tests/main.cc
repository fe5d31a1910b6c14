// The main function of the test programs. Caches and stores draw their hash
// seeds from getrandom. Here its bytes depend only on the test's name and the
// round of --gtest_repeat, so that a run can be repeated, and further rounds
// try other seeds.

#include <gtest/gtest.h>
#include <sys/types.h>

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <random>
#include <string>

namespace {

std::atomic<uint64_t> next_seed{0};

class Reseeder final : public testing::EmptyTestEventListener {
  void OnTestIterationStart(const testing::UnitTest& /*tests*/,
                            int round) override {
    round_ = round;
  }
  void OnTestStart(const testing::TestInfo& test) override {
    next_seed = std::hash<std::string>()(test.test_suite_name() +
                                         std::to_string(round_) + test.name());
  }

  int round_ = 0;
};

}  // namespace

// NOLINTNEXTLINE(readability-identifier-naming): it replaces libc's.
extern "C" ssize_t getrandom(void* buffer, size_t size, unsigned /*flags*/) {
  std::mt19937_64 random(next_seed++);
  for (size_t i = 0; i < size; ++i) {
    static_cast<uint8_t*>(buffer)[i] = static_cast<uint8_t>(random());
  }
  return static_cast<ssize_t>(size);
}

int main(int argc, char** argv) {
  testing::InitGoogleTest(&argc, argv);
  testing::UnitTest::GetInstance()->listeners().Append(new Reseeder);
  return RUN_ALL_TESTS();
}
