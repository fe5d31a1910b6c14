// DB::Open on every supported RocksDB. Release 11 has only the overloads that
// fill a std::unique_ptr, and those before 9.11 only the ones that do not.

#pragma once

#include <rocksdb/db.h>
#include <rocksdb/version.h>

#include <memory>

namespace talus::test {

// Takes DB::Open's arguments, but the result comes first.
template <typename... Arguments>
ROCKSDB_NAMESPACE::Status TryOpenDb(std::unique_ptr<ROCKSDB_NAMESPACE::DB>* db,
                                    const Arguments&... arguments) {
#if ROCKSDB_MAJOR >= 10
  return ROCKSDB_NAMESPACE::DB::Open(arguments..., db);
#else
  ROCKSDB_NAMESPACE::DB* opened = nullptr;
  ROCKSDB_NAMESPACE::Status status =
      ROCKSDB_NAMESPACE::DB::Open(arguments..., &opened);
  db->reset(opened);
  return status;
#endif
}

}  // namespace talus::test
