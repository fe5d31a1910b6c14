#pragma once

#include <rocksdb/compression_type.h>
#include <rocksdb/secondary_cache.h>

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>

namespace talus {

// Returns nanoseconds, on a clock that never goes back.
using NanoClock = int64_t (*)();

// What stands behind a Talus primary. See CacheOptions for the meanings.
struct TierOptions {
  size_t secondary_capacity = 0;
  ROCKSDB_NAMESPACE::CompressionType compression =
      ROCKSDB_NAMESPACE::kLZ4Compression;
  std::shared_ptr<ROCKSDB_NAMESPACE::SecondaryCache> secondary_cache;
  std::string snapshot;
  std::optional<double> compressed = 0.0;
  NanoClock clock = nullptr;  // Null: the system's.

  bool Splits() const { return compressed != 0.0; }
  bool NeedsOwnTier() const {
    return Splits() || secondary_capacity != 0 || !snapshot.empty();
  }
};

}  // namespace talus
