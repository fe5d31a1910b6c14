// What a block cache's snapshot holds. Its first record has no key, and names
// the RocksDB release in its tag. The others are encoded blocks, coldest first,
// so that a store too small for them all ends up with the hottest.
//
// Both functions may throw std::bad_alloc.

#pragma once

#include <cstdint>

#include "adapters/tier/block_store.h"
#include "engine/cache/block_cache.h"
#include "engine/store/snapshot_format.h"

namespace talus {

// Writes the lasting blocks of both tiers, while they work, and counts them.
// `primary` is null unless the cache in front of `blocks` is Talus's.
StoreStatus WriteBlockSnapshot(BlockCache* primary, BlockStore* blocks,
                               SnapshotWriter::Sink sink, uint64_t* count);

// After a failure `blocks` may hold some of the snapshot. `primary`, if not
// null, learns which blocks were hot.
StoreStatus ReadBlockSnapshot(SnapshotReader::Source source, BlockStore* blocks,
                              BlockCache* primary = nullptr);

}  // namespace talus
