// Preloaded, this makes the process's RocksDB claim to be another release.

#include <string>

#include "rocksdb/version.h"

std::string ROCKSDB_NAMESPACE::GetRocksVersionAsString(bool /*with_patch*/) {
  return "6.29.5";
}
