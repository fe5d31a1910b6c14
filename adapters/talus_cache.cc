#include "adapters/version.h"
#if !TALUS_ROCKSDB_LEGACY

#include <rocksdb/env.h>

#include <algorithm>
#include <new>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "adapters/block_allocator.h"
#include "adapters/engine_bridge.h"
#include "adapters/talus_cache.h"
#include "adapters/tier/tiering.h"
#include "engine/util/assert.h"

namespace talus {
namespace {

using ROCKSDB_NAMESPACE::Cache;
using ROCKSDB_NAMESPACE::CacheEntryRole;

static_assert(ROCKSDB_NAMESPACE::kNumCacheEntryRoles <= kEntryKinds);

const Cache::CacheItemHelper* HelperOf(const Entry& entry) {
  return static_cast<const Cache::CacheItemHelper*>(entry.helper);
}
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

TalusCache::TalusCache() = default;

// The engine disposes of its entries through this object.
TalusCache::~TalusCache() { Close(); }

void TalusCache::Close() {
  if (own_tiering_ != nullptr && restart() != nullptr) {
    restart()->SaveAtShutdown();
  }
  tiering_ = nullptr;
  own_tiering_.reset();
  own_engine_.reset();
}

WarmRestart* TalusCache::restart() const {
  return tiering_ != nullptr ? tiering_->restart() : nullptr;
}

TalusCache::Status TalusCache::Open(const BlockCacheOptions& options,
                                    const TierOptions& tier) {
  TALUS_ASSERT(root_ == nullptr);
  try {
    std::string error;
    std::unique_ptr<BlockCache> engine =
        BlockCache::Create(options, this, &error);
    if (engine == nullptr) return Status::InvalidArgument("Talus", error);
    auto allocator = allocator_is_fixed_
                         ? memory_allocator_
                         : std::make_shared<BlockAllocator>(engine->heap());
    std::unique_ptr<Tiering> tiering;
    Status status =
        Tiering::Create(options, tier, engine.get(), allocator.get(), &tiering);
    if (!status.ok()) return status;
    Close();
    own_engine_ = std::move(engine);
    own_tiering_ = std::move(tiering);
    tiering_ = own_tiering_.get();
    engine_ = own_engine_.get();
    // A fixed one may be in use already.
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
  if (restart() == nullptr) return 0;
  restart()->BeginUse();
  try {
    return GetTierStats().snapshot.value_or(SnapshotStats()).waiting_bytes;
  } catch (const std::bad_alloc&) {
    return 0;
  }
}

void TalusCache::SetSecondaryCapacity(size_t capacity) {
  TALUS_ASSERT(tiering_ != nullptr && capacity != 0);
  tiering_->SetSecondaryCapacity(capacity);
}

void TalusCache::Share(std::shared_ptr<TalusCache> root,
                       std::weak_ptr<TalusCache> self) {
  TALUS_ASSERT(root->own_engine_ != nullptr && self.lock().get() == this);
  Close();
  self_ = std::move(self);
  root_ = std::move(root);
  engine_ = root_->engine_;
  tiering_ = root_->tiering_;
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
  const BlockCache::Item item{object, helper, charge, KindOf(helper),
                              ToEngine(priority)};
  if (handle == nullptr) {
    return InsertStatus(InsertItem(KeyView(key), item, nullptr), charge);
  }
  BlockCache::Handle* pin = nullptr;
  const BlockCache::Outcome outcome =
      IsBookkeepingKey(KeyView(key))
          ? InsertBookkeeping(KeyView(key), item, &pin)
          : InsertItem(KeyView(key), item, &pin);
  *handle = FromEngine(pin);
  return InsertStatus(outcome, charge);
}

BlockCache::Outcome TalusCache::InsertItem(std::string_view key,
                                           const BlockCache::Item& item,
                                           BlockCache::Handle** pin) {
  return tiering_ != nullptr ? tiering_->Insert(key, item, pin)
                             : engine_->Insert(key, item, pin);
}

// Makes up for the two places where RocksDB would take an alias for another
// cache than its root.
BlockCache::Outcome TalusCache::InsertBookkeeping(std::string_view key,
                                                  BlockCache::Item item,
                                                  BlockCache::Handle** pin) {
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
    return BlockCache::Outcome::kNoMemory;
  }
  const BlockCache::Outcome outcome = InsertItem(key, item, pin);
  if (*pin == nullptr) root_->aliases_.Drop(item.value);
  return outcome;
}

Cache::Handle* TalusCache::CreateStandalone(const Slice& key, ObjectPtr object,
                                            const CacheItemHelper* helper,
                                            size_t charge,
                                            bool allow_uncharged) {
  if (tiering_ != nullptr) tiering_->MakeRoom(charge);
  return FromEngine(engine_->CreateStandalone(
      KeyView(key), {object, helper, charge, KindOf(helper)}, allow_uncharged));
}

Cache::Handle* TalusCache::Lookup(const Slice& key,
                                  const CacheItemHelper* helper,
                                  CreateContext* context, Priority priority,
                                  ROCKSDB_NAMESPACE::Statistics* stats) {
  // Apart, so that the plain case need not keep the other arguments.
  if (TALUS_UNLIKELY(tiering_ != nullptr))
    return LookupInTiers(key, helper, context, priority, stats);
  return FromEngine(engine_->Lookup(KeyView(key), KindOf(helper)));
}

TALUS_NOINLINE Cache::Handle* TalusCache::LookupInTiers(
    const Slice& key, const CacheItemHelper* helper, CreateContext* context,
    Priority priority, ROCKSDB_NAMESPACE::Statistics* stats) {
  Handle* handle = FromEngine(engine_->Lookup(KeyView(key), KindOf(helper)));
  if (handle != nullptr) return handle;
  return tiering_->Lookup(key, helper, context, priority, stats);
}

void TalusCache::StartAsyncLookup(AsyncLookupHandle& lookup) {
  lookup.result_handle =
      FromEngine(engine_->Lookup(KeyView(lookup.key), KindOf(lookup.helper)));
  if (lookup.result_handle == nullptr && tiering_ != nullptr) {
    tiering_->StartLookup(&lookup);
  }
}

void TalusCache::WaitAll(AsyncLookupHandle* lookups, size_t count) {
  if (tiering_ != nullptr) tiering_->WaitAll(lookups, count);
}

bool TalusCache::Ref(Handle* handle) {
  BlockCache::Ref(ToEngine(handle));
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
  if (tiering_ != nullptr) tiering_->Erase(KeyView(key));
}

void TalusCache::EraseUnRefEntries() {
  engine_->EraseUnpinned();
  if (restart() != nullptr) restart()->EndLoan();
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
  if (tiering_ != nullptr) tiering_->CapacityChanged();
}

size_t TalusCache::GetCapacity() const { return engine_->capacity(); }

void TalusCache::SetStrictCapacityLimit(bool strict_capacity_limit) {
  engine_->set_strict(strict_capacity_limit);
}

bool TalusCache::HasStrictCapacityLimit() const { return engine_->strict(); }

size_t TalusCache::GetUsage() const {
  last_measured = {this, engine_};
  return engine_->usage();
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
  return tiering_ != nullptr ? tiering_->GetSecondaryCapacity(&size)
                             : Status::NotSupported();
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

TalusCache::Status TalusCache::SaveSnapshot() {
  return restart() != nullptr ? restart()->Save() : WarmRestart::NoSnapshot();
}

void TalusCache::DisownData() {
  if (restart() != nullptr) restart()->SaveAtShutdown();
}

TierStats TalusCache::GetTierStats() const {
  return tiering_ != nullptr ? tiering_->Stats() : TierStats();
}

std::string TalusCache::GetPrintableOptions() const {
  try {
    return tiering_ != nullptr ? tiering_->Describe() : "";
  } catch (const std::bad_alloc&) {
    return {};
  }
}

void TalusCache::Visit(const Entry& entry, const EntryVisitor& visit) const {
  const std::string_view key = entry.key();
  visit(Slice(key.data(), key.size()), entry.value, engine_->ChargeOf(entry),
        HelperOf(entry));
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
  try {
    std::vector<std::string> problems = GetTierStats().problems;
    for (std::string& problem : engine_->Problems()) {
      // Both tiers meet the same refusals.
      if (std::find(problems.begin(), problems.end(), problem) ==
          problems.end()) {
        problems.push_back(std::move(problem));
      }
    }
    for (const std::string& problem : problems) {
      ROCKSDB_NAMESPACE::Warn(log, "Talus: %s", problem.c_str());
    }
  } catch (const std::bad_alloc&) {
    ROCKSDB_NAMESPACE::Warn(log, "Talus: the system has no memory");
  }
}

void TalusCache::Dispose(BlockCache::Handle* handle, BlockCache::Cause cause) {
  const Entry& entry = BlockCache::EntryOf(handle);
  if (entry.value != nullptr && IsBookkeepingKey(entry.key())) {
    aliases_.Drop(entry.value);
  }
  // First, since the callback may take the object.
  if (tiering_ != nullptr) tiering_->Departing(entry, cause);
  if (cause != BlockCache::Cause::kErased && eviction_callback_) {
    const std::string_view key = entry.key();
    if (eviction_callback_(Slice(key.data(), key.size()), FromEngine(handle)
#if TALUS_ROCKSDB_AT_LEAST(8, 6, 0)
                                                              ,
                           cause == BlockCache::Cause::kEvictedAfterHit
#endif
                           )) {
      return;  // The callback has taken the object.
    }
  }
  const CacheItemHelper* helper = HelperOf(entry);
  if (helper != nullptr && helper->del_cb != nullptr) {
    helper->del_cb(entry.value, memory_allocator());
  }
}

}  // namespace talus

#endif  // !TALUS_ROCKSDB_LEGACY
