// When a cache's snapshot is loaded and saved.
//
// A saved block becomes an object only when a lookup brings its file's context,
// so loaded blocks wait in a BlockStore. A Talus primary lends that store the
// capacity which it does not use yet, and takes it back as it fills.

#pragma once

#include <rocksdb/status.h>

#include <atomic>
#include <cstddef>
#include <mutex>
#include <string>

#include "adapters/tier/block_snapshot.h"
#include "adapters/tier/block_store.h"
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

  // With an empty path nothing is loaded or saved.
  WarmRestart(std::string path, BlockStore* blocks, const PrimaryTier& primary);

  // Must precede every use of a block's key. The snapshot is read on the first
  // use, since RocksDB makes and drops caches while it parses options.
  void BeginUse() {
    if (!used_.load(std::memory_order_acquire)) BeginFirstUse();
  }
  // Must precede the primary's growth by `bytes`, and follow a fall of its
  // capacity.
  void MakeRoom(size_t bytes) {
    if (blocks_->loan() != 0) ShrinkLoan(bytes);
  }
  // Gives the primary all its capacity back.
  void EndLoan();

  // A cache that was never used, or has no block to save, leaves an existing
  // snapshot alone.
  Status Save();
  // Only the first call saves. No logger is left by then, so a failure goes to
  // standard error.
  void SaveAtShutdown();

  // Sets `snapshot`, and adds to `problems`.
  void AddStats(TierStats* stats);
  // A line for RocksDB's LOG on how the start went.
  std::string Describe();

 private:
  void BeginFirstUse();
  void Load();
  StoreStatus Write(uint64_t* count);
  size_t SpareCapacity(size_t incoming) const;
  void ShrinkLoan(size_t incoming);

  const std::string path_;
  BlockStore* const blocks_;
  const PrimaryTier primary_;
  std::atomic<bool> used_;
  std::atomic<bool> shut_down_{false};

  // Guards what follows, and changes of the loan.
  std::mutex mutex_;
  bool loaded_ = false;
  StoreStatus load_status_;
  StoreStatus save_status_;
  SnapshotStats stats_;
};

}  // namespace talus
