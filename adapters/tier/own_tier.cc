#include "adapters/version.h"
#if !TALUS_ROCKSDB_LEGACY

#include <algorithm>
#include <memory>
#include <optional>
#include <string>
#include <utility>

#include "adapters/tier/copy_queue.h"
#include "adapters/tier/own_tier.h"
#include "adapters/tier/secondary_cache_base.h"
#include "adapters/tier/split.h"

namespace talus {
namespace {

// A copy lasts while this part of the primary's capacity comes in.
constexpr size_t kCopyLifetimePart = 16;
// Tiny blocks count as this much, which bounds the queue's memory.
constexpr size_t kMinCopyWeight = 1024;

class OwnTier final : public Tier {
 public:
  OwnTier(const TierOptions& options, std::unique_ptr<BlockStore> blocks,
          std::string snapshot, BlockCache* primary,
          ROCKSDB_NAMESPACE::MemoryAllocator* allocator,
          std::unique_ptr<Tier> below)
      : primary_(*primary),
        allocator_(allocator),
        below_(std::move(below)),
        blocks_(std::move(blocks)),
        restart_(std::move(snapshot), blocks_.get(), primary),
        copies_(std::clamp<size_t>(primary->capacity() >> 24, 1, 64)) {
    if (options.Splits())
      split_ = std::make_unique<Split>(options, primary, blocks_.get(), &loan_);
  }

  TierHit Lookup(TierRequest* request, bool wait) override {
    restart_.BeginUse();
    const std::string_view key = request->key.ToStringView();
    if (split_ ? split_->BeginLookup(InService()) : InService()) {
      if (const TierHit hit = Find(key, *request); hit.object != nullptr)
        return hit;
    }
    if (split_) split_->Missed(key);
    return FromBelow(*request, below_->Lookup(request, wait));
  }
  void WaitAll(TierRequest* requests, size_t count) override {
    below_->WaitAll(requests, count);
  }
  TierHit Finish(TierRequest* request) override {
    return FromBelow(*request, below_->Finish(request));
  }
  void Promoted(const TierHit& hit, const Entry& entry, bool cached) override {
    if (!cached) return;
    const std::string_view key = entry.key();
    ExpireCopies(key, entry.weight());
    if (!hit.kept || !copies_.ShardOf(key).Add(key)) blocks_->Erase(key);
  }

  void WillWrite(std::string_view key) override {
    if (split_) split_->Loaded(key);
    Forget(key);
    below_->WillWrite(key);
  }
  void Wrote(std::string_view key, size_t charge) override {
    ExpireCopies(key, charge);
    below_->Wrote(key, charge);
  }
  void Erase(std::string_view key) override {
    Forget(key);
    below_->Erase(key);
  }
  // The store tells nobody what it evicts, so a tier below gets each block now.
  void Departing(const Entry& entry, Departure cause) override {
    if (cause != Departure::kErased) {
      if (split_) split_->Evicted(entry);
      if (TakesBlocks()) Demote(entry, cause == Departure::kEvictedAfterHit);
    } else if (entry.has_copy() && !entry.unadmitted() && InService() &&
               primary_.usage() + entry.weight() <= primary_.capacity()) {
      // The copy goes too, unless the entry left only for want of room.
      Forget(entry.key());
    }
    below_->Departing(entry, cause);
  }

  void MakeRoom(size_t bytes) override {
    if (MayBeRefused(primary_, bytes)) bytes = 0;
    if (split_) split_->Growing(bytes);
    loan_.MakeRoom(bytes);
  }
  void Repay(size_t bytes) override {
    if (split_) split_->Resize(0);
    loan_.Repay(bytes);
  }
  // With a secondary too, the two share the store's usage in proportion.
  size_t CompressedUsage() const override {
    if (!split_ || blocks_->loan() == 0) return 0;
    const auto loan = static_cast<double>(blocks_->loan());
    const double filled = static_cast<double>(blocks_->store().usage()) /
                          (loan + static_cast<double>(blocks_->capacity()) + 1);
    const size_t room = SaturatingSub(primary_.capacity(), primary_.usage());
    return std::min(static_cast<size_t>(loan * filled), room);
  }
  Status GetCapacity(size_t* capacity) const override {
    if (!IsSecondary()) return below_->GetCapacity(capacity);
    *capacity = blocks_->capacity();
    return Status::OK();
  }
  void SetCapacity(size_t capacity) override {
    TALUS_ASSERT(capacity != 0);
    if (IsSecondary()) blocks_->SetCapacity(capacity);
  }

  void LoadSnapshot() override { restart_.BeginUse(); }
  Status SaveSnapshot() override { return restart_.Save(); }
  void SaveAtShutdown() override { restart_.SaveAtShutdown(); }

  void AddStats(TierStats* stats) override {
    restart_.AddStats(stats);
    blocks_->AddStats(stats);
    if (split_) {
      CompressedStats& compressed = stats->compressed.emplace();
      split_->AddStats(&compressed);
      compressed.capacity = blocks_->loan();
      compressed.usage = CompressedUsage();
      compressed.hits = stats->secondary->hits;
      if (!IsSecondary())
        compressed.resident_bytes = stats->secondary->resident_bytes;
    }
    if (!IsSecondary()) stats->secondary.reset();
    below_->AddStats(stats);
  }
  std::string Describe() override {
    return restart_.Describe() +
           (IsSecondary() ? SecondaryCacheBase::kNameLine : below_->Describe());
  }

 private:
  // Whether the store has capacity of its own, which never changes.
  bool IsSecondary() const { return blocks_->capacity() != 0; }
  bool InService() const { return IsSecondary() || blocks_->loan() != 0; }

  // If false, the store holds at most blocks that are on their way up.
  bool TakesBlocks() const { return IsSecondary() || loan_.standing() != 0; }

  TierHit Find(std::string_view key, const TierRequest& request) {
    const std::optional<FoundBlock> found = blocks_->Find(key);
    if (!found) return {};
    TierHit hit;
    if (!CreateObject(*found, request.helper, request.create_context,
                      allocator_, &hit.object, &hit.charge)
             .ok() ||
        hit.object == nullptr) {
      blocks_->Erase(key);
      return {};
    }
    CountCompressedHit(request.stats);
    if (split_) split_->Found(key);
    // While the primary takes a loan back, it evicts nothing and needs the
    // room.
    hit.kept =
        TakesBlocks() && blocks_->loan() <= loan_.standing() && IsFileKey(key);
    hit.source = this;
    return hit;
  }
  // A hit in the tier below ends this one's miss.
  TierHit FromBelow(const TierRequest& request, const TierHit& hit) {
    if (split_ && hit.object != nullptr)
      split_->Loaded(request.key.ToStringView());
    return hit;
  }

  void Forget(std::string_view key) {
    // RocksDB's bookkeeping, under other keys, does not make a cache used.
    if (IsFileKey(key)) restart_.BeginUse();
    if (InService()) blocks_->Erase(key);
  }

  void Demote(const Entry& entry, bool was_hit) {
    const std::string_view key = entry.key();
    if (entry.has_copy() && (was_hit ? blocks_->store().Touch(key)
                                     : blocks_->store().Contains(key))) {
      return;
    }
    if (const std::optional<BlockSource> block = SourceOf(entry)) {
      blocks_->Offer(key, *block, was_hit ? Demand::kReused : Demand::kUnknown)
          .PermitUncheckedError();
    }
  }

  // Counts `weight` bytes that have entered the primary under this key, and
  // drops the copies of blocks that have now stayed there long enough.
  void ExpireCopies(std::string_view key, size_t weight) {
    if (!TakesBlocks()) return;
    const size_t lifetime =
        SaturatingSub(primary_.capacity(), loan_.standing()) /
        kCopyLifetimePart / copies_.shards();
    CopyQueue::Shard& shard = copies_.ShardOf(key);
    size_t bytes = std::max(weight, kMinCopyWeight);
    // Copies can fall due all at once, when the capacity falls. Each insert
    // takes twice its share of them and no more.
    for (size_t left = 2 * (bytes / kMinCopyWeight); left > 0; --left) {
      const std::optional<FileKey> due =
          shard.Advance(std::exchange(bytes, 0), lifetime);
      if (!due) break;
      if (PinHandle* pin = primary_.Peek(due->view())) {
        blocks_->Erase(due->view());
        primary_.Release(pin, false);
      }
    }
  }

  BlockCache& primary_;
  ROCKSDB_NAMESPACE::MemoryAllocator* const allocator_;
  const std::unique_ptr<Tier> below_;
  const std::unique_ptr<BlockStore> blocks_;
  WarmRestart restart_;
  Loan& loan_ = restart_.loan();
  CopyQueue copies_;
  std::unique_ptr<Split> split_;  // With the `compressed` option.
};

}  // namespace

Tier::Status StackOwnTier(const BlockCacheOptions& cache,
                          const TierOptions& options, BlockCache* primary,
                          ROCKSDB_NAMESPACE::MemoryAllocator* allocator,
                          std::unique_ptr<Tier>* top) {
  std::string snapshot = options.snapshot;
  Tier::Status status = WarmRestart::ResolvePath(&snapshot);
  if (!status.ok()) return status;
  // Without a secondary, the store begins with the layout that suits the loan.
  const size_t own = options.secondary_capacity;
  std::unique_ptr<BlockStore> blocks;
  status = BlockStore::Create({own != 0 ? own : cache.capacity, cache.policy,
                               cache.memory, options.compression},
                              &blocks);
  if (!status.ok()) return status;
  blocks->SetCapacity(own);
  *top =
      std::make_unique<OwnTier>(options, std::move(blocks), std::move(snapshot),
                                primary, allocator, std::move(*top));
  return status;
}

}  // namespace talus

#endif  // !TALUS_ROCKSDB_LEGACY
