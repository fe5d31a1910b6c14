// Anyone's SecondaryCache behind the Talus primary, on RocksDB 8.1 and later.

#pragma once

#include <rocksdb/secondary_cache.h>

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <string_view>
#include <utility>

#include "adapters/tier/item_helper.h"
#include "engine/util/compiler.h"
#include "engine/util/relaxed.h"
#include "talus/tier_stats.h"

namespace talus {

// One lookup in a SecondaryCache. That would create the object with an
// allocator of its own, so it gets a stand-in for the helper and the context,
// which passes the primary's instead. It must stay in place until it is ready.
class ForeignLookup final
    : public ROCKSDB_NAMESPACE::SecondaryCacheResultHandle,
      private CreateContext {
 public:
  ForeignLookup(const ItemHelper* helper, CreateContext* context,
                ROCKSDB_NAMESPACE::MemoryAllocator* allocator);

  bool IsReady() override { return result_ == nullptr || result_->IsReady(); }
  void Wait() override {
    if (result_ != nullptr) result_->Wait();
  }
  void* Value() override {
    return result_ != nullptr ? result_->Value() : nullptr;
  }
  size_t Size() override { return result_->Size(); }

  // Whether the secondary still has the block.
  bool kept() const { return kept_; }
  // The object's bytes in the primary's heap, or null.
  const void* block() const { return block_; }

 private:
  friend class ForeignTier;

  template <typename... Form>
  static ROCKSDB_NAMESPACE::Status Create(
      const ROCKSDB_NAMESPACE::Slice& bytes, Form... form,
      CreateContext* context, ROCKSDB_NAMESPACE::MemoryAllocator* allocator,
      void** object, size_t* charge);

  const ItemHelper* const helper_;
  CreateContext* const context_;
  ROCKSDB_NAMESPACE::MemoryAllocator* const allocator_;
  ItemHelper stand_in_;
  std::unique_ptr<SecondaryCacheResultHandle> result_;
  const void* block_ = nullptr;
  bool kept_ = false;
};

// Thread-safe, and throws nothing that the secondary does not.
class ForeignTier {
 public:
  using Slice = ROCKSDB_NAMESPACE::Slice;
  using AsyncLookup = ROCKSDB_NAMESPACE::Cache::AsyncLookupHandle;

  explicit ForeignTier(std::shared_ptr<ROCKSDB_NAMESPACE::SecondaryCache> cache)
      : cache_(std::move(cache)) {}

  // `key` must outlive the lookup.
  void Start(const Slice& key, bool wait, ROCKSDB_NAMESPACE::Statistics* stats,
             ForeignLookup* lookup);
  // Makes ready those that are pending on this tier, whose pending_handle is a
  // ForeignLookup.
  void WaitAll(AsyncLookup* lookups, size_t count);
  bool Awaits(const AsyncLookup& lookup) const {
    return lookup.pending_handle != nullptr &&
           lookup.pending_cache == cache_.get();
  }
  // Ends a lookup that is ready. Null on a miss.
  void* Finish(std::string_view key, ForeignLookup* lookup);

  void Demote(std::string_view key, void* object, const ItemHelper* helper,
              bool was_hit);
  // Before a write of the key.
  void Forget(std::string_view key);
  void Erase(std::string_view key) { cache_->Erase(key); }

  ROCKSDB_NAMESPACE::SecondaryCache* cache() const { return cache_.get(); }
  SecondaryStats Stats() const;

 private:
  Relaxed<uint64_t>& AbsenceOf(uint64_t hash) {
    return absent_[hash % absent_.size()];
  }

  const std::shared_ptr<ROCKSDB_NAMESPACE::SecondaryCache> cache_;
  // The hashes of keys that the secondary has just missed. The insert that
  // follows a miss then needs no Erase, which can be slow, and would wipe what
  // the secondary remembers for its admission policy.
  alignas(kCacheLine) std::array<Relaxed<uint64_t>, 2048> absent_;
  std::atomic<uint64_t> hits_{0};
  std::atomic<uint64_t> misses_{0};
  std::atomic<uint64_t> inserts_{0};
};

}  // namespace talus
