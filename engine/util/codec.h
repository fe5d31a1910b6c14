// Compression, and integers as the snapshot formats store them.

#pragma once

#include <array>
#include <atomic>
#include <string_view>

#include "engine/util/compiler.h"
#include "talus/store_options.h"

struct ZSTD_CCtx_s;
struct ZSTD_DCtx_s;

namespace talus {

inline void PutLittleEndian(uint64_t value, size_t bytes, char* out) {
  for (size_t i = 0; i < bytes; ++i) out[i] = static_cast<char>(value >> 8 * i);
}

inline uint64_t GetLittleEndian(const char* in, size_t bytes) {
  uint64_t value = 0;
  for (size_t i = 0; i < bytes; ++i) {
    value |= uint64_t{static_cast<uint8_t>(in[i])} << 8 * i;
  }
  return value;
}

// Thread-safe. Its methods may throw std::bad_alloc.
class Codec {
 public:
  ~Codec();

  // Returns the size written to `out`, or 0 unless that is below raw.size().
  size_t Compress(SnapshotCompression kind, std::string_view raw, char* out);
  // Whether `stored` expands to exactly `size` bytes. `kind` may be any value.
  bool Expand(SnapshotCompression kind, std::string_view stored, char* out,
              size_t size);

 private:
  // Making a zstd context costs more than compressing a block, so idle ones are
  // kept. They are not thread-local, because a snapshot can be saved after
  // those are destroyed.
  struct alignas(kCacheLine) Idle {
    std::atomic<ZSTD_CCtx_s*> compressor{nullptr};
    std::atomic<ZSTD_DCtx_s*> expander{nullptr};
  };

  Idle& Mine();

  std::array<Idle, 16> idle_;
};

}  // namespace talus
