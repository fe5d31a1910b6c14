// The figures of a secondary tier, a snapshot and compressed blocks. See
// docs/tiering.md.

#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

namespace talus {

// Of a secondary cache that is not Talus's, only the first four are known.
struct SecondaryStats {
  size_t capacity = 0;
  uint64_t hits = 0;
  uint64_t misses = 0;
  uint64_t inserts = 0;
  // Blocks that the policy turned away before they were compressed.
  uint64_t rejections = 0;
  uint64_t evictions = 0;
  // Of all inserts so far, before and after compression.
  uint64_t raw_bytes = 0;
  uint64_t stored_bytes = 0;

  size_t entries = 0;
  size_t usage = 0;
  size_t resident_bytes = 0;
};

struct SnapshotStats {
  uint64_t loaded_blocks = 0;
  // The part of the primary's capacity in which loaded blocks await a read.
  size_t waiting_bytes = 0;
  uint64_t saves = 0;
  uint64_t failed_saves = 0;
  // In the latest save that succeeded.
  uint64_t saved_blocks = 0;
};

// Of the part of a block cache's capacity that holds blocks compressed. A
// measurement is 0 until there are samples of it.
struct CompressedStats {
  // Of the capacity that pins, reservations and tables leave.
  double share = 0;
  // What the part has now, which follows the share, and what it uses of that.
  size_t capacity = 0;
  size_t usage = 0;
  // 0 beside a secondary tier of Talus's own, whose figure includes it.
  size_t resident_bytes = 0;
  uint64_t hits = 0;
  // How many times as many blocks the same memory holds compressed.
  double ratio = 0;
  // The usual time for one block.
  double miss_seconds = 0;
  double decompress_seconds = 0;
  double compress_seconds = 0;
  // An estimate, over all threads so far, against `compressed:off`. It is
  // negative where a fixed share costs time.
  double saved_seconds = 0;
};

struct TierStats {
  std::optional<SecondaryStats> secondary;
  std::optional<SnapshotStats> snapshot;
  // What the system refused, and why a snapshot was not loaded or saved.
  std::vector<std::string> problems;
  std::optional<CompressedStats> compressed;
};

}  // namespace talus
