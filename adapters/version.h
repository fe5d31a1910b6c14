// Which RocksDB this is built for, and whether the one in the process matches.

#pragma once

#include <cstddef>
#include <string>
#include <string_view>

#include "rocksdb/status.h"
#include "rocksdb/version.h"

#define TALUS_ROCKSDB_AT_LEAST(major, minor, patch)               \
  (ROCKSDB_MAJOR * 10000 + ROCKSDB_MINOR * 100 + ROCKSDB_PATCH >= \
   (major)*10000 + (minor)*100 + (patch))

// 7.8 and 7.9 have another Cache interface, which adapters/legacy serves.
#define TALUS_ROCKSDB_LEGACY (!TALUS_ROCKSDB_AT_LEAST(7, 10, 0))

#if !TALUS_ROCKSDB_AT_LEAST(7, 8, 0) || \
    (!TALUS_ROCKSDB_LEGACY && !TALUS_ROCKSDB_AT_LEAST(8, 1, 0))
#error "Talus supports RocksDB 7.8, 7.9, and 8.1 or later"
#endif

namespace talus {

// Such as "9.10.0".
std::string RocksDbHeadersVersion();

// Whether code built against one release can run with the other.
bool SameCacheInterface(std::string_view headers, std::string_view library);

// NotSupported, naming both versions, if the RocksDB in this process is not the
// one built against. Safe during static initialisation. Nothing else of RocksDB
// may be used unless it passes.
ROCKSDB_NAMESPACE::Status CheckRocksDbLibrary();

// The role that entries of this kind have, such as "data-block"; empty if the
// kind is not used.
std::string KindName(size_t kind);

}  // namespace talus
