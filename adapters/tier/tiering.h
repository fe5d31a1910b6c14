// Moves blocks between a Talus primary and what stands behind it, on RocksDB
// 8.1 and later. The primary calls it on misses, writes and evictions only.

#pragma once

#include <rocksdb/advanced_cache.h>

#include <cstddef>
#include <memory>
#include <string>
#include <string_view>

#include "adapters/tier/foreign_tier.h"
#include "adapters/tier/item_helper.h"
#include "adapters/tier/own_tier.h"
#include "adapters/tier/tier_options.h"
#include "engine/cache/block_cache.h"
#include "talus/tier_stats.h"

namespace talus {

// Thread-safe. Only Create, Stats and Describe may throw, and only
// std::bad_alloc.
class Tiering {
 public:
  using Cache = ROCKSDB_NAMESPACE::Cache;
  using Status = ROCKSDB_NAMESPACE::Status;

  // Leaves `tiering` null if the options ask for nothing. The primary and its
  // allocator must outlive it.
  static Status Create(const BlockCacheOptions& cache, const TierOptions& tier,
                       BlockCache* primary,
                       ROCKSDB_NAMESPACE::MemoryAllocator* allocator,
                       std::unique_ptr<Tiering>* tiering);

  // These two follow a miss in the primary.
  Cache::Handle* Lookup(const ROCKSDB_NAMESPACE::Slice& key,
                        const ItemHelper* helper, CreateContext* context,
                        Cache::Priority priority,
                        ROCKSDB_NAMESPACE::Statistics* stats);
  void StartLookup(Cache::AsyncLookupHandle* lookup);
  void WaitAll(Cache::AsyncLookupHandle* lookups, size_t count);

  // In place of the primary's Insert.
  BlockCache::Outcome Insert(std::string_view key, const BlockCache::Item& item,
                             BlockCache::Handle** handle);
  // Follows the primary's Erase.
  void Erase(std::string_view key);
  // Before the object is deleted.
  void Departing(const Entry& entry, BlockCache::Cause cause);

  // Null without a snapshot or a secondary of Talus's own.
  WarmRestart* restart() const {
    return own_ != nullptr ? &own_->restart() : nullptr;
  }
  // Precedes the primary's growth by `bytes`. See Loan::MakeRoom.
  void MakeRoom(size_t bytes) {
    if (own_ != nullptr) own_->restart().loan().MakeRoom(bytes);
  }
  // Follows a change of the primary's capacity.
  void CapacityChanged() {
    if (own_ != nullptr) own_->restart().loan().Repay(0);
  }
  Status GetSecondaryCapacity(size_t* capacity) const;
  // Resizes Talus's own secondary, if there is one. `bytes` is above 0.
  void SetSecondaryCapacity(size_t bytes) {
    if (own_ != nullptr) own_->SetCapacity(bytes);
  }
  TierStats Stats() const;
  // Lines for RocksDB's LOG.
  std::string Describe() const;

 private:
  // What a lookup asks for.
  struct Request {
    const ROCKSDB_NAMESPACE::Slice& key;
    const ItemHelper* helper;
    CreateContext* context;
    Cache::Priority priority;
    ROCKSDB_NAMESPACE::Statistics* stats;
  };

  Tiering(BlockCache* primary, ROCKSDB_NAMESPACE::MemoryAllocator* allocator)
      : primary_(primary), allocator_(allocator) {}

  static Request RequestOf(const Cache::AsyncLookupHandle& lookup);
  Cache::Handle* FromOwnTier(const Request& request);
  Cache::Handle* FromForeignTier(const Request& request);
  Cache::Handle* Finish(const Request& request, ForeignLookup* lookup);
  BlockCache::Handle* Promote(const Request& request, BlockCache::Item item,
                              bool* cached);
  bool Outlasts(BlockCache::Handle* handle) const;
  void Demote(const Entry& entry, bool was_hit);

  BlockCache* const primary_;
  ROCKSDB_NAMESPACE::MemoryAllocator* const allocator_;
  // With both, the first holds only a snapshot's blocks.
  std::unique_ptr<OwnTier> own_;
  std::unique_ptr<ForeignTier> foreign_;
};

}  // namespace talus
