#include "adapters/version.h"
#if !TALUS_ROCKSDB_LEGACY

#include "adapters/tier/foreign_tier.h"
#include "adapters/tier/own_tier.h"

namespace talus {

Tier* Tier::None() {
  static auto* const none = new Tier;
  return none;
}

Tier::Status Tier::Open(const BlockCacheOptions& cache,
                        const TierOptions& options, BlockCache* primary,
                        ROCKSDB_NAMESPACE::MemoryAllocator* allocator,
                        std::unique_ptr<Tier>* top) {
  if (options.secondary_cache == nullptr) {
    *top = std::make_unique<Tier>();
  } else if (options.secondary_capacity == 0) {
    *top = NewForeignTier(options.secondary_cache, allocator, options.Splits());
  } else {
    return Status::InvalidArgument(
        "Talus: give either secondary_capacity or secondary_cache, not both");
  }
  if (!options.NeedsOwnTier()) return Status::OK();
  return StackOwnTier(cache, options, primary, allocator, top);
}

}  // namespace talus

#endif  // !TALUS_ROCKSDB_LEGACY
