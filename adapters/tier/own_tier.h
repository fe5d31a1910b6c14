// Talus's own store behind its primary. It is any or all of these: the part of
// the primary's capacity that is compressed, the secondary cache, and the place
// where a snapshot's blocks wait.
//
// It never holds an older value of a key than the primary does, provided that
// no lookup or eviction of the key overlaps a write of it.

#pragma once

#include <memory>

#include "adapters/tier/tier.h"

namespace talus {

// Puts such a tier on `top`. It takes its policy and memory options from
// `cache`.
Tier::Status StackOwnTier(const BlockCacheOptions& cache,
                          const TierOptions& options, BlockCache* primary,
                          ROCKSDB_NAMESPACE::MemoryAllocator* allocator,
                          std::unique_ptr<Tier>* top);

}  // namespace talus
