#include "adapters/tier/block_codec.h"

#include <optional>

#include "engine/util/assert.h"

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
  PutLittleEndian(header.raw_size, 4, out + 4);
}

std::optional<BlockHeader> GetBlockHeader(std::string_view encoded) {
  if (encoded.size() < kBlockHeaderBytes) return std::nullopt;
  const auto byte = [&](int i) { return static_cast<uint8_t>(encoded[i]); };
  BlockHeader header{static_cast<SnapshotCompression>(byte(0)),
                     {byte(1) == 1, byte(2), byte(3)},
                     GetLittleEndian(&encoded[4], 4)};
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

BlockBytes BlockCodec::Encode(std::string_view raw, const BlockForm& form) {
  TALUS_ASSERT(raw.size() <= kMaxBlockBytes);
  BlockBytes encoded;
  encoded.buffer.reset(new char[kBlockHeaderBytes + raw.size()]);
  char* const payload = encoded.buffer.get() + kBlockHeaderBytes;
  BlockHeader header{compression_, form, raw.size()};
  size_t stored =
      form.type == 0 ? codec_.Compress(compression_, raw, payload) : 0;
  if (stored != 0 && raw.size() > stored * kMaxBlockRatio) {
    header.compression = SnapshotCompression::kLz4;
    stored = codec_.Compress(header.compression, raw, payload);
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
  raw->view = {raw->buffer.get(), size};
  return codec_.Expand(header->compression, stored, raw->buffer.get(), size);
}

bool BlockCodec::IsLasting(std::string_view encoded) {
  const std::optional<BlockHeader> header = GetBlockHeader(encoded);
  return header && header->form.lasting;
}

}  // namespace talus
