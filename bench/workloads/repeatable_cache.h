#pragma once

#include <rocksdb/cache.h>

#include <memory>

namespace talus::workloads {

// RocksDB derives block keys from a random session id, so even a cache with a
// fixed hash seed would see other hashes in every run. This wrapper renames the
// files in the order of their first use. Keys keep their shape, a half for the
// file and a half for the offset, and blocks still come from the target's
// allocator. It suits no cache whose keys must outlast the process.
std::shared_ptr<ROCKSDB_NAMESPACE::Cache> MakeRepeatable(
    std::shared_ptr<ROCKSDB_NAMESPACE::Cache> target);

}  // namespace talus::workloads
