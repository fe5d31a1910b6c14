#pragma once

#include <atomic>
#include <cstdint>

#include "engine/util/assert.h"
#include "engine/util/compiler.h"
#include "engine/util/mutex.h"
#include "engine/util/spin_lock.h"

namespace talus::store {

// A spin lock that counts its waiters, so that a long job can let them in
// between its turns. A plain spin lock would nearly always go back to the job.
class TALUS_LOCKABLE SegmentLock {
 public:
  // A lock that is not `enabled` excludes nobody.
  explicit SegmentLock(bool enabled) : enabled_(enabled) {}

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

  // Returns once as many threads have got the lock as are waiting for it now.
  // The caller must not hold it.
  void GiveWay() const {
    const uint32_t arrived = arrived_.load(std::memory_order_relaxed);
    for (Backoff backoff;
         static_cast<int32_t>(arrived -
                              served_.load(std::memory_order_relaxed)) > 0;) {
      backoff.Wait();
    }
  }

 private:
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
};

}  // namespace talus::store
