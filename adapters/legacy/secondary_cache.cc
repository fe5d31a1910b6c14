#include "adapters/legacy/secondary_cache.h"
#if TALUS_ROCKSDB_LEGACY

namespace talus {

TalusSecondaryCache::Status TalusSecondaryCache::Insert(
    const Slice& key, void* object, const Cache::CacheItemHelper* helper) {
  if (object == nullptr || helper == nullptr || helper->size_cb == nullptr ||
      helper->saveto_cb == nullptr) {
    return Status::InvalidArgument(
        "Talus: a secondary cache needs an object, and a helper that saves it");
  }
  BlockSource block;
  block.size = helper->size_cb(object);
  block.write = [object, helper](char* out, size_t size) {
    return helper->saveto_cb(object, 0, size, out);
  };
  // No role tells a blob from a block. A blob's key is unique to one opening of
  // its database, so in a snapshot it wastes room but never matches.
  block.form.lasting = true;
  return Offer(key, block, Demand::kUnknown);
}

std::unique_ptr<TalusSecondaryCache::ResultHandle> TalusSecondaryCache::Lookup(
    const Slice& key, const Cache::CreateCallback& create, bool /*wait*/,
    bool advise_erase, bool& is_in_sec_cache) {
  const auto make = [&create](const FoundBlock& block, void** object,
                              size_t* charge) {
    // A later release's snapshot can hold blocks that RocksDB compressed.
    if (block.form.type != 0) return Status::NotSupported();
    return create(block.slice().data(), block.slice().size(), object, charge);
  };
  is_in_sec_cache = false;
  return create ? Find(key, make, advise_erase, &is_in_sec_cache) : nullptr;
}

}  // namespace talus

#endif  // TALUS_ROCKSDB_LEGACY
