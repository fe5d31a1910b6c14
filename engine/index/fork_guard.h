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
    static void Lock() TALUS_ACQUIRE(*kMutex) { kMutex->lock(); }
    static void Unlock() TALUS_RELEASE(*kMutex) { kMutex->unlock(); }
  };
  return pthread_atfork(&Handlers::Lock, &Handlers::Unlock,
                        &Handlers::Unlock) == 0;
}

}  // namespace talus
