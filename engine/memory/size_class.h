// Sizes of blocks in chunks: every 16 bytes up to 2 KiB, then 64 steps to each
// doubling, so rounding costs a block at most 1/64 of its size.

#pragma once

#include <cstddef>
#include <cstdint>

#include "engine/util/compiler.h"

namespace talus {

inline constexpr size_t kBlockAlignment = 16;
inline constexpr size_t kMinBlockBytes = 32;
inline constexpr size_t kMinChunkBytes = size_t{64} << 10;
inline constexpr size_t kMaxChunkBytes = size_t{16} << 20;

// The largest class whose size is at most `bytes`.
constexpr uint32_t FloorClass(size_t bytes) {
  const size_t units = bytes / kBlockAlignment;
  const int shift = FloorLog2(units | 64) - 6;
  return static_cast<uint32_t>(shift) * 64 +
         static_cast<uint32_t>(units >> shift);
}

// The smallest class whose size is at least `bytes`, which must not be 0.
constexpr uint32_t CeilClass(size_t bytes) { return FloorClass(bytes - 1) + 1; }

constexpr size_t ClassBytes(uint32_t size_class) {
  const uint32_t shift = size_class < 128 ? 0 : size_class / 64 - 1;
  return (size_t{size_class - shift * 64} << shift) * kBlockAlignment;
}

inline constexpr uint32_t kSizeClasses = FloorClass(kMaxChunkBytes);

static_assert(ClassBytes(CeilClass(4200)) == 4224);
static_assert(ClassBytes(kSizeClasses) == kMaxChunkBytes);

}  // namespace talus
