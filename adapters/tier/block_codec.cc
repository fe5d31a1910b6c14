#include "adapters/tier/block_codec.h"

#include <lz4.h>
#include <zstd.h>

#include <array>
#include <atomic>
#include <functional>
#include <new>
#include <optional>
#include <thread>

#include "engine/util/assert.h"
#include "engine/util/compiler.h"

namespace talus {
namespace {

// LZ4 cannot do better, and it bounds what a header can make Decode allocate.
constexpr size_t kMaxBlockRatio = 256;

struct BlockHeader {
  SnapshotCompression compression;
  BlockForm form;
  size_t raw_size;
};

void PutBlockHeader(const BlockHeader& header, char* out) {
  out[0] = static_cast<char>(header.compression);
  out[1] = static_cast<char>(header.form.lasting);
  out[2] = static_cast<char>(header.form.type);
  out[3] = static_cast<char>(header.form.source);
  for (int i = 0; i < 4; ++i) {
    out[4 + i] = static_cast<char>(header.raw_size >> 8 * i);
  }
}

std::optional<BlockHeader> GetBlockHeader(std::string_view encoded) {
  if (encoded.size() < kBlockHeaderBytes) return std::nullopt;
  const auto byte = [&](int i) { return static_cast<uint8_t>(encoded[i]); };
  BlockHeader header{static_cast<SnapshotCompression>(byte(0)),
                     {byte(1) == 1, byte(2), byte(3)},
                     0};
  for (int i = 0; i < 4; ++i) header.raw_size |= size_t{byte(4 + i)} << 8 * i;
  const size_t stored = encoded.size() - kBlockHeaderBytes;
  const bool fits = header.compression == SnapshotCompression::kNone
                        ? stored == header.raw_size
                        : stored < header.raw_size &&
                              header.raw_size <= stored * kMaxBlockRatio;
  if (!fits || header.compression > SnapshotCompression::kZstd ||
      header.raw_size > kMaxBlockBytes) {
    return std::nullopt;
  }
  return header;
}

}  // namespace

// Making a zstd context costs more than compressing a block. They are not
// thread-local, because a snapshot can be saved after those are destroyed.
template <typename Context, Context* (*kCreate)(), size_t (*kFree)(Context*)>
class ZstdPool {
 public:
  ~ZstdPool() {
    for (Slot& slot : slots_) kFree(slot.idle.load());
  }

  template <typename Work>
  size_t With(const Work& work) {
    const size_t thread =
        std::hash<std::thread::id>()(std::this_thread::get_id());
    std::atomic<Context*>& idle = slots_[thread % slots_.size()].idle;
    Context* context = idle.exchange(nullptr);
    if (context == nullptr) context = kCreate();
    if (context == nullptr) throw std::bad_alloc();
    const size_t result = work(context);
    kFree(idle.exchange(context));
    return result;
  }

 private:
  struct alignas(kCacheLine) Slot {
    std::atomic<Context*> idle{nullptr};
  };
  std::array<Slot, 16> slots_;
};

struct BlockCodec::Contexts {
  ZstdPool<ZSTD_CCtx, ZSTD_createCCtx, ZSTD_freeCCtx> compressors;
  ZstdPool<ZSTD_DCtx, ZSTD_createDCtx, ZSTD_freeDCtx> decompressors;
};

BlockCodec::BlockCodec(SnapshotCompression compression)
    : compression_(compression), contexts_(std::make_unique<Contexts>()) {}

BlockCodec::~BlockCodec() = default;

// Returns the size written, or 0 unless that is below raw.size().
size_t BlockCodec::Compress(SnapshotCompression codec, std::string_view raw,
                            char* out) {
  if (raw.empty() || codec == SnapshotCompression::kNone) return 0;
  const size_t room = raw.size() - 1;
  if (codec == SnapshotCompression::kLz4) {
    return LZ4_compress_default(raw.data(), out, static_cast<int>(raw.size()),
                                static_cast<int>(room));
  }
  const size_t size = contexts_->compressors.With([&](ZSTD_CCtx* context) {
    return ZSTD_compressCCtx(context, out, room, raw.data(), raw.size(), 1);
  });
  return ZSTD_isError(size) != 0 ? 0 : size;
}

BlockBytes BlockCodec::Encode(std::string_view raw, const BlockForm& form) {
  TALUS_ASSERT(raw.size() <= kMaxBlockBytes);
  BlockBytes encoded;
  encoded.buffer.reset(new char[kBlockHeaderBytes + raw.size()]);
  char* const payload = encoded.buffer.get() + kBlockHeaderBytes;
  BlockHeader header{compression_, form, raw.size()};
  size_t stored = form.type == 0 ? Compress(compression_, raw, payload) : 0;
  if (stored != 0 && raw.size() > stored * kMaxBlockRatio) {
    header.compression = SnapshotCompression::kLz4;
    stored = Compress(header.compression, raw, payload);
  }
  if (stored == 0) {
    header.compression = SnapshotCompression::kNone;
    stored = raw.copy(payload, raw.size());
  }
  PutBlockHeader(header, encoded.buffer.get());
  encoded.view = {encoded.buffer.get(), kBlockHeaderBytes + stored};
  TALUS_ASSERT(GetBlockHeader(encoded.view).has_value());
  return encoded;
}

bool BlockCodec::Decode(std::string_view encoded, BlockForm* form,
                        BlockBytes* raw) {
  const std::optional<BlockHeader> header = GetBlockHeader(encoded);
  if (!header) return false;
  *form = header->form;
  const std::string_view stored = encoded.substr(kBlockHeaderBytes);
  if (header->compression == SnapshotCompression::kNone) {
    raw->view = stored;
    return true;
  }
  const size_t size = header->raw_size;
  raw->buffer.reset(new char[size]);
  char* const out = raw->buffer.get();
  raw->view = {out, size};
  if (header->compression == SnapshotCompression::kLz4) {
    return LZ4_decompress_safe(
               stored.data(), out, static_cast<int>(stored.size()),
               static_cast<int>(size)) == static_cast<int>(size);
  }
  return size == contexts_->decompressors.With([&](ZSTD_DCtx* context) {
    return ZSTD_decompressDCtx(context, out, size, stored.data(),
                               stored.size());
  });
}

bool BlockCodec::IsLasting(std::string_view encoded) {
  const std::optional<BlockHeader> header = GetBlockHeader(encoded);
  return header && header->form.lasting;
}

}  // namespace talus
