#include "adapters/legacy/talus_cache.h"

#include <string>
#if TALUS_ROCKSDB_LEGACY

#include "adapters/block_allocator.h"

namespace talus {
namespace {

// These releases tell a cache no roles.
constexpr size_t kUnknownKind = 0;

TalusCache::DeleterFn DeleterOf(const Entry& entry) {
  return reinterpret_cast<TalusCache::DeleterFn>(
      const_cast<void*>(entry.helper()));
}

ROCKSDB_NAMESPACE::Status NeedsNewerRocksDb() {
  return ROCKSDB_NAMESPACE::Status::NotSupported(
      "Talus: a block cache with compressed, secondary or snapshot needs "
      "RocksDB 8.1 or later; with this one, put a Talus secondary cache behind "
      "LRUCache");
}

}  // namespace

// Cache takes its allocator in its constructor, before Open has made the heap.
TalusCache::TalusCache() : Cache(std::make_shared<BlockAllocator>()) {}

TalusCache::Status TalusCache::Open(const BlockCacheOptions& options,
                                    const TierOptions& tier) {
  if (tier.NeedsOwnTier() || tier.secondary_cache != nullptr) {
    return NeedsNewerRocksDb();
  }
  std::string error;
  engine_ = CreateEngine(options, this, &error);
  if (engine_ == nullptr) return Status::InvalidArgument("Talus", error);
  static_cast<BlockAllocator*>(memory_allocator())->Attach(engine_->heap());
  return Status::OK();
}

TalusCache::Status TalusCache::SaveSnapshot() { return NeedsNewerRocksDb(); }

TalusCache::Status TalusCache::Insert(const Slice& key, void* object,
                                      size_t charge, DeleterFn deleter,
                                      Handle** handle, Priority priority) {
  const CacheItem item{
      object,
      reinterpret_cast<const void*>(deleter),
      charge,
      kUnknownKind,
      ToEngine(priority),
      handle != nullptr && object == nullptr && IsBookkeepingKey(KeyView(key))};
  PinHandle* pin = nullptr;
  const InsertOutcome outcome =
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
  WarnOfProblems(log, [this] { return engine_->Problems(); });
}

void TalusCache::Dispose(PinHandle* handle, Departure /*cause*/) {
  const Entry& entry = EntryOf(handle);
  if (const DeleterFn deleter = DeleterOf(entry)) {
    deleter(entry.key(), entry.value);
  }
}

}  // namespace talus

#endif  // TALUS_ROCKSDB_LEGACY
