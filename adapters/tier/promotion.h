#pragma once

#include "adapters/tier/tier.h"

namespace talus {

// Whether a pinned entry stays when it is released. It does not if it is too
// large for the primary, or if pins fill that.
inline bool Outlasts(const BlockCache& primary, PinHandle* handle) {
  return !EntryOf(handle).unadmitted() && !primary.over_capacity();
}

// Puts the object that a lookup in `top` has found into the primary, and pins
// it. Null on a miss, and if the system has no memory.
PinHandle* Promote(const TierRequest& request, const TierHit& hit, Tier* top,
                   BlockCache* primary,
                   ROCKSDB_NAMESPACE::MemoryAllocator* allocator);

}  // namespace talus
