// What the two stress programs share: flags, the clock and failing.

#pragma once

#include <chrono>
#include <cstdint>
#include <string>

namespace talus::test {

struct StressFlags {
  uint64_t seconds = 60;
  uint64_t seed = 1;
  uint64_t threads = 8;
};

// Parses the flags and calls `run`, in which an exception is a failure. Returns
// the exit status.
int StressMain(int argc, char** argv, const char* purpose,
               void (*run)(const StressFlags&));

// Prints the cause and aborts, so that a core dump shows the other threads.
[[noreturn]] void Fail(const std::string& cause);

inline void Check(bool holds, const char* cause) {
  if (!holds) Fail(cause);
}

class Deadline {
 public:
  explicit Deadline(double seconds)
      : end_(Clock::now() + std::chrono::duration<double>(seconds)) {}
  bool passed() const { return Clock::now() >= end_; }

 private:
  using Clock = std::chrono::steady_clock;
  std::chrono::time_point<Clock, std::chrono::duration<double>> end_;
};

}  // namespace talus::test
