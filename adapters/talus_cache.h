#pragma once

#include <rocksdb/advanced_cache.h>

#include <atomic>
#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <string_view>

#include "adapters/alias_keeper.h"
#include "adapters/tier/tier.h"

namespace talus {

// rocksdb::Cache on a BlockCache. Open must succeed before any other call.
class TalusCache : public ROCKSDB_NAMESPACE::Cache, private Disposer {
 public:
  using Slice = ROCKSDB_NAMESPACE::Slice;
  using Status = ROCKSDB_NAMESPACE::Status;
  using EntryVisitor =
      std::function<void(const Slice& key, ObjectPtr object, size_t charge,
                         const CacheItemHelper* helper)>;

  static const char* kClassName() { return "TalusCache"; }

  // The engine disposes of its entries through this object.
  ~TalusCache() override { Close(); }

  // May be called again, with other options, while the cache is unused. A
  // failure changes nothing.
  Status Open(const BlockCacheOptions& options, const TierOptions& tier = {});
  // Instead of Open: makes this an alias, which serves the entries of `root`.
  // The root is open and stays so, and evictions go to its callback. `self`
  // owns this object.
  void Share(std::shared_ptr<TalusCache> root, std::weak_ptr<TalusCache> self);
  // Once an alias has no users, lets its root go. An entry of the root may
  // still own the alias, and read the cache through it.
  void LeaveRoot() {
    // A root has other users, which read this.
    if (root_ != nullptr) root_.reset();
  }
  BlockCache& engine() const { return *engine_; }
  Status SaveSnapshot() { return tier_->SaveSnapshot(); }
  // May throw std::bad_alloc.
  TierStats GetTierStats() const;

  const char* Name() const override { return kClassName(); }

  Status Insert(const Slice& key, ObjectPtr object,
                const CacheItemHelper* helper, size_t charge,
                Handle** handle = nullptr, Priority priority = Priority::LOW
#if TALUS_ROCKSDB_AT_LEAST(8, 7, 0)
                ,
                const Slice& compressed = Slice(),
                ROCKSDB_NAMESPACE::CompressionType type =
                    ROCKSDB_NAMESPACE::kNoCompression
#endif
                ) override;
  Handle* CreateStandalone(const Slice& key, ObjectPtr object,
                           const CacheItemHelper* helper, size_t charge,
                           bool allow_uncharged) override;
  Handle* Lookup(const Slice& key, const CacheItemHelper* helper = nullptr,
                 CreateContext* context = nullptr,
                 Priority priority = Priority::LOW,
                 ROCKSDB_NAMESPACE::Statistics* stats = nullptr) override;
  void StartAsyncLookup(AsyncLookupHandle& lookup) override;
  void WaitAll(AsyncLookupHandle* lookups, size_t count) override;
  bool Ref(Handle* handle) override;
  bool Release(Handle* handle, bool erase_if_last_ref = false) override;
  bool Release(Handle* handle, bool useful, bool erase_if_last_ref) override;
  void Erase(const Slice& key) override;
  void EraseUnRefEntries() override;
  uint64_t NewId() override;

  ObjectPtr Value(Handle* handle) override;
  size_t GetUsage(Handle* handle) const override;
  size_t GetCharge(Handle* handle) const override;
  const CacheItemHelper* GetCacheItemHelper(Handle* handle) const override;

  void SetCapacity(size_t capacity) override;
  size_t GetCapacity() const override;
  void SetStrictCapacityLimit(bool strict_capacity_limit) override;
  bool HasStrictCapacityLimit() const override;
  size_t GetUsage() const override;
  size_t GetPinnedUsage() const override;
  size_t GetOccupancyCount() const override;
  size_t GetTableAddressCount() const override;
#if TALUS_ROCKSDB_AT_LEAST(8, 3, 0)
  uint32_t GetHashSeed() const override;
#endif
#if TALUS_ROCKSDB_AT_LEAST(8, 7, 2)
  Status GetSecondaryCacheCapacity(size_t& size) const override;
  Status GetSecondaryCachePinnedUsage(size_t& size) const override;
#endif
  // Saves the snapshot, since the caller may exit without a destructor.
  void DisownData() override;
  // The lower tier, and whether the snapshot was loaded; a subclass adds the
  // options.
  std::string GetPrintableOptions() const override;

  void ApplyToAllEntries(const EntryVisitor& visit,
                         const ApplyToAllEntriesOptions& options) override;
#if TALUS_ROCKSDB_AT_LEAST(9, 7, 0)
  void ApplyToHandle(Cache* cache, Handle* handle,
                     const EntryVisitor& visit) override;
#endif
  void ReportProblems(
      const std::shared_ptr<ROCKSDB_NAMESPACE::Logger>& log) const override;

 protected:
  // Before Open: makes this the allocator of blocks, in place of the heap's.
  void FixAllocator(
      std::shared_ptr<ROCKSDB_NAMESPACE::MemoryAllocator> allocator);
  // Loads the snapshot now and not at the first use. Returns the bytes taken.
  size_t LoadSnapshot();
  // Sets the capacity of Talus's own secondary tier. The cache must have one,
  // and `capacity` must be above zero.
  void SetSecondaryCapacity(size_t capacity) { tier_->SetCapacity(capacity); }
  // Saves the snapshot and frees the entries. No call may follow.
  void Close();

 private:
  // Lookup, for a cache with a tier.
  Handle* LookupInTiers(const Slice& key, const CacheItemHelper* helper,
                        CreateContext* context, Priority priority,
                        ROCKSDB_NAMESPACE::Statistics* stats);
  Handle* PromoteHit(const TierRequest& request, const TierHit& hit);
  // Inserts into the engine, and keeps the tier in step.
  InsertOutcome InsertItem(std::string_view key, const CacheItem& item,
                           PinHandle** pin);
  // InsertItem, for a pinned entry under a bookkeeping key. It handles the two
  // cases where RocksDB treats an alias and its root as different caches: a
  // charged blob cache's reservation, and the statistics collector, which keeps
  // a raw pointer to the alias.
  InsertOutcome InsertBookkeeping(std::string_view key, CacheItem item,
                                  PinHandle** pin);
  void Dispose(PinHandle* handle, Departure cause) override;
  void Visit(const Entry& entry, const EntryVisitor& visit) const;

  BlockCache* engine_ = nullptr;
  // Never null: a deleter may call a cache that is closing.
  Tier* tier_ = Tier::None();
  // Whether that is another than Tier::None(). If not, the hot paths skip it.
  bool tiered_ = false;
  // The engine and the tier belong to this cache, or else to the root.
  std::unique_ptr<BlockCache> own_engine_;
  std::unique_ptr<Tier> own_tier_;
  // These two are set in an alias.
  std::shared_ptr<TalusCache> root_;
  std::weak_ptr<TalusCache> self_;
  AliasKeeper aliases_;
  bool allocator_is_fixed_ = false;
  // Compaction asks for an id per block, so it has a line to itself.
  alignas(kCacheLine) std::atomic<uint64_t> last_id_{0};
  [[maybe_unused]] char padding_[kCacheLine - sizeof(uint64_t)] = {};
};

}  // namespace talus
