#pragma once

#include <atomic>
#include <chrono>
#include <thread>

#include "engine/util/compiler.h"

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
class SpinLock {
 public:
  bool try_lock() {
    return !held_.load(std::memory_order_relaxed) &&
           !held_.exchange(true, std::memory_order_acquire);
  }
  void lock() {
    for (Backoff backoff; !try_lock();) backoff.Wait();
  }
  void unlock() { held_.store(false, std::memory_order_release); }

 private:
  std::atomic<bool> held_{false};
};

}  // namespace talus
