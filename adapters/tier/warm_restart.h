// When a cache's snapshot is loaded and saved.
//
// A saved block becomes an object only when a lookup brings its file's context,
// so loaded blocks wait in a BlockStore, which a Talus primary enlarges by a
// Loan.

#pragma once

#include <rocksdb/status.h>

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <string>

#include "adapters/tier/block_snapshot.h"
#include "adapters/tier/block_store.h"
#include "adapters/tier/loan.h"
#include "engine/util/mutex.h"
#include "talus/tier_stats.h"

namespace talus {

// Thread-safe. ResolvePath, the constructor, AddStats and Describe may throw
// std::bad_alloc.
class WarmRestart {
 public:
  using Status = ROCKSDB_NAMESPACE::Status;

  // Makes the path absolute, so that a later chdir does not move the snapshot.
  // InvalidArgument if it cannot name a file.
  static Status ResolvePath(std::string* path);

  // What Save says without a path.
  static Status NoSnapshot() {
    return Status::InvalidArgument("Talus: the cache has no snapshot option");
  }

  // With an empty path nothing is loaded or saved. `primary` may be null.
  WarmRestart(std::string path, BlockStore* blocks, BlockCache* primary);

  // Must precede every use of a block's key. The snapshot is read on the first
  // use, since RocksDB makes and drops caches while it parses options.
  void BeginUse() {
    if (!used_.load(std::memory_order_acquire)) BeginFirstUse();
  }
  Loan& loan() { return loan_; }

  // A cache that was never used, or has no block to save, leaves an existing
  // snapshot alone.
  Status Save();
  // Only the first call saves. No logger is left by then, so a failure goes to
  // standard error.
  void SaveAtShutdown();

  // Sets `snapshot`, and adds to `problems`. Does not wait for a load that
  // another thread has begun.
  void AddStats(TierStats* stats);
  // A line for RocksDB's LOG on whether the snapshot was loaded.
  std::string Describe();

 private:
  void BeginFirstUse();
  // Reads the snapshot, the first time that it is called.
  void Load() TALUS_REQUIRES(load_mutex_) TALUS_EXCLUDES(mutex_);
  // Writes the snapshot, and sets `count` to its blocks. kNotFound if it leaves
  // an existing one alone, because the cache is unused or has no block to save.
  StoreStatus Write(uint64_t* count);

  const std::string path_;
  BlockStore* const blocks_;
  BlockCache* const primary_;
  std::atomic<bool> used_;
  std::atomic<bool> shut_down_{false};
  Loan loan_;

  // Held throughout the load, so that no lookup sees a block before the whole
  // file has been checked. Only calls that need the blocks wait for it.
  Mutex load_mutex_;
  bool loaded_ TALUS_GUARDED_BY(load_mutex_) = false;

  // Never held while the file is read or written.
  Mutex mutex_;
  StoreStatus load_status_ TALUS_GUARDED_BY(mutex_);
  StoreStatus save_status_ TALUS_GUARDED_BY(mutex_);
  SnapshotStats stats_ TALUS_GUARDED_BY(mutex_);
};

}  // namespace talus
