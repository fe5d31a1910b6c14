// The capacity that a Talus primary lends to its BlockStore, for two reasons.
// The `compressed` option is a standing loan: the primary evicts to leave room
// for it, and gives it up only to pinned entries. And a snapshot's blocks may
// wait in whatever the primary does not use yet, which it takes back as it
// fills.

#pragma once

#include <cstddef>

#include "adapters/tier/block_store.h"
#include "engine/cache/block_cache.h"
#include "engine/util/mutex.h"

namespace talus {

// Thread-safe. The store gets capacity only once the primary has freed it. It
// gives it back in steps that each evict a bounded number of bytes, so no call
// waits long for another.
class Loan {
 public:
  // Without a primary, nothing is ever lent.
  Loan(BlockCache* primary, BlockStore* blocks)
      : primary_(primary), blocks_(blocks) {}

  // These two enclose the loading of the snapshot.
  void Begin() TALUS_EXCLUDES(mutex_);
  void Loaded() TALUS_EXCLUDES(mutex_);

  size_t standing() const { return primary_->lent(); }
  // As a share of the capacity. Later calls of MakeRoom move the loan there.
  // Small changes are ignored.
  void SetStanding(double share);

  // Whether the loan is still far from the standing one.
  bool IsMoving() const;

  // Precedes the primary's growth by `bytes`. Works in proportion to them, and
  // waits for nobody: later calls make up for what it leaves undone.
  void MakeRoom(size_t bytes) TALUS_EXCLUDES(mutex_) {
    if (blocks_->loan() != 0 || standing() != 0) AdjustSome(bytes);
  }
  // Takes back all that is due if the primary grows by `bytes`, as after a fall
  // of its capacity.
  void Repay(size_t bytes) TALUS_EXCLUDES(mutex_);

 private:
  // The two parts together may exceed the capacity by this much, so that the
  // loan need not follow each insert.
  size_t Tolerance() const;
  // What the primary can lend if it grows by `incoming` bytes: of the standing
  // loan, and for any reason.
  size_t SpareOfStanding(size_t incoming) const;
  size_t SpareCapacity(size_t incoming) const;
  // Whether the loan is above that.
  bool IsDue(size_t incoming) const;
  // Raises the loan if the primary has made room, or takes steps in proportion
  // to `incoming` while IsDue holds. Stops if another thread has the lock.
  void AdjustSome(size_t incoming) TALUS_EXCLUDES(mutex_);
  // Lowers the loan, evicting a bounded number of bytes.
  void Step(size_t incoming) TALUS_REQUIRES(mutex_);

  BlockCache* const primary_;
  BlockStore* const blocks_;
  // Also orders the calls of BlockStore::SetLoan.
  Mutex mutex_;
  bool loading_ TALUS_GUARDED_BY(mutex_) = false;
};

}  // namespace talus
