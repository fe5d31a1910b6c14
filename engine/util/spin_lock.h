#pragma once

#include <atomic>
#include <chrono>
#include <thread>

#include "engine/util/assert.h"
#include "engine/util/compiler.h"
#include "engine/util/mutex.h"

namespace talus {

// Waits for a short critical section to end. It spins, then yields, then
// sleeps, so a holder that lost its processor gets one back whatever its
// scheduling priority.
class Backoff {
 public:
  void Wait() {
    if (rounds_ < kSpins) {
      CpuRelax();
    } else if (rounds_ < kSpins + kYields) {
      std::this_thread::yield();
    } else {
      std::this_thread::sleep_for(std::chrono::microseconds(50));
      return;
    }
    ++rounds_;
  }

 private:
  static constexpr int kSpins = 200;
  static constexpr int kYields = 8;
  int rounds_ = 0;
};

// A lock for short critical sections. Unlike std::mutex it is released by a
// plain store, which halves the locked instructions of an uncontended use.
class TALUS_LOCKABLE SpinLock {
 public:
  bool try_lock() TALUS_TRY_ACQUIRE(true) {
    return !held_.load(std::memory_order_relaxed) &&
           !held_.exchange(true, std::memory_order_acquire);
  }
  void lock() TALUS_ACQUIRE() {
    for (Backoff backoff; !try_lock();) backoff.Wait();
  }
  void unlock() TALUS_RELEASE() {
    AssertHeld();
    held_.store(false, std::memory_order_release);
  }
  // Also tells the analysis of a lock that it cannot see held, as in a lambda.
  void AssertHeld() const TALUS_ASSERTS_HELD() {
    TALUS_ASSERT(held_.load(std::memory_order_relaxed));
  }

 private:
  std::atomic<bool> held_{false};
};

}  // namespace talus
