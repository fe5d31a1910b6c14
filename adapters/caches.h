// TalusCache and TalusSecondaryCache, for the RocksDB release at hand.

#pragma once

#include "adapters/version.h"

#if TALUS_ROCKSDB_LEGACY
#include "adapters/legacy/secondary_cache.h"
#include "adapters/legacy/talus_cache.h"
#else
#include "adapters/talus_cache.h"
#include "adapters/tier/secondary_cache.h"
#endif
