#include "adapters/version.h"
#if !TALUS_ROCKSDB_LEGACY

#include <rocksdb/perf_context.h>
#include <rocksdb/perf_level.h>

#include "adapters/tier/promotion.h"

namespace talus {
namespace {

// As RocksDB's own tiering counts a hit.
void CountPromotion(ROCKSDB_NAMESPACE::CacheEntryRole role, bool cached,
                    ROCKSDB_NAMESPACE::Statistics* stats) {
  using Role = ROCKSDB_NAMESPACE::CacheEntryRole;
  if (stats != nullptr) {
    stats->recordTick(ROCKSDB_NAMESPACE::SECONDARY_CACHE_HITS);
    if (role == Role::kDataBlock) {
      stats->recordTick(ROCKSDB_NAMESPACE::SECONDARY_CACHE_DATA_HITS);
    } else if (role == Role::kIndexBlock) {
      stats->recordTick(ROCKSDB_NAMESPACE::SECONDARY_CACHE_INDEX_HITS);
    } else if (role == Role::kFilterBlock) {
      stats->recordTick(ROCKSDB_NAMESPACE::SECONDARY_CACHE_FILTER_HITS);
    }
  }
  if (ROCKSDB_NAMESPACE::GetPerfLevel() >= ROCKSDB_NAMESPACE::kEnableCount) {
    auto* perf = ROCKSDB_NAMESPACE::get_perf_context();
    ++perf->secondary_cache_hit_count;
    ++(cached ? perf->block_cache_real_handle_count
              : perf->block_cache_standalone_handle_count);
  }
}

}  // namespace

PinHandle* Promote(const TierRequest& request, const TierHit& hit, Tier* top,
                   BlockCache* primary,
                   ROCKSDB_NAMESPACE::MemoryAllocator* allocator) {
  if (hit.object == nullptr) return nullptr;
  const std::string_view key = request.key.ToStringView();
  const ItemHelper* helper = request.helper;
  CacheItem item{hit.object, helper, hit.charge,
                 static_cast<size_t>(helper->role)};
  item.priority = static_cast<Priority>(request.priority);
  item.has_copy = hit.kept;
  item.prefetch = IsSearched(helper);
  top->MakeRoom(item.charge);
  PinHandle* handle = nullptr;
  primary->Insert(key, item, &handle);
  const bool cached = handle != nullptr && Outlasts(*primary, handle);
  if (handle == nullptr) {
    // The strict limit refuses it, and a read from the file would fare no
    // better.
    item.has_copy = false;
    handle = primary->CreateStandalone(key, item, /*allow_uncharged=*/true);
  }
  if (handle != nullptr) {
    CountPromotion(helper->role, cached, request.stats);
    hit.source->Promoted(hit, EntryOf(handle), cached);
  } else if (helper->del_cb != nullptr) {
    helper->del_cb(hit.object, allocator);
  }
  return handle;
}

}  // namespace talus

#endif  // !TALUS_ROCKSDB_LEGACY
