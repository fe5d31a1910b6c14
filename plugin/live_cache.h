#pragma once

#include <set>

#include "engine/util/mutex.h"

namespace talus {

// While it lives, its address counts as that of a cache that Talus made. That
// test needs no RTTI, and a wrapper that forwards Name() does not fool it.
// Thread-safe.
class LiveCache {
 public:
  // Throws std::bad_alloc.
  explicit LiveCache(const void* cache) : cache_(cache) {
    const LockGuard lock(all().mutex);
    all().caches.insert(cache);
  }
  LiveCache(const LiveCache&) = delete;
  LiveCache& operator=(const LiveCache&) = delete;
  ~LiveCache() {
    const LockGuard lock(all().mutex);
    all().caches.erase(cache_);
  }

  static bool Exists(const void* cache) {
    const LockGuard lock(all().mutex);
    return all().caches.count(cache) != 0;
  }

 private:
  struct All {
    Mutex mutex;
    std::set<const void*> caches TALUS_GUARDED_BY(mutex);
  };

  // Never destroyed, because a cache may outlive static destructors.
  static All& all() {
    static auto* const instance = new All;
    return *instance;
  }

  const void* const cache_;
};

}  // namespace talus
