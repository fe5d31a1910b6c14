#include "bench/replay/caches.h"

#include <algorithm>
#include <array>
#include <stdexcept>

#include "engine/util/text.h"
#include "rocksdb/advanced_cache.h"
#include "talus/talus.h"

namespace talus::replay {
namespace {

using ROCKSDB_NAMESPACE::Cache;
using ROCKSDB_NAMESPACE::CacheEntryRole;

template <typename Options>
std::shared_ptr<Cache> MakeBuiltIn(Options options, size_t capacity,
                                   bool blocks) {
  options.capacity = capacity;
  options.hash_seed = 1;
  if (!blocks) {
    options.num_shard_bits = 0;
    options.metadata_charge_policy =
        ROCKSDB_NAMESPACE::kDontChargeCacheMetadata;
  }
  return options.MakeSharedCache();
}

const Cache::CacheItemHelper* HelperFor(BlockType type) {
  // In the order of BlockType. The objects are not owned, so none has a
  // deleter.
  static const std::array<Cache::CacheItemHelper, 4> kHelpers = {
      Cache::CacheItemHelper(CacheEntryRole::kDataBlock),
      Cache::CacheItemHelper(CacheEntryRole::kIndexBlock),
      Cache::CacheItemHelper(CacheEntryRole::kFilterBlock),
      Cache::CacheItemHelper(CacheEntryRole::kOtherBlock)};
  return &kHelpers[static_cast<size_t>(type)];
}

}  // namespace

std::shared_ptr<Cache> MakeTalus(size_t capacity, const std::string& options,
                                 bool blocks) {
  std::string uri = "talus://" + std::to_string(capacity);
  const auto add_default = [&](const std::string& name, const char* value) {
    if (ToLower(options).find(name) != std::string::npos) return;
    uri += "," + name + ":" + value;
  };
  add_default("hash_seed", "1");
  if (!blocks) add_default("metadata_charge", "none");
  if (!options.empty()) uri += "," + options;
  std::shared_ptr<Cache> cache;
  const ROCKSDB_NAMESPACE::Status status = NewCacheFromString(uri, &cache);
  if (!status.ok()) throw std::invalid_argument(status.ToString());
  return cache;
}

std::vector<Contender> Contenders(const std::vector<std::string>& talus_options,
                                  const Trace& trace) {
  const bool blocks = trace.blocks;
  std::vector<Contender> all;
  const auto add_talus = [&](const std::string& name,
                             const std::string& options) {
    all.push_back({name, [options, blocks](size_t capacity) {
                     return MakeTalus(capacity, options, blocks);
                   }});
  };
  const auto add_built_in = [&](const char* name, const auto& options) {
    all.push_back({name, [options, blocks](size_t capacity) {
                     return MakeBuiltIn(options, capacity, blocks);
                   }});
  };
  add_talus("Talus", "");
  for (const std::string& options : talus_options) {
    add_talus("Talus " + options, options);
  }

  ROCKSDB_NAMESPACE::LRUCacheOptions plain;
  plain.high_pri_pool_ratio = 0;
  add_built_in("LRUCache", plain);
  add_built_in("LRUCache-midpoint", ROCKSDB_NAMESPACE::LRUCacheOptions());
  all.push_back(
      {"HyperClockCache", [blocks, keys = trace.keys.size()](size_t capacity) {
         ROCKSDB_NAMESPACE::HyperClockCacheOptions clock(0, 0);
         // So that its table has room for every key, however small.
         if (!blocks) {
           clock.min_avg_entry_charge =
               std::max<size_t>(capacity / (2 * keys + 1), 1);
         }
         return MakeBuiltIn(clock, capacity, blocks);
       }});
  return all;
}

uint64_t ReplayHits(const Trace& trace, Cache* cache) {
  // A null object would be taken for a reservation.
  static char object;
  uint64_t hits = 0;
  for (const Request& request : trace.requests) {
    const Trace::Key& bytes = trace.keys[request.key];
    const ROCKSDB_NAMESPACE::Slice key(bytes.data(), bytes.size());
    Cache::Handle* handle = cache->Lookup(key);
    if (handle != nullptr) {
      ++hits;
    } else if (request.fill) {
      // With a handle, as a read inserts. Only a strict limit refuses.
      cache
          ->Insert(key, &object, HelperFor(request.type), request.size, &handle,
                   request.type == BlockType::kData ? Cache::Priority::LOW
                                                    : Cache::Priority::HIGH)
          .PermitUncheckedError();
    }
    if (handle != nullptr) cache->Release(handle);
  }
  return hits;
}

}  // namespace talus::replay
