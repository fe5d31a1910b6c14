#include "adapters/tier/own_tier.h"

#include <algorithm>
#include <utility>

#include "adapters/tier/block_key.h"
#include "engine/util/assert.h"

namespace talus {
namespace {

// A copy lasts while this part of the primary's capacity comes in.
constexpr size_t kCopyLifetimePart = 16;
// Tiny blocks count as this much, which bounds the queue's memory.
constexpr size_t kMinCopyWeight = 1024;

size_t CopyShardsFor(size_t capacity) {
  return std::clamp<size_t>(capacity >> 24, 1, 64);
}

}  // namespace

OwnTier::Status OwnTier::Create(const BlockCacheOptions& cache,
                                const TierOptions& tier,
                                const PrimaryTier& primary,
                                std::unique_ptr<OwnTier>* own) {
  TALUS_ASSERT(tier.NeedsOwnTier() && primary.cache != nullptr);
  std::string snapshot = tier.snapshot;
  Status status = WarmRestart::ResolvePath(&snapshot);
  if (!status.ok()) return status;
  // A store's layout follows its first capacity: for a snapshot alone, that of
  // the loan.
  const size_t size =
      tier.secondary_capacity != 0 ? tier.secondary_capacity : cache.capacity;
  std::unique_ptr<BlockStore> blocks;
  status = BlockStore::Create(
      {size, cache.policy, cache.memory, tier.compression}, &blocks);
  if (!status.ok()) return status;
  blocks->SetCapacity(tier.secondary_capacity);
  own->reset(new OwnTier(std::move(blocks), std::move(snapshot), primary));
  return status;
}

OwnTier::OwnTier(std::unique_ptr<BlockStore> blocks, std::string snapshot,
                 const PrimaryTier& primary)
    : blocks_(std::move(blocks)),
      primary_(primary),
      restart_(std::move(snapshot), blocks_.get(), primary),
      copies_(CopyShardsFor(primary.cache->capacity())) {}

std::optional<FoundBlock> OwnTier::Find(std::string_view key) {
  restart_.BeginUse();
  return InService() ? blocks_->Find(key) : std::nullopt;
}

// While there is a loan, the primary evicts nothing and needs the room.
bool OwnTier::KeepsCopy(std::string_view key) const {
  return is_secondary() && blocks_->loan() == 0 && IsFileKey(key);
}

void OwnTier::Promoted(const Entry& entry) {
  const std::string_view key = entry.key();
  Inserted(key, entry.weight());
  if (!entry.has_copy() || !copies_.ShardOf(key).Add(key)) blocks_->Erase(key);
}

void OwnTier::Inserted(std::string_view key, size_t weight) {
  if (!is_secondary()) return;
  BlockCache& cache = *primary_.cache;
  const size_t lifetime =
      cache.capacity() / kCopyLifetimePart / copies_.shards();
  CopyQueue::Shard& shard = copies_.ShardOf(key);
  size_t bytes = std::max(weight, kMinCopyWeight);
  // Copies can fall due all at once, when the capacity falls. Each insert takes
  // twice its share of them and no more.
  for (size_t left = 2 * (bytes / kMinCopyWeight); left > 0; --left) {
    const std::optional<FileKey> due =
        shard.Advance(std::exchange(bytes, 0), lifetime);
    if (!due) break;
    if (BlockCache::Handle* pin = cache.Peek(due->view())) {
      blocks_->Erase(due->view());
      cache.Release(pin, false);
    }
  }
}

void OwnTier::Demote(const Entry& entry, bool was_hit) {
  if (!is_secondary()) return;
  const std::string_view key = entry.key();
  if (entry.has_copy() &&
      (was_hit ? blocks_->store().Touch(key) : blocks_->Contains(key))) {
    return;
  }
  if (const std::optional<BlockSource> block = primary_.source_of(entry)) {
    blocks_->Offer(key, *block, was_hit ? Demand::kReused : Demand::kUnknown)
        .PermitUncheckedError();
  }
}

void OwnTier::Forget(std::string_view key) {
  // RocksDB's bookkeeping, under other keys, does not make a cache used.
  if (IsFileKey(key)) restart_.BeginUse();
  if (InService()) blocks_->Erase(key);
}

void OwnTier::SetCapacity(size_t capacity) {
  TALUS_ASSERT(capacity != 0);
  if (is_secondary()) blocks_->SetCapacity(capacity);
}

void OwnTier::AddStats(TierStats* stats) {
  restart_.AddStats(stats);
  blocks_->AddStats(stats);
  if (!is_secondary()) stats->secondary.reset();
}

}  // namespace talus
