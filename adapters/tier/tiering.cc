#include "adapters/version.h"
#if !TALUS_ROCKSDB_LEGACY

#include <rocksdb/perf_context.h>
#include <rocksdb/perf_level.h>
#include <rocksdb/statistics.h>

#include <new>
#include <optional>
#include <utility>

#include "adapters/tier/secondary_cache_base.h"
#include "adapters/tier/tiering.h"
#include "engine/util/assert.h"

namespace talus {
namespace {

// The insert that this thread is making. To fit it in, the primary may evict
// the key's old value, which must not then pass to the secondary.
struct IncomingWrite {
  std::string_view key;
  const void* object = nullptr;
};
thread_local const IncomingWrite* incoming_write = nullptr;

const ItemHelper* ItemHelperOf(const Entry& entry) {
  return static_cast<const ItemHelper*>(entry.helper);
}

bool HoldsMovable(const Entry& entry) {
  return entry.value != nullptr && IsMovable(ItemHelperOf(entry));
}

std::optional<BlockSource> SourceOfEntry(const Entry& entry) {
  if (!HoldsMovable(entry)) return std::nullopt;
  return SourceOfObject(entry.value, ItemHelperOf(entry));
}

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

Tiering::Status Tiering::Create(const BlockCacheOptions& cache,
                                const TierOptions& tier, BlockCache* primary,
                                ROCKSDB_NAMESPACE::MemoryAllocator* allocator,
                                std::unique_ptr<Tiering>* tiering) {
  const bool foreign = tier.secondary_cache != nullptr;
  if (foreign && tier.secondary_capacity != 0) {
    return Status::InvalidArgument(
        "Talus: give either secondary_capacity or secondary_cache, not both");
  }
  if (!foreign && !tier.NeedsOwnTier()) return Status::OK();
  std::unique_ptr<Tiering> made(new Tiering(primary, allocator));
  if (foreign) {
    made->foreign_ = std::make_unique<ForeignTier>(tier.secondary_cache);
  }
  if (tier.NeedsOwnTier()) {
    Status status =
        OwnTier::Create(cache, tier, {primary, SourceOfEntry}, &made->own_);
    if (!status.ok()) return status;
  }
  *tiering = std::move(made);
  return Status::OK();
}

Tiering::Request Tiering::RequestOf(const Cache::AsyncLookupHandle& lookup) {
  return {lookup.key, lookup.helper, lookup.create_context, lookup.priority,
          lookup.stats};
}

Tiering::Cache::Handle* Tiering::Lookup(const ROCKSDB_NAMESPACE::Slice& key,
                                        const ItemHelper* helper,
                                        CreateContext* context,
                                        Cache::Priority priority,
                                        ROCKSDB_NAMESPACE::Statistics* stats) {
  if (!IsMovable(helper)) return nullptr;
  const Request request{key, helper, context, priority, stats};
  Cache::Handle* handle = FromOwnTier(request);
  return handle != nullptr ? handle : FromForeignTier(request);
}

// Talus's own tier is in memory, so only another's can leave a lookup pending.
void Tiering::StartLookup(Cache::AsyncLookupHandle* lookup) {
  TALUS_ASSERT(lookup->pending_handle == nullptr);
  if (!IsMovable(lookup->helper)) return;
  const Request request = RequestOf(*lookup);
  lookup->result_handle = FromOwnTier(request);
  if (lookup->result_handle != nullptr || foreign_ == nullptr) return;

  std::unique_ptr<ForeignLookup> started(new (std::nothrow) ForeignLookup(
      request.helper, request.context, allocator_));
  if (started == nullptr) return;
  foreign_->Start(request.key, /*wait=*/false, request.stats, started.get());
  if (started->IsReady()) {
    lookup->result_handle = Finish(request, started.get());
  } else {
    lookup->pending_handle = started.release();
    lookup->pending_cache = foreign_->cache();
  }
}

void Tiering::WaitAll(Cache::AsyncLookupHandle* lookups, size_t count) {
  if (foreign_ == nullptr) return;
  foreign_->WaitAll(lookups, count);
  for (size_t i = 0; i < count; ++i) {
    Cache::AsyncLookupHandle& lookup = lookups[i];
    if (!foreign_->Awaits(lookup)) continue;
    const std::unique_ptr<ForeignLookup> ready(static_cast<ForeignLookup*>(
        std::exchange(lookup.pending_handle, nullptr)));
    lookup.pending_cache = nullptr;
    lookup.result_handle = Finish(RequestOf(lookup), ready.get());
  }
}

Tiering::Cache::Handle* Tiering::FromOwnTier(const Request& request) {
  if (own_ == nullptr) return nullptr;
  const std::string_view key = request.key.ToStringView();
  BlockCache::Item item;
  {
    const std::optional<FoundBlock> found = own_->Find(key);
    if (!found) return nullptr;
    if (!CreateObject(*found, request.helper, request.context, allocator_,
                      &item.value, &item.charge)
             .ok() ||
        item.value == nullptr) {
      own_->Forget(key);
      return nullptr;
    }
  }
  CountCompressedHit(request.stats);
  item.has_copy = own_->KeepsCopy(key);
  bool cached = false;
  BlockCache::Handle* handle = Promote(request, item, &cached);
  if (cached) own_->Promoted(BlockCache::EntryOf(handle));
  return reinterpret_cast<Cache::Handle*>(handle);
}

Tiering::Cache::Handle* Tiering::FromForeignTier(const Request& request) {
  if (foreign_ == nullptr) return nullptr;
  ForeignLookup lookup(request.helper, request.context, allocator_);
  foreign_->Start(request.key, /*wait=*/true, request.stats, &lookup);
  return Finish(request, &lookup);
}

Tiering::Cache::Handle* Tiering::Finish(const Request& request,
                                        ForeignLookup* lookup) {
  BlockCache::Item item;
  item.value = foreign_->Finish(request.key.ToStringView(), lookup);
  if (item.value == nullptr) return nullptr;
  item.charge = lookup->Size();
  item.has_copy = lookup->kept();
  if (lookup->block() != nullptr) {
    BlockCache::NoteBlock(primary_->heap().get(), lookup->block());
  }
  bool cached = false;
  BlockCache::Handle* handle = Promote(request, item, &cached);
  // The secondary has given it up, and the primary will not keep it.
  if (handle != nullptr && !cached && !item.has_copy) {
    Demote(BlockCache::EntryOf(handle), /*was_hit=*/true);
  }
  return reinterpret_cast<Cache::Handle*>(handle);
}

// Takes the object. `cached` says whether it outlasts the handle.
BlockCache::Handle* Tiering::Promote(const Request& request,
                                     BlockCache::Item item, bool* cached) {
  const std::string_view key = request.key.ToStringView();
  TALUS_ASSERT(item.value != nullptr && IsMovable(request.helper));
  item.helper = request.helper;
  item.kind = static_cast<size_t>(request.helper->role);
  item.priority = static_cast<Priority>(request.priority);
  MakeRoom(item.charge);
  BlockCache::Handle* handle = nullptr;
  primary_->Insert(key, item, &handle);
  *cached = handle != nullptr && Outlasts(handle);
  if (handle == nullptr) {
    // The strict limit refuses it, and a read from the file would fare no
    // better.
    item.has_copy = false;
    handle = primary_->CreateStandalone(key, item, /*allow_uncharged=*/true);
  }
  if (handle != nullptr) {
    CountPromotion(request.helper->role, *cached, request.stats);
  } else if (request.helper->del_cb != nullptr) {
    request.helper->del_cb(item.value, allocator_);
  }
  return handle;
}

BlockCache::Outcome Tiering::Insert(std::string_view key,
                                    const BlockCache::Item& item,
                                    BlockCache::Handle** handle) {
  if (!item.placeholder) {
    if (own_ != nullptr) own_->Forget(key);
    if (foreign_ != nullptr) foreign_->Forget(key);
  }
  MakeRoom(item.charge);
  const IncomingWrite write{key, item.value};
  const IncomingWrite* outer = std::exchange(incoming_write, &write);
  const BlockCache::Outcome outcome = primary_->Insert(key, item, handle);
  incoming_write = outer;
  if (item.placeholder) return outcome;

  if (handle != nullptr && *handle != nullptr && !Outlasts(*handle)) {
    Demote(BlockCache::EntryOf(*handle), /*was_hit=*/false);
  } else if (own_ != nullptr) {
    own_->Inserted(key, item.charge);
  }
  return outcome;
}

// False if the entry is too large for the primary, or pins fill that. Its
// release then frees it without an eviction.
bool Tiering::Outlasts(BlockCache::Handle* handle) const {
  return !BlockCache::EntryOf(handle).guest() && !primary_->over_capacity();
}

void Tiering::Erase(std::string_view key) {
  if (own_ != nullptr) own_->Forget(key);
  if (foreign_ != nullptr) foreign_->Erase(key);
}

void Tiering::Departing(const Entry& entry, BlockCache::Cause cause) {
  if (cause == BlockCache::Cause::kErased) {
    // The copy goes too, unless the entry left only for want of room.
    if (entry.has_copy() && !entry.guest() && foreign_ == nullptr &&
        primary_->usage() + entry.weight() <= primary_->capacity()) {
      own_->Forget(entry.key());
    }
  } else if (incoming_write == nullptr || incoming_write->key != entry.key() ||
             incoming_write->object == entry.value) {
    Demote(entry, cause == BlockCache::Cause::kEvictedAfterHit);
  }
}

void Tiering::Demote(const Entry& entry, bool was_hit) {
  // Blocks are demoted to one tier only.
  TALUS_ASSERT(foreign_ == nullptr || own_ == nullptr || !own_->is_secondary());
  if (foreign_ == nullptr) {
    own_->Demote(entry, was_hit);
  } else if (HoldsMovable(entry) && !entry.has_copy()) {
    foreign_->Demote(entry.key(), entry.value, ItemHelperOf(entry), was_hit);
  }
}

Tiering::Status Tiering::GetSecondaryCapacity(size_t* capacity) const {
  if (foreign_ != nullptr) return foreign_->cache()->GetCapacity(*capacity);
  if (!own_->is_secondary()) return Status::NotSupported();
  *capacity = own_->capacity();
  return Status::OK();
}

TierStats Tiering::Stats() const {
  TierStats stats;
  if (own_ != nullptr) own_->AddStats(&stats);
  if (foreign_ != nullptr) stats.secondary = foreign_->Stats();
  return stats;
}

std::string Tiering::Describe() const {
  std::string text = own_ != nullptr ? own_->restart().Describe() : "";
  if (foreign_ != nullptr) {
    text += std::string("  secondary_cache: ") + foreign_->cache()->Name() +
            "\n" + foreign_->cache()->GetPrintableOptions();
  } else if (own_->is_secondary()) {
    text += std::string("    secondary_name : ") +
            SecondaryCacheBase::kClassName() + "\n";
  }
  return text;
}

}  // namespace talus

#endif  // !TALUS_ROCKSDB_LEGACY
