// Reads cache traces: text with one key on each line, tables, or the files that
// RocksDB's DB::StartBlockCacheTrace writes. Needs no RocksDB itself.

#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "bench/replay/table.h"

namespace talus::replay {

// Input past a limit is refused, and no length field is trusted with memory.
inline constexpr size_t kMaxLineBytes = 4096;
inline constexpr size_t kMaxRecordBytes = size_t{16} << 20;
inline constexpr uint64_t kMaxBlockBytes = UINT32_MAX;
inline constexpr size_t kMaxRequests = 2'000'000'000;

enum class BlockType : uint8_t { kData, kIndex, kFilter, kOther };

struct Request {
  uint32_t key;  // An index into Trace::keys.
  uint32_t size;
  BlockType type;
  // False for a read that leaves the cache alone on a miss, like compaction's.
  bool fill;
};

struct Trace {
  // A block's own cache key, or the 128-bit hash of any other key.
  using Key = std::array<char, 16>;

  // Whether sizes are bytes. Otherwise every size is 1.
  bool sized = false;
  // Whether the entries are RocksDB's blocks.
  bool blocks = false;
  // For the user, if whole lines were taken for keys but look like a table's.
  std::string advice;
  std::vector<Key> keys;
  std::vector<Request> requests;
};

// Takes a trace in pieces of any size, and tells the format from its start.
class TraceParser {
 public:
  // With a key's column, text is read as a table.
  explicit TraceParser(const Columns& columns = {});

  // Each is false, with the cause and its position in error(), if the trace is
  // damaged.
  bool Feed(std::string_view bytes);
  bool Finish(Trace* trace);

  const std::string& error() const { return error_; }

 private:
  enum class Format : uint8_t { kUnknown, kText, kUtf16Le, kUtf16Be, kRocksDb };

  struct KeyHash {
    size_t operator()(const Trace::Key& key) const noexcept;
  };

  bool Drain(bool at_end);
  bool DetectFormat(std::string_view* input);
  bool ReadText(std::string_view* input);
  bool EndLine();
  bool EndText();
  TableReader::Sink RowSink();
  bool ReadRecords(std::string_view* input);
  bool ReadAccess(uint8_t type, std::string_view payload);
  bool AddRequest(std::string_view key, Request request);
  bool Fail(const std::string& cause);

  Format format_ = Format::kUnknown;
  std::string pending_;
  std::string line_;
  std::optional<TableReader> table_;
  std::vector<std::string> head_;  // The first lines, if there is no table_.
  bool after_return_ = false;
  uint64_t position_ = 1;  // The number of the line or record being read.
  uint64_t offset_ = 0;    // Where that record starts.
  std::unordered_map<Trace::Key, uint32_t, KeyHash> numbers_;
  Trace trace_;
  std::string error_;
};

// The same for a trace that is in memory.
bool ParseTrace(std::string_view bytes, Trace* trace, std::string* error,
                const Columns& columns = {});

}  // namespace talus::replay
