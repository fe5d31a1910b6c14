// Talus's SecondaryCache for RocksDB 8.1 and later.

#pragma once

#include <memory>

#include "adapters/tier/item_helper.h"
#include "adapters/tier/secondary_cache_base.h"
#include "adapters/version.h"

namespace talus {

class TalusSecondaryCache : public SecondaryCacheBase {
 public:
  Status Insert(const Slice& key, void* object, const ItemHelper* helper
#if TALUS_ROCKSDB_AT_LEAST(8, 6, 0)
                ,
                bool force_insert
#endif
                ) override;

#if TALUS_ROCKSDB_AT_LEAST(8, 7, 0)
  Status InsertSaved(const Slice& key, const Slice& saved,
                     ROCKSDB_NAMESPACE::CompressionType type =
                         ROCKSDB_NAMESPACE::kNoCompression,
                     ROCKSDB_NAMESPACE::CacheTier source =
                         ROCKSDB_NAMESPACE::CacheTier::kVolatileTier) override;
#else
  Status InsertSaved(const Slice& key, const Slice& saved) override;
#endif

  std::unique_ptr<ResultHandle> Lookup(const Slice& key,
                                       const ItemHelper* helper,
                                       CreateContext* context, bool wait,
                                       bool advise_erase,
#if TALUS_ROCKSDB_AT_LEAST(8, 10, 0)
                                       ROCKSDB_NAMESPACE::Statistics* stats,
#endif
                                       bool& kept_in_sec_cache) override;

#if TALUS_ROCKSDB_AT_LEAST(8, 4, 0)
  Status Deflate(size_t decrease) override;
  Status Inflate(size_t increase) override;
#endif

 private:
  Status OfferSaved(const Slice& key, const Slice& saved, BlockForm form);
};

}  // namespace talus
