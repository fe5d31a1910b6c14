#pragma once

#include <memory>

#include "adapters/tier/tier.h"

namespace talus {

// Anyone's SecondaryCache as a tier. It tells nobody what it evicts, so it is
// the last of a stack. It throws nothing that the secondary does not. With
// `copies_above`, an entry's has_copy may speak of a tier above this one.
std::unique_ptr<Tier> NewForeignTier(
    std::shared_ptr<ROCKSDB_NAMESPACE::SecondaryCache> cache,
    ROCKSDB_NAMESPACE::MemoryAllocator* allocator, bool copies_above);

}  // namespace talus
