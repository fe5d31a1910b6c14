// Talus's Cache for RocksDB 7.8 and 7.9. It has no tier behind it.

#pragma once

#include "adapters/version.h"
#if TALUS_ROCKSDB_LEGACY

#include <rocksdb/cache.h>

#include <atomic>
#include <cstdint>
#include <functional>
#include <memory>

#include "adapters/engine_bridge.h"
#include "adapters/tier/tier_options.h"
#include "engine/cache/block_cache.h"
#include "talus/tier_stats.h"

namespace talus {

// An entry's `helper` is its deleter. Open must succeed, once, before any other
// call: these releases have no registry of caches, which would open it again
// with further options.
class TalusCache : public ROCKSDB_NAMESPACE::Cache, private Disposer {
 public:
  using Slice = ROCKSDB_NAMESPACE::Slice;
  using Status = ROCKSDB_NAMESPACE::Status;
  using Statistics = ROCKSDB_NAMESPACE::Statistics;
  using EntryVisitor = std::function<void(const Slice& key, void* object,
                                          size_t charge, DeleterFn deleter)>;

  TalusCache();
  // The engine disposes of its entries through this object.
  ~TalusCache() override { engine_.reset(); }

  Status Open(const BlockCacheOptions& options, const TierOptions& tier = {});
  BlockCache& engine() const { return *engine_; }
  Status SaveSnapshot();
  TierStats GetTierStats() const { return {}; }

  const char* Name() const override { return "TalusCache"; }

  using Cache::Insert;
  Status Insert(const Slice& key, void* object, size_t charge,
                DeleterFn deleter, Handle** handle = nullptr,
                Priority priority = Priority::LOW) override;
  Handle* Lookup(const Slice& key, Statistics* stats = nullptr) override;
  Handle* Lookup(const Slice& key, const CacheItemHelper* helper,
                 const CreateCallback& create, Priority priority, bool wait,
                 Statistics* stats = nullptr) override;
  bool Ref(Handle* handle) override {
    AddHolder(ToEngine(handle));
    return true;
  }
  using Cache::Release;
  bool Release(Handle* handle, bool erase_if_last_ref = false) override {
    return engine_->Release(ToEngine(handle), erase_if_last_ref);
  }
  void Erase(const Slice& key) override { engine_->Erase(KeyView(key)); }
  void EraseUnRefEntries() override { engine_->EraseUnpinned(); }
  uint64_t NewId() override {
    return last_id_.fetch_add(1, std::memory_order_relaxed) + 1;
  }

  void* Value(Handle* handle) override { return EntryBehind(handle).value; }
  size_t GetUsage(Handle* handle) const override {
    return EntryBehind(handle).weight();
  }
  size_t GetCharge(Handle* handle) const override {
    return engine_->ChargeOf(EntryBehind(handle));
  }
  DeleterFn GetDeleter(Handle* handle) const override;

  void SetCapacity(size_t capacity) override { engine_->SetCapacity(capacity); }
  size_t GetCapacity() const override { return engine_->capacity(); }
  void SetStrictCapacityLimit(bool on) override { engine_->set_strict(on); }
  bool HasStrictCapacityLimit() const override { return engine_->strict(); }
  size_t GetUsage() const override { return engine_->usage(); }
  size_t GetPinnedUsage() const override { return engine_->PinnedUsage(); }
  size_t GetOccupancyCount() const override { return engine_->entries(); }
  size_t GetTableAddressCount() const override {
    return engine_->index_slots();
  }

  void ApplyToAllEntries(const EntryVisitor& visit,
                         const ApplyToAllEntriesOptions& options) override;
  // An override from 7.9; 7.8 never calls it.
  virtual void ReportProblems(
      const std::shared_ptr<ROCKSDB_NAMESPACE::Logger>& log) const;

 private:
  void Dispose(PinHandle* handle, Departure cause) override;

  std::unique_ptr<BlockCache> engine_;
  // Compaction asks for an id per block, so it has a line to itself.
  alignas(kCacheLine) std::atomic<uint64_t> last_id_{0};
  [[maybe_unused]] char padding_[kCacheLine - sizeof(uint64_t)] = {};
};

}  // namespace talus

#endif  // TALUS_ROCKSDB_LEGACY
