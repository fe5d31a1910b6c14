#pragma once

#include <exception>
#include <new>

#include "rocksdb/status.h"

namespace talus {

// Runs `work`, which returns a Status. RocksDB is not exception-safe and C has
// no exceptions, so every way into the plugin goes through this.
template <typename Work>
ROCKSDB_NAMESPACE::Status NoThrow(const Work& work) noexcept {
  try {
    return work();
  } catch (const std::bad_alloc&) {
    return ROCKSDB_NAMESPACE::Status::MemoryLimit();
  } catch (const std::exception& error) {
    return ROCKSDB_NAMESPACE::Status::Aborted("Talus", error.what());
  }
}

}  // namespace talus
