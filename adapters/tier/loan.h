// The capacity that a Talus primary does not use yet, lent to the BlockStore in
// which a snapshot's blocks wait. The primary takes it back as it fills.

#pragma once

#include <cstddef>

#include "adapters/tier/block_store.h"
#include "engine/cache/block_cache.h"
#include "engine/util/mutex.h"

namespace talus {

// Thread-safe. After Begin the loan only falls, in steps that each evict a
// bounded number of bytes, so no call waits long for another.
class Loan {
 public:
  // Without a primary, nothing is ever lent.
  Loan(const BlockCache* primary, BlockStore* blocks)
      : primary_(primary), blocks_(blocks) {}

  // These two enclose the loading of the snapshot.
  void Begin() TALUS_EXCLUDES(mutex_);
  void Loaded() TALUS_EXCLUDES(mutex_);

  // Precedes the primary's growth by `bytes`. Works in proportion to them, and
  // waits for nobody: later calls make up for what it leaves undone.
  void MakeRoom(size_t bytes) TALUS_EXCLUDES(mutex_) {
    if (blocks_->loan() != 0) RepaySome(bytes);
  }
  // Takes back all that is due if the primary grows by `bytes`, as after a fall
  // of its capacity.
  void Repay(size_t bytes) TALUS_EXCLUDES(mutex_);

 private:
  // What the primary can lend if it grows by `incoming` bytes.
  size_t SpareCapacity(size_t incoming) const;
  // Whether the loan is above that.
  bool IsDue(size_t incoming) const;
  // Takes steps in proportion to `incoming` while IsDue holds, and stops if
  // another thread has the lock.
  void RepaySome(size_t incoming) TALUS_EXCLUDES(mutex_);
  // Lowers the loan, evicting a bounded number of bytes.
  void Step(size_t incoming) TALUS_REQUIRES(mutex_);

  const BlockCache* const primary_;
  BlockStore* const blocks_;
  // Also orders the calls of BlockStore::SetLoan.
  Mutex mutex_;
  bool loading_ TALUS_GUARDED_BY(mutex_) = false;
};

}  // namespace talus
