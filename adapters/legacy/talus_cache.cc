#include "adapters/legacy/talus_cache.h"
#if TALUS_ROCKSDB_LEGACY

#include <rocksdb/env.h>

#include <new>
#include <optional>
#include <string>
#include <utility>

#include "adapters/block_allocator.h"

namespace talus {
namespace {

// These releases tell a cache no roles.
constexpr size_t kUnknownKind = 0;

TalusCache::DeleterFn DeleterOf(const Entry& entry) {
  return reinterpret_cast<TalusCache::DeleterFn>(
      const_cast<void*>(entry.helper));
}

ROCKSDB_NAMESPACE::Status NeedsNewerRocksDb() {
  return ROCKSDB_NAMESPACE::Status::NotSupported(
      "Talus: a secondary tier or a snapshot of the block cache needs RocksDB "
      "8.1 or later; with this one, put a Talus secondary cache behind "
      "LRUCache");
}

}  // namespace

// Cache takes its allocator in its constructor, before Open has made the heap.
class TalusCache::Allocator final : public ROCKSDB_NAMESPACE::MemoryAllocator {
 public:
  void Attach(std::shared_ptr<Heap> heap) { blocks_.emplace(std::move(heap)); }

  const char* Name() const override { return blocks_->Name(); }
  void* Allocate(size_t size) override { return blocks_->Allocate(size); }
  void Deallocate(void* block) override { blocks_->Deallocate(block); }
  size_t UsableSize(void* block, size_t requested) const override {
    return blocks_->UsableSize(block, requested);
  }

 private:
  std::optional<BlockAllocator> blocks_;
};

TalusCache::TalusCache() : Cache(std::make_shared<Allocator>()) {}

TalusCache::Status TalusCache::Open(const BlockCacheOptions& options,
                                    const TierOptions& tier) {
  if (tier.NeedsOwnTier() || tier.secondary_cache != nullptr) {
    return NeedsNewerRocksDb();
  }
  std::string error;
  engine_ = BlockCache::Create(options, this, &error);
  if (engine_ == nullptr) return Status::InvalidArgument("Talus", error);
  static_cast<Allocator*>(memory_allocator())->Attach(engine_->heap());
  return Status::OK();
}

TalusCache::Status TalusCache::SaveSnapshot() { return NeedsNewerRocksDb(); }

TalusCache::Status TalusCache::Insert(const Slice& key, void* object,
                                      size_t charge, DeleterFn deleter,
                                      Handle** handle, Priority priority) {
  const BlockCache::Item item{
      object,
      reinterpret_cast<const void*>(deleter),
      charge,
      kUnknownKind,
      ToEngine(priority),
      handle != nullptr && IsPlaceholder(KeyView(key), object)};
  BlockCache::Handle* pin = nullptr;
  const BlockCache::Outcome outcome =
      engine_->Insert(KeyView(key), item, handle != nullptr ? &pin : nullptr);
  if (handle != nullptr) *handle = FromEngine(pin);
  return InsertStatus(outcome, charge);
}

TalusCache::Handle* TalusCache::Lookup(const Slice& key,
                                       Statistics* /*stats*/) {
  return FromEngine(engine_->Lookup(KeyView(key), kUnknownKind));
}

TalusCache::Handle* TalusCache::Lookup(const Slice& key,
                                       const CacheItemHelper* /*helper*/,
                                       const CreateCallback& /*create*/,
                                       Priority /*priority*/, bool /*wait*/,
                                       Statistics* stats) {
  return TalusCache::Lookup(key, stats);
}

TalusCache::DeleterFn TalusCache::GetDeleter(Handle* handle) const {
  return DeleterOf(EntryBehind(handle));
}

void TalusCache::ApplyToAllEntries(
    const EntryVisitor& visit, const ApplyToAllEntriesOptions& /*options*/) {
  engine_->ForEach([&](const Entry& entry) {
    visit(entry.key(), entry.value, engine_->ChargeOf(entry), DeleterOf(entry));
  });
}

void TalusCache::ReportProblems(
    const std::shared_ptr<ROCKSDB_NAMESPACE::Logger>& log) const {
  try {
    for (const std::string& problem : engine_->Problems()) {
      ROCKSDB_NAMESPACE::Warn(log, "Talus: %s", problem.c_str());
    }
  } catch (const std::bad_alloc&) {
    ROCKSDB_NAMESPACE::Warn(log, "Talus: the system has no memory");
  }
}

void TalusCache::Dispose(BlockCache::Handle* handle,
                         BlockCache::Cause /*cause*/) {
  const Entry& entry = BlockCache::EntryOf(handle);
  if (const DeleterFn deleter = DeleterOf(entry)) {
    deleter(entry.key(), entry.value);
  }
}

}  // namespace talus

#endif  // TALUS_ROCKSDB_LEGACY
