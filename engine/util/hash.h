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

inline uint64_t HashKey(std::string_view key, uint64_t seed) {
  if (TALUS_LIKELY(key.size() == 16)) return Hash16(key.data(), seed);
  return XXH3_64bits_withSeed(key.data(), key.size(), seed);
}

// A seed that whoever chooses the keys cannot guess.
uint64_t RandomSeed();

}  // namespace talus
