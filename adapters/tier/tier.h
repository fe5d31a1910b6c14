// Whatever stands behind a Talus primary, on RocksDB 8.1 and later.
//
// Blocks flow down: the primary tells its tier of each object that leaves, and
// a tier passes on to the one below whatever it does not handle. No tier
// inserts into the primary or erases from it. A lookup only returns an object,
// which the primary then promotes. A hit in the primary calls no tier.

#pragma once

#include <memory>
#include <string>

#include "adapters/tier/item_helper.h"
#include "adapters/tier/tier_options.h"
#include "adapters/tier/warm_restart.h"

namespace talus {

class Tier;

// A key, and how to make its object.
using TierRequest = ROCKSDB_NAMESPACE::Cache::AsyncLookupHandle;

struct TierHit {
  void* object = nullptr;  // Null on a miss. It is now the caller's.
  size_t charge = 0;
  bool kept = false;  // The tier keeps its copy: see CacheItem::has_copy.
  Tier* source = nullptr;
};

// Whether a charge is so large that the policy may turn it away.
inline bool MayBeRefused(const BlockCache& primary, size_t charge) {
  return charge > primary.capacity() / kLargeEntryPart;
}

// By itself it is the bottom of a stack, and holds nothing. Thread-safe. Only
// Open, AddStats and Describe may throw, and only std::bad_alloc.
class Tier {
 public:
  using Status = ROCKSDB_NAMESPACE::Status;

  // Makes the stack that the options ask for. The primary and its allocator
  // must outlive it.
  static Status Open(const BlockCacheOptions& cache, const TierOptions& options,
                     BlockCache* primary,
                     ROCKSDB_NAMESPACE::MemoryAllocator* allocator,
                     std::unique_ptr<Tier>* top);
  // An empty tier that is never destroyed.
  static Tier* None();
  virtual ~Tier() = default;

  // Follows a miss in the primary, if the helper IsMovable. Without `wait` it
  // may leave the request pending, for WaitAll and then Finish.
  virtual TierHit Lookup(TierRequest* /*request*/, bool /*wait*/) { return {}; }
  virtual void WaitAll(TierRequest* /*requests*/, size_t /*count*/) {}
  // A miss unless the request was pending.
  virtual TierHit Finish(TierRequest* /*request*/) { return {}; }
  // Tells a hit's source that it has become this pinned entry. Unless `cached`,
  // the entry goes when it is released.
  virtual void Promoted(const TierHit&, const Entry&, bool /*cached*/) {}

  // These two enclose an insert into the primary, so that no tier keeps an
  // older value of the key.
  virtual void WillWrite(std::string_view /*key*/) {}
  virtual void Wrote(std::string_view /*key*/, size_t /*charge*/) {}
  virtual void Erase(std::string_view /*key*/) {}
  // An object leaves the primary, or finds no room in it, and is still whole.
  virtual void Departing(const Entry&, Departure) {}

  // A tier may borrow capacity that the primary does not use. See Loan. No room
  // is made for a charge that MayBeRefused: Repay follows if it is not.
  virtual void MakeRoom(size_t /*bytes*/) {}
  virtual void Repay(size_t /*bytes*/) {}
  // What the `compressed` option uses of the primary's capacity.
  virtual size_t CompressedUsage() const { return 0; }

  // The capacity of the secondary cache. Only Talus's own can be set, and not
  // to 0.
  virtual Status GetCapacity(size_t*) const { return Status::NotSupported(); }
  virtual void SetCapacity(size_t /*capacity*/) {}

  // See WarmRestart.
  virtual void LoadSnapshot() {}
  virtual Status SaveSnapshot() { return WarmRestart::NoSnapshot(); }
  virtual void SaveAtShutdown() {}

  virtual void AddStats(TierStats* /*stats*/) {}
  // Lines for RocksDB's LOG.
  virtual std::string Describe() { return {}; }
};

}  // namespace talus
