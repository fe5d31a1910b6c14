#pragma once

#define XXH_INLINE_ALL
#include <xxhash.h>

#include <cstdint>
#include <string_view>

#include "engine/util/compiler.h"

namespace talus {

// XXH3. With the length known, a 16-byte key compiles to two multiplications.
TALUS_ALWAYS_INLINE uint64_t Hash16(const void* key, uint64_t seed) {
  return XXH3_len_9to16_64b(static_cast<const uint8_t*>(key), 16, XXH3_kSecret,
                            seed);
}

// Hash16 with the work that depends only on the seed done beforehand.
class Hasher16 {
 public:
  explicit Hasher16(uint64_t seed)
      : flip_low_((Secret(24) ^ Secret(32)) + seed),
        flip_high_((Secret(40) ^ Secret(48)) - seed) {}

  TALUS_ALWAYS_INLINE uint64_t operator()(const char* key) const {
    const uint64_t low = XXH_readLE64(key) ^ flip_low_;
    const uint64_t high = XXH_readLE64(key + 8) ^ flip_high_;
    return XXH3_avalanche(16 + XXH_swap64(low) + high +
                          XXH3_mul128_fold64(low, high));
  }

 private:
  static uint64_t Secret(int offset) {
    return XXH_readLE64(XXH3_kSecret + offset);
  }

  const uint64_t flip_low_;
  const uint64_t flip_high_;
};

inline uint64_t HashKey(std::string_view key, uint64_t seed) {
  if (TALUS_LIKELY(key.size() == 16)) return Hash16(key.data(), seed);
  return XXH3_64bits_withSeed(key.data(), key.size(), seed);
}

// A seed that whoever chooses the keys cannot guess.
uint64_t RandomSeed();

}  // namespace talus
