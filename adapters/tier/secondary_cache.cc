#include "adapters/version.h"
#if !TALUS_ROCKSDB_LEGACY

#include <cstring>

#include "adapters/tier/secondary_cache.h"

namespace talus {

TalusSecondaryCache::Status TalusSecondaryCache::Insert(const Slice& key,
                                                        void* object,
                                                        const ItemHelper* helper
#if TALUS_ROCKSDB_AT_LEAST(8, 6, 0)
                                                        ,
                                                        bool force_insert
#endif
) {
#if !TALUS_ROCKSDB_AT_LEAST(8, 6, 0)
  const bool force_insert = false;
#endif
  if (object == nullptr || !IsMovable(helper)) {
    return Status::InvalidArgument(
        "Talus: a secondary cache needs an object, and a helper that saves it");
  }
  return Offer(key, SourceOfObject(object, helper),
               force_insert ? Demand::kForced : Demand::kUnknown);
}

// RocksDB saves only blocks of table files this way.
TalusSecondaryCache::Status TalusSecondaryCache::OfferSaved(const Slice& key,
                                                            const Slice& saved,
                                                            BlockForm form) {
  form.lasting = true;
  const auto copy = [&saved](char* out, size_t size) {
    std::memcpy(out, saved.data(), size);
    return Status::OK();
  };
  return Offer(key, {saved.size(), copy, form}, Demand::kUnknown);
}

#if TALUS_ROCKSDB_AT_LEAST(8, 7, 0)
TalusSecondaryCache::Status TalusSecondaryCache::InsertSaved(
    const Slice& key, const Slice& saved,
    ROCKSDB_NAMESPACE::CompressionType type,
    ROCKSDB_NAMESPACE::CacheTier source) {
  static_assert(static_cast<int>(ROCKSDB_NAMESPACE::CacheTier::kVolatileTier) ==
                0);
  BlockForm form;
  form.type = static_cast<uint8_t>(type);
  // The source is the tier that must uncompress; plain bytes need none.
  if (form.type != 0) form.source = static_cast<uint8_t>(source);
  return OfferSaved(key, saved, form);
}
#else
TalusSecondaryCache::Status TalusSecondaryCache::InsertSaved(
    const Slice& key, const Slice& saved) {
  return OfferSaved(key, saved, {});
}
#endif

std::unique_ptr<TalusSecondaryCache::ResultHandle> TalusSecondaryCache::Lookup(
    const Slice& key, const ItemHelper* helper, CreateContext* context,
    bool /*wait*/, bool advise_erase,
#if TALUS_ROCKSDB_AT_LEAST(8, 10, 0)
    ROCKSDB_NAMESPACE::Statistics* stats,
#endif
    bool& kept_in_sec_cache) {
  kept_in_sec_cache = false;
  if (!IsMovable(helper)) return nullptr;
  // RocksDB's primaries hand no allocator to a secondary cache.
  const auto create = [helper, context](const FoundBlock& block, void** object,
                                        size_t* charge) {
    return CreateObject(block, helper, context, nullptr, object, charge);
  };
  std::unique_ptr<ResultHandle> result =
      Find(key, create, advise_erase, &kept_in_sec_cache);
#if TALUS_ROCKSDB_AT_LEAST(8, 10, 0)
  if (result != nullptr) CountCompressedHit(stats);
#endif
  return result;
}

#if TALUS_ROCKSDB_AT_LEAST(8, 4, 0)
TalusSecondaryCache::Status TalusSecondaryCache::Deflate(size_t decrease) {
  blocks().Deflate(decrease);
  return Status::OK();
}

TalusSecondaryCache::Status TalusSecondaryCache::Inflate(size_t increase) {
  return blocks().Inflate(increase)
             ? Status::OK()
             : Status::InvalidArgument(
                   "Talus: Inflate asks for more than Deflate took");
}
#endif

}  // namespace talus

#endif  // !TALUS_ROCKSDB_LEGACY
