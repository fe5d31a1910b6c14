#pragma once

#include <cstdint>
#include <string_view>

#include "engine/util/compiler.h"
#include "engine/util/hash.h"
#include "talus/store_options.h"

namespace talus::store {

// With the processor's instruction, where it has one.
uint32_t Crc32c(std::string_view bytes);
uint32_t Crc32cPortable(std::string_view bytes);

// The chosen hash, spread over 64 bits: the index, the history and the choice
// of shard each use different ones.
class KeyHash {
 public:
  explicit KeyHash(const StoreOptions& options)
      : custom_(options.custom_hash),
        xxh3_(custom_ == nullptr && options.hash == StoreHash::kXxh3) {}

  TALUS_ALWAYS_INLINE uint64_t operator()(std::string_view key) const {
    if (TALUS_LIKELY(xxh3_)) return HashKey(key, seed_);
    const uint64_t weak = custom_ != nullptr ? custom_(key) : Crc32c(key);
    return XXH3_64bits_withSeed(&weak, sizeof(weak), seed_);
  }

 private:
  const decltype(StoreOptions::custom_hash) custom_;
  const bool xxh3_;
  const uint64_t seed_ = RandomSeed();
};

}  // namespace talus::store
