#pragma once

#include <map>
#include <memory>
#include <utility>

#include "engine/util/mutex.h"

namespace talus {

// RocksDB keeps its CacheEntryStatsCollector as an entry of the cache, with a
// raw pointer to the Cache object through which it was inserted. If that object
// is an alias, this keeps it alive for as long as the entry. Thread-safe.
class AliasKeeper {
 public:
  // May throw std::bad_alloc.
  void Keep(const void* object, std::shared_ptr<const void> alias) {
    const LockGuard lock(mutex_);
    aliases_.emplace(object, std::move(alias));
  }

  // Does nothing if no alias is kept for the object.
  void Drop(const void* object) {
    std::shared_ptr<const void> destroyed_unlocked;
    const LockGuard lock(mutex_);
    const auto found = aliases_.find(object);
    if (found == aliases_.end()) return;
    destroyed_unlocked = std::move(found->second);
    aliases_.erase(found);
  }

 private:
  Mutex mutex_;
  std::multimap<const void*, std::shared_ptr<const void>> aliases_
      TALUS_GUARDED_BY(mutex_);
};

}  // namespace talus
