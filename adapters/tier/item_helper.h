// Between blocks and objects, through the CacheItemHelper of RocksDB 8.1 and
// later.

#pragma once

#include <rocksdb/advanced_cache.h>
#include <rocksdb/statistics.h>

#include <optional>

#include "adapters/block_key.h"
#include "adapters/tier/block_store.h"
#include "adapters/version.h"
#include "engine/index/entry.h"

namespace talus {

using ItemHelper = ROCKSDB_NAMESPACE::Cache::CacheItemHelper;
using CreateContext = ROCKSDB_NAMESPACE::Cache::CreateContext;

// Whether objects with this helper can move between tiers.
inline bool IsMovable(const ItemHelper* helper) {
  return helper != nullptr && helper->IsSecondaryCacheCompatible();
}

inline BlockSource SourceOfObject(void* object, const ItemHelper* helper) {
  TALUS_ASSERT(object != nullptr && IsMovable(helper));
  return {helper->size_cb(object),
          [object, helper](char* out, size_t size) {
            return helper->saveto_cb(object, 0, size, out);
          },
          {IsTableBlock(helper->role)}};
}

// Whether a hit should prefetch the object's block. Of an index or a filter,
// a reader wants a few lines that only it knows.
inline bool IsSearched(const ItemHelper* helper) {
  return helper != nullptr &&
         helper->role == ROCKSDB_NAMESPACE::CacheEntryRole::kDataBlock;
}

inline const ItemHelper* HelperOf(const Entry& entry) {
  return static_cast<const ItemHelper*>(entry.helper());
}
inline bool HoldsMovable(const Entry& entry) {
  return entry.value != nullptr && IsMovable(HelperOf(entry));
}
// Empty if the entry's object cannot be written out.
inline std::optional<BlockSource> SourceOf(const Entry& entry) {
  if (!HoldsMovable(entry)) return std::nullopt;
  return SourceOfObject(entry.value, HelperOf(entry));
}

inline ROCKSDB_NAMESPACE::Status CreateObject(
    const FoundBlock& block, const ItemHelper* helper, CreateContext* context,
    ROCKSDB_NAMESPACE::MemoryAllocator* allocator, void** object,
    size_t* charge) {
#if TALUS_ROCKSDB_AT_LEAST(8, 7, 0)
  return helper->create_cb(
      block.slice(),
      static_cast<ROCKSDB_NAMESPACE::CompressionType>(block.form.type),
      static_cast<ROCKSDB_NAMESPACE::CacheTier>(block.form.source), context,
      allocator, object, charge);
#else
  // Such a block came from a later release's snapshot.
  if (block.form.type != 0) return ROCKSDB_NAMESPACE::Status::NotSupported();
  return helper->create_cb(block.slice(), context, allocator, object, charge);
#endif
}

inline void CountCompressedHit(
    [[maybe_unused]] ROCKSDB_NAMESPACE::Statistics* stats) {
#if TALUS_ROCKSDB_AT_LEAST(8, 10, 0)
  if (stats != nullptr) {
    stats->recordTick(ROCKSDB_NAMESPACE::COMPRESSED_SECONDARY_CACHE_HITS);
  }
#endif
}

}  // namespace talus
