#include "adapters/tier/secondary_cache_base.h"

#include <new>
#include <optional>
#include <utility>

#include "adapters/tier/warm_restart.h"
#include "engine/util/assert.h"

namespace talus {
namespace {

struct ReadyResult final : ROCKSDB_NAMESPACE::SecondaryCacheResultHandle {
  bool IsReady() override { return true; }
  void Wait() override {}
  void* Value() override { return object; }
  size_t Size() override { return charge; }

  void* object = nullptr;
  size_t charge = 0;
};

}  // namespace

struct SecondaryCacheBase::State {
  State(std::unique_ptr<BlockStore> store, std::string snapshot)
      : blocks(std::move(store)),
        restart(std::move(snapshot), blocks.get(), nullptr) {}
  ~State() { restart.SaveAtShutdown(); }

  const std::unique_ptr<BlockStore> blocks;
  WarmRestart restart;
};

SecondaryCacheBase::Status SecondaryCacheBase::Open(
    const BlockStoreOptions& options, std::string snapshot) {
  try {
    std::unique_ptr<BlockStore> store;
    Status status = WarmRestart::ResolvePath(&snapshot);
    if (status.ok()) status = BlockStore::Create(options, &store);
    if (status.ok()) {
      state_ = std::make_shared<State>(std::move(store), std::move(snapshot));
    }
    return status;
  } catch (const std::bad_alloc&) {
    return Status::MemoryLimit("Talus: the system has no memory for a cache");
  }
}

BlockStore& SecondaryCacheBase::blocks() const {
  TALUS_ASSERT(state_ != nullptr);
  return *state_->blocks;
}

SecondaryCacheBase::Status SecondaryCacheBase::Offer(const Slice& key,
                                                     const BlockSource& block,
                                                     Demand demand) {
  state_->restart.BeginUse();
  return blocks().Offer(key.ToStringView(), block, demand);
}

std::unique_ptr<SecondaryCacheBase::ResultHandle> SecondaryCacheBase::Find(
    const Slice& key, const Creator& create, bool erase, bool* kept) {
  state_->restart.BeginUse();
  *kept = false;
  const std::optional<FoundBlock> found = blocks().Find(key.ToStringView());
  if (!found) return nullptr;
  // Allocate the handle first: if that failed after the object was made,
  // nothing here could delete the object.
  std::unique_ptr<ReadyResult> result(new (std::nothrow) ReadyResult);
  if (result == nullptr) return nullptr;
  if (!create(*found, &result->object, &result->charge).ok() ||
      result->object == nullptr) {
    result.reset();
  }
  // RocksDB's advice to erase assumes that the block comes back when it is
  // evicted. But blocks that RocksDB has compressed are those of
  // NewTieredCache's third tier, which is filled from files alone and never by
  // eviction.
  *kept = result != nullptr && (!erase || found->form.type != 0);
  if (!*kept) blocks().Erase(key.ToStringView());
  return result;
}

void SecondaryCacheBase::Erase(const Slice& key) {
  state_->restart.BeginUse();
  blocks().Erase(key.ToStringView());
}

SecondaryCacheBase::Status SecondaryCacheBase::SetCapacity(size_t capacity) {
  blocks().SetCapacity(capacity);
  return Status::OK();
}

SecondaryCacheBase::Status SecondaryCacheBase::GetCapacity(size_t& capacity) {
  capacity = blocks().capacity();
  return Status::OK();
}

SecondaryCacheBase::Status SecondaryCacheBase::SaveSnapshot() {
  return state_->restart.Save();
}

TierStats SecondaryCacheBase::Stats() const {
  TierStats stats;
  state_->restart.AddStats(&stats);
  blocks().AddStats(&stats);
  return stats;
}

std::string SecondaryCacheBase::GetPrintableOptions() const {
  try {
    return kNameLine + state_->restart.Describe();
  } catch (const std::bad_alloc&) {
    return {};
  }
}

}  // namespace talus
