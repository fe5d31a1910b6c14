#pragma once

#include <pthread.h>

#include "engine/util/mutex.h"

namespace talus {

// Has fork take a process-wide mutex, so that the child never inherits it from
// a thread that the child does not have. Call it once for each mutex, and take
// no other such mutex under it. False if the system has no memory.
template <Mutex* kMutex>
bool HoldAcrossFork() {
  struct Handlers {
    // The analysis cannot name a lock that is a template argument.
    static void Lock() TALUS_NO_THREAD_SAFETY_ANALYSIS { kMutex->lock(); }
    static void Unlock() TALUS_NO_THREAD_SAFETY_ANALYSIS { kMutex->unlock(); }
  };
  return pthread_atfork(&Handlers::Lock, &Handlers::Unlock,
                        &Handlers::Unlock) == 0;
}

}  // namespace talus
