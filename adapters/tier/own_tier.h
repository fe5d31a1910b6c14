// Talus's own store behind its primary: the secondary tier, the place where a
// snapshot's blocks wait, or both. It suits every RocksDB release, since the
// caller turns blocks into objects.
//
// The store never holds an older value of a key than the primary does, provided
// that Forget precedes each write of the key, and that no lookup or eviction of
// the key overlaps the write.

#pragma once

#include <rocksdb/status.h>

#include <cstddef>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "adapters/tier/block_store.h"
#include "adapters/tier/copy_queue.h"
#include "adapters/tier/tier_options.h"
#include "adapters/tier/warm_restart.h"
#include "engine/cache/block_cache.h"

namespace talus {

// Thread-safe. Only Create and AddStats may throw, and only std::bad_alloc.
class OwnTier {
 public:
  using Status = ROCKSDB_NAMESPACE::Status;

  // The store takes its policy and memory options from `cache`.
  static Status Create(const BlockCacheOptions& cache, const TierOptions& tier,
                       const PrimaryTier& primary,
                       std::unique_ptr<OwnTier>* own);

  std::optional<FoundBlock> Find(std::string_view key);
  // Whether a block promoted now should get Item::has_copy.
  bool KeepsCopy(std::string_view key) const;
  // The block has entered the primary.
  void Promoted(const Entry& entry);
  // A block has entered the primary from elsewhere.
  void Inserted(std::string_view key, size_t weight);
  // The block is leaving the primary, or was refused by it.
  void Demote(const Entry& entry, bool was_hit);
  void Forget(std::string_view key);

  WarmRestart& restart() { return restart_; }
  bool is_secondary() const { return blocks_->capacity() != 0; }
  size_t capacity() const { return blocks_->capacity(); }
  // Does nothing unless is_secondary(), which never changes.
  void SetCapacity(size_t capacity);
  void AddStats(TierStats* stats);

 private:
  OwnTier(std::unique_ptr<BlockStore> blocks, std::string snapshot,
          const PrimaryTier& primary);

  bool InService() const { return is_secondary() || blocks_->loan() != 0; }

  const std::unique_ptr<BlockStore> blocks_;
  const PrimaryTier primary_;
  WarmRestart restart_;
  CopyQueue copies_;
};

}  // namespace talus
