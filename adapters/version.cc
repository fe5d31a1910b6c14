#include "adapters/version.h"

#include "rocksdb/cache.h"

namespace talus {

std::string RocksDbHeadersVersion() {
  return std::to_string(ROCKSDB_MAJOR) + "." + std::to_string(ROCKSDB_MINOR) +
         "." + std::to_string(ROCKSDB_PATCH);
}

bool SameCacheInterface(std::string_view headers, std::string_view library) {
  const auto interface = [](std::string_view version) {
    // 8.7.2 is the one patch release that added virtual functions to Cache.
    if (version == "8.7.0" || version == "8.7.1") {
      return std::string_view("8.7.0");
    }
    return version.substr(0, version.rfind('.'));
  };
  return interface(headers) == interface(library);
}

ROCKSDB_NAMESPACE::Status CheckRocksDbLibrary() {
  const std::string headers = RocksDbHeadersVersion();
  const std::string library = ROCKSDB_NAMESPACE::GetRocksVersionAsString(true);
  if (SameCacheInterface(headers, library)) return {};
  return ROCKSDB_NAMESPACE::Status::NotSupported(
      "Talus was built against RocksDB " + headers +
      ", but this process runs RocksDB " + library +
      "; rebuild Talus against " + library);
}

std::string KindName(size_t kind) {
#if TALUS_ROCKSDB_LEGACY
  // These releases tell a cache no roles.
  return kind == 0 ? "unknown" : "";
#else
  if (kind >= ROCKSDB_NAMESPACE::kNumCacheEntryRoles) return "";
  return GetCacheEntryRoleName(
      static_cast<ROCKSDB_NAMESPACE::CacheEntryRole>(kind));
#endif
}

}  // namespace talus
