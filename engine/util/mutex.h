// Locks that Clang's -Wthread-safety can follow, and the annotations that tell
// it what each guards. The standard library's locks carry no annotations.

#pragma once

#include <mutex>

#if defined(__clang__)
#define TALUS_THREAD_ANNOTATION(...) __attribute__((__VA_ARGS__))
#else
#define TALUS_THREAD_ANNOTATION(...)
#endif

#define TALUS_LOCKABLE TALUS_THREAD_ANNOTATION(capability("lock"))
#define TALUS_SCOPED_LOCKABLE TALUS_THREAD_ANNOTATION(scoped_lockable)
#define TALUS_GUARDED_BY(lock) TALUS_THREAD_ANNOTATION(guarded_by(lock))
#define TALUS_PT_GUARDED_BY(lock) TALUS_THREAD_ANNOTATION(pt_guarded_by(lock))
#define TALUS_REQUIRES(...) \
  TALUS_THREAD_ANNOTATION(requires_capability(__VA_ARGS__))
#define TALUS_EXCLUDES(...) TALUS_THREAD_ANNOTATION(locks_excluded(__VA_ARGS__))
#define TALUS_ACQUIRE(...) \
  TALUS_THREAD_ANNOTATION(acquire_capability(__VA_ARGS__))
#define TALUS_RELEASE(...) \
  TALUS_THREAD_ANNOTATION(release_capability(__VA_ARGS__))
#define TALUS_TRY_ACQUIRE(...) \
  TALUS_THREAD_ANNOTATION(try_acquire_capability(__VA_ARGS__))
#define TALUS_ASSERTS_HELD(...) \
  TALUS_THREAD_ANNOTATION(assert_capability(__VA_ARGS__))
#define TALUS_NO_THREAD_SAFETY_ANALYSIS \
  TALUS_THREAD_ANNOTATION(no_thread_safety_analysis)

namespace talus {

// A lock whose waiters sleep. For short critical sections there is SpinLock.
class TALUS_LOCKABLE Mutex {
 public:
  void lock() TALUS_ACQUIRE() { mutex_.lock(); }
  bool try_lock() TALUS_TRY_ACQUIRE(true) { return mutex_.try_lock(); }
  void unlock() TALUS_RELEASE() { mutex_.unlock(); }
  // Tells the analysis of a lock that it cannot see held, as inside a lambda.
  void AssertHeld() const TALUS_ASSERTS_HELD() {}

 private:
  std::mutex mutex_;
};

// Holds a Mutex or a SpinLock for a scope, except between Unlock and Lock.
template <typename Lockable>
class TALUS_SCOPED_LOCKABLE LockGuard {
 public:
  explicit LockGuard(Lockable& lock) TALUS_ACQUIRE(lock) : lock_(lock) {
    lock_.lock();
  }
  // Takes over a lock that the caller holds, as after try_lock.
  LockGuard(Lockable& lock, std::adopt_lock_t) TALUS_REQUIRES(lock)
      : lock_(lock) {}
  LockGuard(const LockGuard&) = delete;
  LockGuard& operator=(const LockGuard&) = delete;
  ~LockGuard() TALUS_RELEASE() {
    if (held_) lock_.unlock();
  }

  void Unlock() TALUS_RELEASE() {
    held_ = false;
    lock_.unlock();
  }
  void Lock() TALUS_ACQUIRE() {
    lock_.lock();
    held_ = true;
  }

 private:
  Lockable& lock_;
  bool held_ = true;
};

}  // namespace talus
