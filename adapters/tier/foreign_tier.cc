#include "adapters/version.h"
#if !TALUS_ROCKSDB_LEGACY

#include <new>
#include <utility>
#include <vector>

#include "adapters/tier/foreign_tier.h"
#include "engine/cache/block_cache.h"
#include "engine/util/assert.h"
#include "engine/util/hash.h"

namespace talus {
namespace {

// Never 0, which marks an empty place.
uint64_t AbsenceHash(std::string_view key) {
  return HashKey(key, 0) | uint64_t{1} << 63;
}

}  // namespace

// It may run on one of the secondary's threads.
template <typename... Form>
ROCKSDB_NAMESPACE::Status ForeignLookup::Create(
    const ROCKSDB_NAMESPACE::Slice& bytes, Form... form, CreateContext* context,
    ROCKSDB_NAMESPACE::MemoryAllocator* /*allocator*/, void** object,
    size_t* charge) {
  auto* lookup = static_cast<ForeignLookup*>(context);
  BlockCache::TakeNotedBlock();
  ROCKSDB_NAMESPACE::Status status = lookup->helper_->create_cb(
      bytes, form..., lookup->context_, lookup->allocator_, object, charge);
  lookup->block_ = BlockCache::TakeNotedBlock();
  return status;
}

ForeignLookup::ForeignLookup(const ItemHelper* helper, CreateContext* context,
                             ROCKSDB_NAMESPACE::MemoryAllocator* allocator)
    : helper_(helper),
      context_(context),
      allocator_(allocator),
      stand_in_(*helper) {
#if TALUS_ROCKSDB_AT_LEAST(8, 7, 0)
  stand_in_.create_cb =
      &Create<ROCKSDB_NAMESPACE::CompressionType, ROCKSDB_NAMESPACE::CacheTier>;
#else
  stand_in_.create_cb = &Create<>;
#endif
}

void ForeignTier::Start(const Slice& key, bool wait,
                        [[maybe_unused]] ROCKSDB_NAMESPACE::Statistics* stats,
                        ForeignLookup* lookup) {
  TALUS_ASSERT(lookup->result_ == nullptr);
  lookup->result_ = cache_->Lookup(key, &lookup->stand_in_, lookup, wait,
                                   /*advise_erase=*/cache_->SupportForceErase(),
#if TALUS_ROCKSDB_AT_LEAST(8, 10, 0)
                                   stats,
#endif
                                   lookup->kept_);
}

void ForeignTier::WaitAll(AsyncLookup* lookups, size_t count) {
  std::vector<ROCKSDB_NAMESPACE::SecondaryCacheResultHandle*> pending;
  for (size_t i = 0; i < count; ++i) {
    if (!Awaits(lookups[i])) continue;
    auto* lookup = static_cast<ForeignLookup*>(lookups[i].pending_handle);
    try {
      pending.push_back(lookup->result_.get());
    } catch (const std::bad_alloc&) {
      lookup->Wait();
    }
  }
  if (!pending.empty()) cache_->WaitAll(std::move(pending));
}

void* ForeignTier::Finish(std::string_view key, ForeignLookup* lookup) {
  void* object = lookup->Value();
  (object != nullptr ? hits_ : misses_).fetch_add(1, std::memory_order_relaxed);
  if (object == nullptr) {
    const uint64_t hash = AbsenceHash(key);
    AbsenceOf(hash).set(hash);
  }
  return object;
}

void ForeignTier::Demote(std::string_view key, void* object,
                         const ItemHelper* helper,
                         [[maybe_unused]] bool was_hit) {
  cache_
      ->Insert(key, object, helper
#if TALUS_ROCKSDB_AT_LEAST(8, 6, 0)
               ,
               /*force_insert=*/was_hit
#endif
               )
      .PermitUncheckedError();
  inserts_.fetch_add(1, std::memory_order_relaxed);
  const uint64_t hash = AbsenceHash(key);
  if (AbsenceOf(hash).get() == hash) AbsenceOf(hash).set(0);
}

void ForeignTier::Forget(std::string_view key) {
  const uint64_t hash = AbsenceHash(key);
  if (AbsenceOf(hash).get() == hash) {
    AbsenceOf(hash).set(0);
  } else {
    Erase(key);
  }
}

SecondaryStats ForeignTier::Stats() const {
  SecondaryStats stats;
  cache_->GetCapacity(stats.capacity).PermitUncheckedError();
  stats.hits = hits_.load(std::memory_order_relaxed);
  stats.misses = misses_.load(std::memory_order_relaxed);
  stats.inserts = inserts_.load(std::memory_order_relaxed);
  return stats;
}

}  // namespace talus

#endif  // !TALUS_ROCKSDB_LEGACY
