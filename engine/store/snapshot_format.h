// The snapshot format, written and read as a stream. docs/store.md gives the
// layout.
//
// Records form one byte stream, cut into frames. Each frame's checksum is
// seeded with the one before, and an empty frame ends the file, so a frame that
// is changed, moved or missing is noticed. No record is returned before all its
// frames have been checked.

#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <string>
#include <string_view>

#include "engine/util/codec.h"

namespace talus {

inline constexpr std::string_view kSnapshotMagic = "TALUSSNP";
inline constexpr uint32_t kSnapshotVersion = 1;
inline constexpr size_t kSnapshotFrameBytes = size_t{256} << 10;
inline constexpr size_t kSnapshotMaxKey = 0xffff;
inline constexpr size_t kSnapshotMaxValue = size_t{1} << 31;

// What the records mean. A reader refuses content that it does not expect.
enum class SnapshotContent : uint32_t {
  kEntries = 1,
  kKeys = 2,
  kBlocks = 3,  // Of the RocksDB block cache.
};

struct SnapshotRecord {
  std::string_view key;
  std::string_view value;
  // For kEntries, the time of expiry in milliseconds, or 0.
  uint64_t tag = 0;
};

class SnapshotWriter {
 public:
  // Writes all the bytes, or says why not.
  using Sink = std::function<StoreStatus(std::string_view bytes)>;

  SnapshotWriter(Sink sink, SnapshotContent content,
                 SnapshotCompression compression);

  // False once anything has failed; Finish gives the cause.
  bool Add(const SnapshotRecord& record);
  // Without it, the output reads as truncated.
  StoreStatus Finish();

 private:
  void Append(std::string_view bytes);
  void WriteFrame();

  Codec codec_;
  const Sink sink_;
  const SnapshotCompression compression_;
  std::string raw_;
  std::string frame_;
  uint64_t checksum_ = 0;
  StoreStatus status_;
};

// Holds two frames and one record. A record's buffer grows only as checked
// bytes arrive, never to the size that a length field claims.
class SnapshotReader {
 public:
  // Reads up to `size` bytes and sets `got`, to 0 only at the end.
  using Source =
      std::function<StoreStatus(char* buffer, size_t size, size_t* got)>;
  // `bytes` must outlive the source.
  static Source FromMemory(std::string_view bytes);

  // Reads the header. Records with a value of over `max_value` bytes are
  // checked and passed over.
  SnapshotReader(Source source, size_t max_value);

  // False at the end and on failure; status() tells which. The record's views
  // are valid until the next call.
  bool Next(SnapshotRecord* record);

  // How many have been read or passed over.
  size_t records() const { return records_; }
  const StoreStatus& status() const { return status_; }
  // Meaningful if the status was good after construction.
  SnapshotContent content() const { return content_; }

 private:
  // Records the first failure, and returns false.
  bool Fail(const std::string& what);
  size_t ReadUpTo(char* buffer, size_t size);
  bool Read(char* buffer, size_t size);
  void ReadHeader();
  // False at the end and on failure.
  bool ReadFrame();
  // Appends the next `size` bytes of the records to `out`, unless that is null.
  bool Take(size_t size, std::string* out);

  Codec codec_;
  const Source source_;
  const size_t max_value_;
  SnapshotContent content_ = SnapshotContent::kEntries;
  std::string frame_;
  std::string raw_;
  std::string_view unread_;  // The rest of the current frame's records.
  std::string record_;
  uint64_t checksum_ = 0;
  uint64_t position_ = 0;
  size_t records_ = 0;
  bool ended_ = false;
  StoreStatus status_;
};

}  // namespace talus
