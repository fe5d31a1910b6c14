// The part of Talus's SecondaryCache that is the same in every RocksDB release.
// A subclass adds the methods whose signatures differ.

#pragma once

#include <rocksdb/secondary_cache.h>

#include <cstddef>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "adapters/tier/block_store.h"
#include "talus/tier_stats.h"

namespace talus {

// Open must succeed before any other call.
class SecondaryCacheBase : public ROCKSDB_NAMESPACE::SecondaryCache {
 public:
  using Slice = ROCKSDB_NAMESPACE::Slice;
  using Status = ROCKSDB_NAMESPACE::Status;
  using ResultHandle = ROCKSDB_NAMESPACE::SecondaryCacheResultHandle;

  // Names the class in RocksDB's LOG.
  static constexpr char kNameLine[] =
      "    secondary_name : TalusSecondaryCache\n";

  // May be called again, with other options, while the cache is unused. A
  // failure changes nothing. `snapshot` is a path, or empty.
  Status Open(const BlockStoreOptions& options, std::string snapshot = {});
  // Instead of Open: serves the blocks of `other`, which is open. The last
  // cache to let go of them saves the snapshot.
  void Share(const SecondaryCacheBase& other) { state_ = other.state_; }

  Status SaveSnapshot();
  // May throw std::bad_alloc.
  TierStats Stats() const;

  const char* Name() const override { return "TalusSecondaryCache"; }
  // Names the class and says whether the snapshot was loaded; a subclass adds
  // its options.
  std::string GetPrintableOptions() const override;

  bool SupportForceErase() const override { return true; }
  void Erase(const Slice& key) override;
  // Every handle is ready from the start.
  void WaitAll(std::vector<ResultHandle*> /*handles*/) override {}
  Status SetCapacity(size_t capacity) override;
  Status GetCapacity(size_t& capacity) override;

 protected:
  // Makes an object of a block. A failure or a null object is a miss.
  using Creator =
      std::function<Status(const FoundBlock&, void** object, size_t* charge)>;

  Status Offer(const Slice& key, const BlockSource& block, Demand demand);
  std::unique_ptr<ResultHandle> Find(const Slice& key, const Creator& create,
                                     bool erase, bool* kept);
  BlockStore& blocks() const;

 private:
  struct State;
  std::shared_ptr<State> state_;
};

}  // namespace talus
