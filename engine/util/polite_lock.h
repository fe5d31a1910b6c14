#pragma once

#include <atomic>
#include <cstdint>

#include "engine/util/mutex.h"
#include "engine/util/spin_lock.h"

namespace talus {

// A SpinLock that knows whether threads wait for it. A thread that takes it for
// one step after another of a long job would otherwise starve them, since a
// waiter that sleeps never finds it free.
class TALUS_LOCKABLE PoliteLock {
 public:
  void lock() TALUS_ACQUIRE() TALUS_NO_THREAD_SAFETY_ANALYSIS {
    if (lock_.try_lock()) return;
    waiters_.fetch_add(1, std::memory_order_relaxed);
    lock_.lock();
    waiters_.fetch_sub(1, std::memory_order_relaxed);
  }
  void unlock() TALUS_RELEASE() TALUS_NO_THREAD_SAFETY_ANALYSIS {
    lock_.unlock();
  }
  void AssertHeld() const TALUS_ASSERTS_HELD() { lock_.AssertHeld(); }

  bool has_waiters() const {
    return waiters_.load(std::memory_order_relaxed) != 0;
  }
  // Precedes each step of a long job, without the lock. Waits until no thread
  // does: long enough for one that sleeps to wake, but bounded, because a busy
  // lock always has waiters.
  void GiveWay() const {
    constexpr int kMaxRounds = 216;
    Backoff backoff;
    for (int round = 0; round < kMaxRounds && has_waiters(); ++round) {
      backoff.Wait();
    }
  }

 private:
  SpinLock lock_;
  std::atomic<uint32_t> waiters_{0};
};

}  // namespace talus
