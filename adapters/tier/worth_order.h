// A walk over a working cache's blocks in the order that a snapshot needs.

#pragma once

#include <cstdint>
#include <functional>
#include <string_view>

#include "engine/cache/block_cache.h"

namespace talus {

// Returns false to stop.
using WorthVisitor = std::function<bool(std::string_view key, uint8_t worth)>;

// Visits the keys for which IsLastingKey holds, by rising BlockCache::WorthOf,
// with no lock held. It takes memory of about 3% of the cache's at most. Where
// blocks are too small for that to hold all their keys, it makes several
// passes, and a key whose worth changes between them may come twice or, rarely,
// not at all. May throw std::bad_alloc.
void ForEachKeyByWorth(BlockCache* cache, const WorthVisitor& visit);

}  // namespace talus
