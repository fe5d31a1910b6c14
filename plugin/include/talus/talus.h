// Talus as RocksDB's block cache and secondary cache.
//
//   rocksdb::BlockBasedTableOptions table;
//   rocksdb::Status status =
//       talus::NewCacheFromString("talus://8G", &table.block_cache);
//
// Every function is thread-safe, throws nothing, and on failure leaves its
// result untouched. docs/configuration.md describes the options.

#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>

#include "rocksdb/cache.h"
#include "rocksdb/compression_type.h"
#include "rocksdb/secondary_cache.h"
#include "rocksdb/status.h"
#include "talus/engine_options.h"
#include "talus/export.h"
#include "talus/stats.h"

namespace talus {

struct CacheOptions {
  // The memory that the cache takes, in bytes.
  size_t capacity = 0;
  EvictionPolicy policy = EvictionPolicy::kWTinyLfu;
  // A fixed share of the capacity for W-TinyLFU's window. Unset, it adapts.
  std::optional<double> window;
  MemoryOptions memory;
  ROCKSDB_NAMESPACE::CacheMetadataChargePolicy metadata_charge =
      ROCKSDB_NAMESPACE::kFullChargeCacheMetadata;
  bool strict_capacity_limit = false;
  // Unset, the seed is random.
  std::optional<uint64_t> hash_seed;
  // Whether the statistics estimate the hit ratio at other capacities.
  bool estimate = false;

  // Caches made with one name are one cache, and must have the same options.
  std::string name;

  // A second tier: Talus's own if secondary_capacity is above zero, compressed
  // with kLZ4Compression, kZSTD or kNoCompression; or else secondary_cache.
  size_t secondary_capacity = 0;
  ROCKSDB_NAMESPACE::CompressionType compression =
      ROCKSDB_NAMESPACE::kLZ4Compression;
  std::shared_ptr<ROCKSDB_NAMESPACE::SecondaryCache> secondary_cache;

  // The file that keeps the hottest blocks across restarts.
  std::string snapshot;

  // The share of `capacity` that holds blocks compressed, from 0 to below 1.
  // std::nullopt is `compressed:auto`: the share that saves the most time.
  std::optional<double> compressed = 0.0;
};

// The fields mean what they do in CacheOptions.
struct SecondaryCacheOptions {
  size_t capacity = 0;
  EvictionPolicy policy = EvictionPolicy::kWTinyLfu;
  MemoryOptions memory;
  std::string name;
  ROCKSDB_NAMESPACE::CompressionType compression =
      ROCKSDB_NAMESPACE::kLZ4Compression;
  std::string snapshot;
};

TALUS_EXPORT ROCKSDB_NAMESPACE::Status NewCache(
    const CacheOptions& options,
    std::shared_ptr<ROCKSDB_NAMESPACE::Cache>* cache);
TALUS_EXPORT ROCKSDB_NAMESPACE::Status NewSecondaryCache(
    const SecondaryCacheOptions& options,
    std::shared_ptr<ROCKSDB_NAMESPACE::SecondaryCache>* cache);

// These read "talus://8G,numa:interleave" and "id=talus://8G;numa=interleave".
// Unlike RocksDB's CreateFromString they work on every supported release, need
// no registration, and never return OK without a Talus cache.
TALUS_EXPORT ROCKSDB_NAMESPACE::Status NewCacheFromString(
    const std::string& text, std::shared_ptr<ROCKSDB_NAMESPACE::Cache>* cache);
TALUS_EXPORT ROCKSDB_NAMESPACE::Status NewSecondaryCacheFromString(
    const std::string& text,
    std::shared_ptr<ROCKSDB_NAMESPACE::SecondaryCache>* cache);

// The live cache with this name, or null.
TALUS_EXPORT std::shared_ptr<ROCKSDB_NAMESPACE::Cache> FindCache(
    const std::string& name);

// Makes talus:// known to RocksDB's default ObjectRegistry. Loading the library
// does this too; a call also keeps the linker from dropping it, and says why
// if this process's RocksDB is not the one that Talus was built against.
TALUS_EXPORT ROCKSDB_NAMESPACE::Status Register();

// Whether Talus made this cache. RocksDB keeps its default cache, and reports
// no error, when it does not know a URI.
TALUS_EXPORT bool IsTalus(const ROCKSDB_NAMESPACE::Cache* cache);

// InvalidArgument unless Talus made the cache.
TALUS_EXPORT ROCKSDB_NAMESPACE::Status GetStats(
    const ROCKSDB_NAMESPACE::Cache& cache, Stats* stats);
TALUS_EXPORT ROCKSDB_NAMESPACE::Status GetStats(
    const ROCKSDB_NAMESPACE::SecondaryCache& cache, Stats* stats);

// Writes the cache's snapshot file now, as a clean shutdown does.
TALUS_EXPORT ROCKSDB_NAMESPACE::Status SaveSnapshot(
    ROCKSDB_NAMESPACE::Cache& cache);
TALUS_EXPORT ROCKSDB_NAMESPACE::Status SaveSnapshot(
    ROCKSDB_NAMESPACE::SecondaryCache& cache);

}  // namespace talus
