#include "adapters/version.h"
#if !TALUS_ROCKSDB_LEGACY

#include <vector>

#include "adapters/block_allocator.h"
#include "adapters/engine_bridge.h"
#include "adapters/talus_cache.h"
#include "adapters/tier/promotion.h"

namespace talus {
namespace {

using ROCKSDB_NAMESPACE::Cache;
using ROCKSDB_NAMESPACE::CacheEntryRole;

static_assert(ROCKSDB_NAMESPACE::kNumCacheEntryRoles <= kEntryKinds);

size_t KindOf(const Cache::CacheItemHelper* helper) {
  return static_cast<size_t>(helper != nullptr ? helper->role
                                               : CacheEntryRole::kMisc);
}

// The cache whose usage this thread read last.
thread_local struct {
  const TalusCache* object = nullptr;
  const BlockCache* engine = nullptr;
} last_measured;

bool ServesBlobs(const BlockCache& engine) {
  try {
    const BlockCacheStats::Counters blobs =
        engine.Stats().kinds[static_cast<size_t>(CacheEntryRole::kBlobValue)];
    return blobs.misses + blobs.inserts != 0;
  } catch (const std::bad_alloc&) {
    return true;
  }
}

}  // namespace

void TalusCache::Close() {
  if (own_tier_ != nullptr) own_tier_->SaveAtShutdown();
  tiered_ = false;
  tier_ = Tier::None();
  own_tier_.reset();
  own_engine_.reset();
}

TalusCache::Status TalusCache::Open(const BlockCacheOptions& options,
                                    const TierOptions& tier) {
  TALUS_ASSERT(root_ == nullptr);
  try {
    std::string error;
    std::unique_ptr<BlockCache> engine = CreateEngine(options, this, &error);
    if (engine == nullptr) return Status::InvalidArgument("Talus", error);
    auto blocks = std::make_shared<BlockAllocator>();
    blocks->Attach(engine->heap());
    auto allocator = allocator_is_fixed_ ? memory_allocator_ : blocks;
    std::unique_ptr<Tier> top;
    Status status =
        Tier::Open(options, tier, engine.get(), allocator.get(), &top);
    if (!status.ok()) return status;
    Close();
    own_engine_ = std::move(engine);
    own_tier_ = std::move(top);
    tiered_ = tier.NeedsOwnTier() || tier.secondary_cache != nullptr;
    if (tiered_) tier_ = own_tier_.get();
    engine_ = own_engine_.get();
    // An allocator from FixAllocator may be in use already, so it stays.
    if (!allocator_is_fixed_) memory_allocator_ = std::move(allocator);
    return Status::OK();
  } catch (const std::bad_alloc&) {
    return Status::MemoryLimit("Talus: the system has no memory for a cache");
  }
}

void TalusCache::FixAllocator(
    std::shared_ptr<ROCKSDB_NAMESPACE::MemoryAllocator> allocator) {
  TALUS_ASSERT(engine_ == nullptr);
  memory_allocator_ = std::move(allocator);
  allocator_is_fixed_ = true;
}

size_t TalusCache::LoadSnapshot() {
  tier_->LoadSnapshot();
  try {
    return GetTierStats().snapshot.value_or(SnapshotStats()).waiting_bytes;
  } catch (const std::bad_alloc&) {
    return 0;
  }
}

void TalusCache::Share(std::shared_ptr<TalusCache> root,
                       std::weak_ptr<TalusCache> self) {
  TALUS_ASSERT(root->own_engine_ != nullptr && self.lock().get() == this);
  Close();
  self_ = std::move(self);
  root_ = std::move(root);
  engine_ = root_->engine_;
  tier_ = root_->tier_;
  tiered_ = root_->tiered_;
  memory_allocator_ = root_->memory_allocator_;
}

TalusCache::Status TalusCache::Insert(
    const Slice& key, ObjectPtr object, const CacheItemHelper* helper,
    size_t charge, Handle** handle, Priority priority
#if TALUS_ROCKSDB_AT_LEAST(8, 7, 0)
    ,
    const Slice& /*compressed*/, ROCKSDB_NAMESPACE::CompressionType /*type*/
#endif
) {
  CacheItem item{object, helper, charge, KindOf(helper), ToEngine(priority)};
  item.prefetch = IsSearched(helper);
  if (handle == nullptr) {
    return InsertStatus(InsertItem(KeyView(key), item, nullptr), charge);
  }
  PinHandle* pin = nullptr;
  const InsertOutcome outcome =
      IsBookkeepingKey(KeyView(key))
          ? InsertBookkeeping(KeyView(key), item, &pin)
          : InsertItem(KeyView(key), item, &pin);
  *handle = FromEngine(pin);
  return InsertStatus(outcome, charge);
}

InsertOutcome TalusCache::InsertItem(std::string_view key,
                                     const CacheItem& item, PinHandle** pin) {
  if (!tiered_) return engine_->Insert(key, item, pin);
  if (!item.placeholder) tier_->WillWrite(key);
  tier_->MakeRoom(item.charge);
  const InsertOutcome outcome = engine_->Insert(key, item, pin);
  if (!item.placeholder && pin != nullptr && *pin != nullptr &&
      !Outlasts(*engine_, *pin)) {
    // Its release will free it without an eviction.
    tier_->Departing(EntryOf(*pin), Departure::kEvicted);
    return outcome;
  }
  if (MayBeRefused(*engine_, item.charge)) tier_->Repay(0);
  if (!item.placeholder) tier_->Wrote(key, item.charge);
  return outcome;
}

InsertOutcome TalusCache::InsertBookkeeping(std::string_view key,
                                            CacheItem item, PinHandle** pin) {
  item.placeholder = item.value == nullptr;
  // A charged blob cache reads its usage and at once reserves that much in the
  // block cache. If the two are one, the blobs are charged already, and each
  // reservation would call for a larger one.
  if (item.kind == static_cast<size_t>(CacheEntryRole::kBlobCache) &&
      last_measured.engine == engine_ && last_measured.object != this &&
      ServesBlobs(*engine_)) {
    item.charge = 0;
  }
  if (item.placeholder || root_ == nullptr) return InsertItem(key, item, pin);
  try {
    root_->aliases_.Keep(item.value, self_.lock());
  } catch (const std::bad_alloc&) {
    return InsertOutcome::kNoMemory;
  }
  const InsertOutcome outcome = InsertItem(key, item, pin);
  if (*pin == nullptr) root_->aliases_.Drop(item.value);
  return outcome;
}

Cache::Handle* TalusCache::CreateStandalone(const Slice& key, ObjectPtr object,
                                            const CacheItemHelper* helper,
                                            size_t charge,
                                            bool allow_uncharged) {
  tier_->MakeRoom(charge);
  return FromEngine(engine_->CreateStandalone(
      KeyView(key), {object, helper, charge, KindOf(helper)}, allow_uncharged));
}

Cache::Handle* TalusCache::Lookup(const Slice& key,
                                  const CacheItemHelper* helper,
                                  CreateContext* context, Priority priority,
                                  ROCKSDB_NAMESPACE::Statistics* stats) {
  // A separate function, so that a cache without a tier need not save the other
  // arguments.
  if (TALUS_UNLIKELY(tiered_))
    return LookupInTiers(key, helper, context, priority, stats);
  return FromEngine(engine_->Lookup(KeyView(key), KindOf(helper)));
}

TALUS_NOINLINE Cache::Handle* TalusCache::LookupInTiers(
    const Slice& key, const CacheItemHelper* helper, CreateContext* context,
    Priority priority, ROCKSDB_NAMESPACE::Statistics* stats) {
  Handle* handle = FromEngine(engine_->Lookup(KeyView(key), KindOf(helper)));
  if (handle != nullptr || !IsMovable(helper)) return handle;
  TierRequest request(key, helper, context, priority, stats);
  return PromoteHit(request, tier_->Lookup(&request, /*wait=*/true));
}

Cache::Handle* TalusCache::PromoteHit(const TierRequest& request,
                                      const TierHit& hit) {
  return FromEngine(Promote(request, hit, tier_, engine_, memory_allocator()));
}

void TalusCache::StartAsyncLookup(AsyncLookupHandle& lookup) {
  TALUS_ASSERT(lookup.pending_handle == nullptr);
  lookup.result_handle =
      FromEngine(engine_->Lookup(KeyView(lookup.key), KindOf(lookup.helper)));
  if (lookup.result_handle == nullptr && IsMovable(lookup.helper)) {
    lookup.result_handle =
        PromoteHit(lookup, tier_->Lookup(&lookup, /*wait=*/false));
  }
}

void TalusCache::WaitAll(AsyncLookupHandle* lookups, size_t count) {
  tier_->WaitAll(lookups, count);
  for (AsyncLookupHandle* lookup = lookups; lookup != lookups + count;
       ++lookup) {
    if (lookup->pending_handle == nullptr) continue;
    lookup->result_handle = PromoteHit(*lookup, tier_->Finish(lookup));
  }
}

bool TalusCache::Ref(Handle* handle) {
  AddHolder(ToEngine(handle));
  return true;
}

bool TalusCache::Release(Handle* handle, bool erase_if_last_ref) {
  return engine_->Release(ToEngine(handle), erase_if_last_ref);
}

bool TalusCache::Release(Handle* handle, bool /*useful*/,
                         bool erase_if_last_ref) {
  return engine_->Release(ToEngine(handle), erase_if_last_ref);
}

void TalusCache::Erase(const Slice& key) {
  engine_->Erase(KeyView(key));
  tier_->Erase(KeyView(key));
}

void TalusCache::EraseUnRefEntries() {
  engine_->EraseUnpinned();
  tier_->Repay(SIZE_MAX);
}

uint64_t TalusCache::NewId() {
  if (root_ != nullptr) return root_->NewId();
  return last_id_.fetch_add(1, std::memory_order_relaxed) + 1;
}

Cache::ObjectPtr TalusCache::Value(Handle* handle) {
  return EntryBehind(handle).value;
}

size_t TalusCache::GetUsage(Handle* handle) const {
  return EntryBehind(handle).weight();
}

size_t TalusCache::GetCharge(Handle* handle) const {
  return engine_->ChargeOf(EntryBehind(handle));
}

const Cache::CacheItemHelper* TalusCache::GetCacheItemHelper(
    Handle* handle) const {
  return HelperOf(EntryBehind(handle));
}

void TalusCache::SetCapacity(size_t capacity) {
  engine_->SetCapacity(capacity);
  tier_->Repay(0);
}

size_t TalusCache::GetCapacity() const { return engine_->capacity(); }

void TalusCache::SetStrictCapacityLimit(bool strict_capacity_limit) {
  engine_->set_strict(strict_capacity_limit);
}

bool TalusCache::HasStrictCapacityLimit() const { return engine_->strict(); }

size_t TalusCache::GetUsage() const {
  last_measured = {this, engine_};
  return engine_->usage() + tier_->CompressedUsage();
}

size_t TalusCache::GetPinnedUsage() const { return engine_->PinnedUsage(); }

size_t TalusCache::GetOccupancyCount() const { return engine_->entries(); }

size_t TalusCache::GetTableAddressCount() const {
  return engine_->index_slots();
}

#if TALUS_ROCKSDB_AT_LEAST(8, 3, 0)
uint32_t TalusCache::GetHashSeed() const {
  return static_cast<uint32_t>(engine_->hash_seed());
}
#endif

#if TALUS_ROCKSDB_AT_LEAST(8, 7, 2)
TalusCache::Status TalusCache::GetSecondaryCacheCapacity(size_t& size) const {
  return tier_->GetCapacity(&size);
}

// Reservations are charged to the primary alone.
TalusCache::Status TalusCache::GetSecondaryCachePinnedUsage(
    size_t& size) const {
  size_t capacity = 0;
  Status status = GetSecondaryCacheCapacity(capacity);
  if (status.ok()) size = 0;
  return status;
}
#endif

void TalusCache::DisownData() { tier_->SaveAtShutdown(); }

TierStats TalusCache::GetTierStats() const {
  TierStats stats;
  tier_->AddStats(&stats);
  return stats;
}

std::string TalusCache::GetPrintableOptions() const {
  try {
    return tier_->Describe();
  } catch (const std::bad_alloc&) {
    return {};
  }
}

void TalusCache::Visit(const Entry& entry, const EntryVisitor& visit) const {
  visit(entry.key(), entry.value, engine_->ChargeOf(entry), HelperOf(entry));
}

void TalusCache::ApplyToAllEntries(
    const EntryVisitor& visit, const ApplyToAllEntriesOptions& /*options*/) {
  engine_->ForEach([&](const Entry& entry) { Visit(entry, visit); });
}

#if TALUS_ROCKSDB_AT_LEAST(9, 7, 0)
void TalusCache::ApplyToHandle(Cache* /*cache*/, Handle* handle,
                               const EntryVisitor& visit) {
  Visit(EntryBehind(handle), visit);
}
#endif

void TalusCache::ReportProblems(
    const std::shared_ptr<ROCKSDB_NAMESPACE::Logger>& log) const {
  WarnOfProblems(log, [this] {
    std::vector<std::string> problems = GetTierStats().problems;
    MergeProblems(engine_->Problems(), &problems);
    return problems;
  });
}

void TalusCache::Dispose(PinHandle* handle, Departure cause) {
  const Entry& entry = EntryOf(handle);
  if (entry.value != nullptr && IsBookkeepingKey(entry.key())) {
    aliases_.Drop(entry.value);
  }
  // First, since the callback may take the object.
  if (tiered_) tier_->Departing(entry, cause);
  if (cause != Departure::kErased && eviction_callback_ &&
      eviction_callback_(entry.key(), FromEngine(handle)
#if TALUS_ROCKSDB_AT_LEAST(8, 6, 0)
                                          ,
                         cause == Departure::kEvictedAfterHit
#endif
                         )) {
    return;  // The callback has taken the object.
  }
  const CacheItemHelper* helper = HelperOf(entry);
  if (helper != nullptr && helper->del_cb != nullptr) {
    helper->del_cb(entry.value, memory_allocator());
  }
}

}  // namespace talus

#endif  // !TALUS_ROCKSDB_LEGACY
