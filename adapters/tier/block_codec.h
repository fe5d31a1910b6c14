// A block's form in the secondary cache and in snapshots: an 8-byte header,
// then its bytes, compressed if that makes them fewer. docs/tiering.md gives
// the layout.

#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string_view>

#include "engine/util/codec.h"

namespace talus {

// Larger blocks stay out.
inline constexpr size_t kMaxBlockBytes = size_t{256} << 20;
inline constexpr size_t kBlockHeaderBytes = 8;

struct BlockForm {
  // Its key names the same bytes in every process, so a snapshot may hold it.
  bool lasting = false;
  // What InsertSaved was told, for create_cb: a CompressionType that only
  // RocksDB can undo, and a CacheTier. Zero means none, and kVolatileTier.
  uint8_t type = 0;
  uint8_t source = 0;
};

// Bytes, and their buffer unless they lie in someone else's.
struct BlockBytes {
  std::string_view view;
  std::unique_ptr<char[]> buffer;
};

// Adds and removes the header. Thread-safe. Its methods may throw
// std::bad_alloc.
class BlockCodec {
 public:
  explicit BlockCodec(SnapshotCompression compression)
      : compression_(compression) {}

  BlockBytes Encode(std::string_view raw, const BlockForm& form);
  // Reads what any codec has encoded. False if it is malformed. `raw` may point
  // into `encoded`.
  bool Decode(std::string_view encoded, BlockForm* form, BlockBytes* raw);
  // Whether the header is well formed and says that the block is lasting.
  static bool IsLasting(std::string_view encoded);

 private:
  const SnapshotCompression compression_;
  Codec codec_;
};

}  // namespace talus
