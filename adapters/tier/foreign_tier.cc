#include "adapters/version.h"
#if !TALUS_ROCKSDB_LEGACY

#include <array>
#include <atomic>
#include <new>
#include <string>
#include <vector>

#include "adapters/tier/foreign_tier.h"
#include "engine/cache/block_hint.h"

namespace talus {
namespace {

using ROCKSDB_NAMESPACE::MemoryAllocator;
using ROCKSDB_NAMESPACE::SecondaryCache;
using ROCKSDB_NAMESPACE::SecondaryCacheResultHandle;

// One lookup in a SecondaryCache. The secondary would create the object with
// its own allocator, so it is given a stand-in helper and context that pass the
// primary's allocator instead. This object must not move until the lookup is
// ready.
class ForeignLookup final : public SecondaryCacheResultHandle,
                            private CreateContext {
 public:
  ForeignLookup(SecondaryCache* cache, const TierRequest& request, bool wait,
                MemoryAllocator* allocator)
      : helper_(request.helper),
        context_(request.create_context),
        allocator_(allocator),
        stand_in_(*helper_) {
#if TALUS_ROCKSDB_AT_LEAST(8, 7, 0)
    stand_in_.create_cb = &Create<ROCKSDB_NAMESPACE::CompressionType,
                                  ROCKSDB_NAMESPACE::CacheTier>;
#else
    stand_in_.create_cb = &Create<>;
#endif
    result_ = cache->Lookup(request.key, &stand_in_, this, wait,
                            /*advise_erase=*/cache->SupportForceErase(),
#if TALUS_ROCKSDB_AT_LEAST(8, 10, 0)
                            request.stats,
#endif
                            kept_);
  }

  bool IsReady() override { return result_ == nullptr || result_->IsReady(); }
  void Wait() override {
    if (result_ != nullptr) result_->Wait();
  }
  void* Value() override {
    return result_ != nullptr ? result_->Value() : nullptr;
  }
  size_t Size() override { return result_->Size(); }

  SecondaryCacheResultHandle* result() const { return result_.get(); }
  // Requires IsReady. This thread's next insert should be the object's.
  TierHit Take(Tier* source) {
    void* const object = Value();
    if (object == nullptr) return {};
    if (hint_.heap != nullptr) SetBlockHint(hint_);
    return {object, Size(), kept_, source};
  }

 private:
  // It may run on one of the secondary's threads.
  template <typename... Form>
  static Tier::Status Create(const ROCKSDB_NAMESPACE::Slice& bytes,
                             Form... form, CreateContext* context,
                             MemoryAllocator* /*theirs*/, void** object,
                             size_t* charge) {
    auto* lookup = static_cast<ForeignLookup*>(context);
    TakeBlockHint();
    Tier::Status status = lookup->helper_->create_cb(
        bytes, form..., lookup->context_, lookup->allocator_, object, charge);
    lookup->hint_ = TakeBlockHint();
    return status;
  }

  const ItemHelper* const helper_;
  CreateContext* const context_;
  MemoryAllocator* const allocator_;
  ItemHelper stand_in_;
  std::unique_ptr<SecondaryCacheResultHandle> result_;
  BlockHint hint_;
  bool kept_ = false;
};

class ForeignTier final : public Tier {
 public:
  ForeignTier(std::shared_ptr<SecondaryCache> cache, MemoryAllocator* allocator,
              bool copies_above)
      : cache_(std::move(cache)),
        allocator_(allocator),
        copies_above_(copies_above) {}

  TierHit Lookup(TierRequest* request, bool wait) override {
    if (wait) {
      ForeignLookup lookup(cache_.get(), *request, wait, allocator_);
      return Conclude(*request, &lookup);
    }
    std::unique_ptr<ForeignLookup> lookup(new (std::nothrow) ForeignLookup(
        cache_.get(), *request, wait, allocator_));
    if (lookup == nullptr) return {};
    if (lookup->IsReady()) return Conclude(*request, lookup.get());
    request->pending_handle = lookup.release();
    request->pending_cache = cache_.get();
    return {};
  }
  void WaitAll(TierRequest* requests, size_t count) override {
    std::vector<SecondaryCacheResultHandle*> pending;
    for (size_t i = 0; i < count; ++i) {
      ForeignLookup* lookup = PendingOf(requests[i]);
      try {
        if (lookup != nullptr) pending.push_back(lookup->result());
      } catch (const std::bad_alloc&) {
        lookup->Wait();
      }
    }
    if (!pending.empty()) cache_->WaitAll(std::move(pending));
  }
  TierHit Finish(TierRequest* request) override {
    const std::unique_ptr<ForeignLookup> lookup(PendingOf(*request));
    if (lookup == nullptr) return {};
    request->pending_handle = nullptr;
    request->pending_cache = nullptr;
    return Conclude(*request, lookup.get());
  }
  void Promoted(const TierHit& hit, const Entry& entry, bool cached) override {
    // The secondary has given it up, and the primary will not keep it.
    if (!cached && !hit.kept) Departing(entry, Departure::kEvictedAfterHit);
  }

  void WillWrite(std::string_view key) override {
    if (!TakeAbsence(key)) Erase(key);
  }
  void Erase(std::string_view key) override { cache_->Erase(key); }
  void Departing(const Entry& entry, Departure cause) override {
    if (cause == Departure::kErased || !HoldsMovable(entry) ||
        (entry.has_copy() && !copies_above_)) {
      return;
    }
    const Status status =
        cache_->Insert(entry.key(), entry.value, HelperOf(entry)
#if TALUS_ROCKSDB_AT_LEAST(8, 6, 0)
                                                     ,
                       /*force_insert=*/cause == Departure::kEvictedAfterHit
#endif
        );
    status.PermitUncheckedError();
    inserts_.fetch_add(1, std::memory_order_relaxed);
    TakeAbsence(entry.key());
  }

  Status GetCapacity(size_t* capacity) const override {
    return cache_->GetCapacity(*capacity);
  }
  void AddStats(TierStats* stats) override {
    SecondaryStats& secondary = stats->secondary.emplace();
    GetCapacity(&secondary.capacity).PermitUncheckedError();
    secondary.hits = hits_;
    secondary.misses = misses_;
    secondary.inserts = inserts_;
  }
  std::string Describe() override {
    return std::string("  secondary_cache: ") + cache_->Name() + "\n" +
           cache_->GetPrintableOptions();
  }

 private:
  // Never 0, which marks an empty place in `absent_`.
  static uint64_t HashOf(std::string_view key) {
    return HashKey(key, 0) | uint64_t{1} << 63;
  }
  // Whether the secondary has just missed the key. That is then forgotten.
  bool TakeAbsence(std::string_view key) {
    const uint64_t hash = HashOf(key);
    const bool absent = absent_[hash % absent_.size()].get() == hash;
    if (absent) absent_[hash % absent_.size()].set(0);
    return absent;
  }
  // Null unless the request waits for this tier.
  ForeignLookup* PendingOf(const TierRequest& request) const {
    if (request.pending_cache != cache_.get()) return nullptr;
    return static_cast<ForeignLookup*>(request.pending_handle);
  }
  // Ends a lookup that is ready.
  TierHit Conclude(const TierRequest& request, ForeignLookup* lookup) {
    const TierHit hit = lookup->Take(this);
    ++(hit.object != nullptr ? hits_ : misses_);
    if (hit.object == nullptr) {
      const uint64_t hash = HashOf(request.key.ToStringView());
      absent_[hash % absent_.size()].set(hash);
    }
    return hit;
  }

  const std::shared_ptr<SecondaryCache> cache_;
  MemoryAllocator* const allocator_;
  const bool copies_above_;
  // The hashes of keys that the secondary has just missed. The insert that
  // follows a miss then needs no Erase, which can be slow, and would wipe what
  // the secondary remembers for its admission policy.
  alignas(kCacheLine) std::array<Relaxed<uint64_t>, 2048> absent_;
  std::atomic<uint64_t> hits_{0};
  std::atomic<uint64_t> misses_{0};
  std::atomic<uint64_t> inserts_{0};
};

}  // namespace

std::unique_ptr<Tier> NewForeignTier(std::shared_ptr<SecondaryCache> cache,
                                     MemoryAllocator* allocator,
                                     bool copies_above) {
  return std::make_unique<ForeignTier>(std::move(cache), allocator,
                                       copies_above);
}

}  // namespace talus

#endif  // !TALUS_ROCKSDB_LEGACY
