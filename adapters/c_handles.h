// What lies behind the handles of RocksDB's C API. Its headers do not say, but
// in every supported release each is a struct of one C++ object. Call these
// only after CheckRocksDbLibrary has passed.

#pragma once

#include <memory>
#include <utility>

#include "rocksdb/c.h"
#include "rocksdb/cache.h"
#include "rocksdb/options.h"

namespace talus {

using CachePointer = std::shared_ptr<ROCKSDB_NAMESPACE::Cache>;

inline const CachePointer& Unwrap(const rocksdb_cache_t* handle) {
  return *reinterpret_cast<const CachePointer*>(handle);
}

inline ROCKSDB_NAMESPACE::Options& Unwrap(rocksdb_options_t* handle) {
  return *reinterpret_cast<ROCKSDB_NAMESPACE::Options*>(handle);
}

inline const ROCKSDB_NAMESPACE::Options& Unwrap(
    const rocksdb_options_t* handle) {
  return *reinterpret_cast<const ROCKSDB_NAMESPACE::Options*>(handle);
}

// RocksDB allocates the handle, since rocksdb_cache_destroy will delete it.
inline rocksdb_cache_t* Wrap(CachePointer cache) {
  rocksdb_cache_t* handle = rocksdb_cache_create_lru(0);
  *reinterpret_cast<CachePointer*>(handle) = std::move(cache);
  return handle;
}

}  // namespace talus
