// Talus's SecondaryCache for RocksDB 7.8 and 7.9.

#pragma once

#include "adapters/version.h"
#if TALUS_ROCKSDB_LEGACY

#include <memory>

#include "adapters/tier/secondary_cache_base.h"

namespace talus {

class TalusSecondaryCache : public SecondaryCacheBase {
 public:
  using Cache = ROCKSDB_NAMESPACE::Cache;

  Status Insert(const Slice& key, void* object,
                const Cache::CacheItemHelper* helper) override;
  std::unique_ptr<ResultHandle> Lookup(const Slice& key,
                                       const Cache::CreateCallback& create,
                                       bool wait, bool advise_erase,
                                       bool& is_in_sec_cache) override;
};

}  // namespace talus

#endif  // TALUS_ROCKSDB_LEGACY
