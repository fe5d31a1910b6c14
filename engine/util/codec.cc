#include "engine/util/codec.h"

#include <lz4.h>
#include <zstd.h>

#include <new>
#include <thread>

namespace talus {
namespace {

template <typename Context>
Context* TakeOrMake(std::atomic<Context*>* idle, Context* (*make)()) {
  Context* context = idle->exchange(nullptr);
  if (context == nullptr) context = make();
  if (context == nullptr) throw std::bad_alloc();
  return context;
}

}  // namespace

Codec::~Codec() {
  for (Idle& idle : idle_) {
    ZSTD_freeCCtx(idle.compressor);
    ZSTD_freeDCtx(idle.expander);
  }
}

Codec::Idle& Codec::Mine() {
  const size_t thread =
      std::hash<std::thread::id>()(std::this_thread::get_id());
  return idle_[thread % idle_.size()];
}

size_t Codec::Compress(SnapshotCompression kind, std::string_view raw,
                       char* out) {
  if (raw.empty() || kind == SnapshotCompression::kNone) return 0;
  const size_t room = raw.size() - 1;
  if (kind == SnapshotCompression::kLz4) {
    return LZ4_compress_default(raw.data(), out, static_cast<int>(raw.size()),
                                static_cast<int>(room));
  }
  ZSTD_CCtx* context = TakeOrMake(&Mine().compressor, ZSTD_createCCtx);
  const size_t size =
      ZSTD_compressCCtx(context, out, room, raw.data(), raw.size(), 1);
  ZSTD_freeCCtx(Mine().compressor.exchange(context));
  return ZSTD_isError(size) != 0 ? 0 : size;
}

bool Codec::Expand(SnapshotCompression kind, std::string_view stored, char* out,
                   size_t size) {
  if (kind == SnapshotCompression::kLz4) {
    const int room = static_cast<int>(size);
    return LZ4_decompress_safe(stored.data(), out,
                               static_cast<int>(stored.size()), room) == room;
  }
  if (kind != SnapshotCompression::kZstd) {
    return kind == SnapshotCompression::kNone && stored.size() == size &&
           stored.copy(out, size) == size;
  }
  ZSTD_DCtx* context = TakeOrMake(&Mine().expander, ZSTD_createDCtx);
  const size_t expanded =
      ZSTD_decompressDCtx(context, out, size, stored.data(), stored.size());
  ZSTD_freeDCtx(Mine().expander.exchange(context));
  return expanded == size;
}

}  // namespace talus
