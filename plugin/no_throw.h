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

// For work whose failure nobody could act on.
template <typename Work>
void Try(const Work& work) noexcept {
  NoThrow([&] {
    work();
    return ROCKSDB_NAMESPACE::Status::OK();
  }).PermitUncheckedError();
}

// The text of a failure, without its code.
inline const char* MessageOf(const ROCKSDB_NAMESPACE::Status& status) {
  return status.getState() != nullptr ? status.getState() : "out of memory";
}

}  // namespace talus
