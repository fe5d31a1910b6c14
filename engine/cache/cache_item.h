// What passes between a BlockCache and its owner.

#pragma once

#include "engine/pins/pin_handle.h"

namespace talus {

struct CacheItem {
  void* value = nullptr;
  const void* helper = nullptr;
  size_t charge = 0;
  size_t kind = 0;  // Below kEntryKinds.
  Priority priority = Priority::kLow;
  // It only holds capacity, and the policy ignores it while it is pinned.
  bool placeholder = false;
  // Only kept for the owner, as Entry::has_copy.
  bool has_copy = false;
  // Its readers search the block that it holds, so a hit should prefetch that.
  bool prefetch = false;
};

enum class InsertOutcome {
  kInserted,  // Without a handle, it may have been disposed of at once.
  kReplaced,
  // With these two the object stays the caller's. They need a handle.
  kFull,
  kNoMemory,
};

// Why an object leaves. A key's old value counts as erased, even if it is the
// victim that makes room for the new one.
enum class Departure { kErased, kEvicted, kEvictedAfterHit };

class Disposer {
 public:
  // The handle serves only to read the entry, and only during the call.
  virtual void Dispose(PinHandle* handle, Departure cause) = 0;

 protected:
  ~Disposer() = default;
};

}  // namespace talus
