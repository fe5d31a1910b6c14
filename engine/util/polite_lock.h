#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>

#include "engine/util/assert.h"
#include "engine/util/compiler.h"
#include "engine/util/mutex.h"
#include "engine/util/spin_lock.h"

namespace talus {

// A spin lock that counts its waiters, so that a long job can let them in
// between its steps. A plain spin lock would nearly always go back to the job.
class TALUS_LOCKABLE PoliteLock {
 public:
  // A lock that is not `enabled` excludes nobody.
  explicit PoliteLock(bool enabled = true) : enabled_(enabled) {}

  void lock() TALUS_ACQUIRE() {
    if (enabled_ && TALUS_UNLIKELY(!TryLock())) Wait();
  }
  void unlock() TALUS_RELEASE() {
    AssertHeld();
    held_.store(false, std::memory_order_release);
  }
  // Also tells the analysis of a lock that it cannot see held, as in a lambda.
  void AssertHeld() const TALUS_ASSERTS_HELD() {
    TALUS_ASSERT(!enabled_ || held_.load(std::memory_order_relaxed));
  }

  bool has_waiters() const {
    return !Served(arrived_.load(std::memory_order_relaxed));
  }
  // Leaves the lock free until as many threads have got it as are waiting now,
  // or for kPatience. The caller must not hold it.
  void GiveWay() {
    const uint32_t arrived = arrived_.load(std::memory_order_relaxed);
    if (TALUS_UNLIKELY(!Served(arrived))) AwaitServed(arrived);
  }

 private:
  using Clock = std::chrono::steady_clock;

  // A waiter that takes longer is asleep or has lost its processor, and to wait
  // for it could cost a time slice at each step. The job then works for half as
  // long before it gives way again, so the waiter mostly wakes to a free lock.
  static constexpr std::chrono::microseconds kPatience{50};

  bool Served(uint32_t arrived) const {
    return static_cast<int32_t>(served_.load(std::memory_order_relaxed) -
                                arrived) >= 0;
  }
  TALUS_NOINLINE void AwaitServed(uint32_t arrived) {
    const Clock::time_point start = Clock::now();
    if (start < working_until_.load(std::memory_order_relaxed)) return;
    while (!Served(arrived)) {
      if (const Clock::time_point now = Clock::now(); now > start + kPatience) {
        working_until_.store(now + kPatience / 2, std::memory_order_relaxed);
        return;
      }
      CpuRelax();
    }
  }
  bool TryLock() {
    return !held_.load(std::memory_order_relaxed) &&
           !held_.exchange(true, std::memory_order_acquire);
  }
  TALUS_NOINLINE void Wait() {
    arrived_.fetch_add(1, std::memory_order_relaxed);
    for (Backoff backoff; !TryLock();) backoff.Wait();
    served_.fetch_add(1, std::memory_order_relaxed);
  }

  const bool enabled_;
  std::atomic<bool> held_{false};
  std::atomic<uint32_t> arrived_{0};
  std::atomic<uint32_t> served_{0};
  std::atomic<Clock::time_point> working_until_{Clock::time_point()};
};

}  // namespace talus
