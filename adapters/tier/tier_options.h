#pragma once

#include <rocksdb/compression_type.h>
#include <rocksdb/secondary_cache.h>

#include <cstddef>
#include <memory>
#include <string>

namespace talus {

// What stands behind a Talus primary. See CacheOptions for the meanings.
struct TierOptions {
  size_t secondary_capacity = 0;
  ROCKSDB_NAMESPACE::CompressionType compression =
      ROCKSDB_NAMESPACE::kLZ4Compression;
  std::shared_ptr<ROCKSDB_NAMESPACE::SecondaryCache> secondary_cache;
  std::string snapshot;

  bool NeedsOwnTier() const {
    return secondary_capacity != 0 || !snapshot.empty();
  }
};

}  // namespace talus
