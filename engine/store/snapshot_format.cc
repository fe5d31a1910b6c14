#include "engine/store/snapshot_format.h"

#include <algorithm>
#include <utility>

#include "engine/util/hash.h"

namespace talus {
namespace {

constexpr size_t kChecksumBytes = 8;
constexpr size_t kFileHeaderBytes = 16;    // Magic, version, content.
constexpr size_t kFrameHeaderBytes = 9;    // Stored size, raw size, codec.
constexpr size_t kRecordHeaderBytes = 14;  // Key size, value size, tag.

// Appends the checksum of `bytes` to them, and returns it.
uint64_t AppendChecksum(std::string* bytes, uint64_t seed) {
  const size_t size = bytes->size();
  const uint64_t checksum = XXH3_64bits_withSeed(bytes->data(), size, seed);
  bytes->resize(size + kChecksumBytes);
  PutLittleEndian(checksum, kChecksumBytes, bytes->data() + size);
  return checksum;
}

// Checks the checksum that ends `bytes`, and makes it the next seed.
bool VerifyChecksum(std::string_view bytes, uint64_t* seed) {
  const size_t size = bytes.size() - kChecksumBytes;
  *seed = XXH3_64bits_withSeed(bytes.data(), size, *seed);
  return *seed == GetLittleEndian(bytes.data() + size, kChecksumBytes);
}

}  // namespace

SnapshotWriter::SnapshotWriter(Sink sink, SnapshotContent content,
                               SnapshotCompression compression)
    : sink_(std::move(sink)), compression_(compression) {
  std::string header(kSnapshotMagic);
  header.resize(kFileHeaderBytes);
  PutLittleEndian(kSnapshotVersion, 4, &header[8]);
  PutLittleEndian(static_cast<uint32_t>(content), 4, &header[12]);
  checksum_ = AppendChecksum(&header, 0);
  status_ = sink_(header);
  raw_.reserve(kFrameHeaderBytes + kSnapshotFrameBytes + kChecksumBytes);
  raw_.resize(kFrameHeaderBytes);
}

bool SnapshotWriter::Add(const SnapshotRecord& record) {
  if (status_.ok() && (record.key.size() > kSnapshotMaxKey ||
                       record.value.size() > kSnapshotMaxValue)) {
    status_ = StoreStatus(
        StoreCode::kTooLarge,
        "a snapshot holds keys of up to 65535 bytes and values of up to 2 GiB");
  }
  char header[kRecordHeaderBytes];
  PutLittleEndian(record.key.size(), 2, header);
  PutLittleEndian(record.value.size(), 4, header + 2);
  PutLittleEndian(record.tag, 8, header + 6);
  Append({header, sizeof(header)});
  Append(record.key);
  Append(record.value);
  return status_.ok();
}

StoreStatus SnapshotWriter::Finish() {
  if (status_.ok() && raw_.size() > kFrameHeaderBytes) WriteFrame();
  if (status_.ok()) WriteFrame();
  return status_;
}

void SnapshotWriter::Append(std::string_view bytes) {
  constexpr size_t kFull = kFrameHeaderBytes + kSnapshotFrameBytes;
  while (status_.ok() && !bytes.empty()) {
    const std::string_view part = bytes.substr(0, kFull - raw_.size());
    raw_.append(part);
    bytes.remove_prefix(part.size());
    if (raw_.size() == kFull) WriteFrame();
  }
}

// Both buffers begin with room for the frame's header, so that records that
// stay uncompressed need no second copy.
void SnapshotWriter::WriteFrame() {
  const size_t raw_size = raw_.size() - kFrameHeaderBytes;
  size_t compressed = 0;
  if (compression_ != SnapshotCompression::kNone) {
    frame_.resize(raw_.size() + kChecksumBytes);
    compressed = codec_.Compress(
        compression_, std::string_view(raw_).substr(kFrameHeaderBytes),
        &frame_[kFrameHeaderBytes]);
    frame_.resize(kFrameHeaderBytes + compressed);
  }
  std::string& frame = compressed != 0 ? frame_ : raw_;
  PutLittleEndian(frame.size() - kFrameHeaderBytes, 4, frame.data());
  PutLittleEndian(raw_size, 4, &frame[4]);
  frame[8] = static_cast<char>(compressed != 0 ? compression_
                                               : SnapshotCompression::kNone);
  checksum_ = AppendChecksum(&frame, checksum_);
  status_ = sink_(frame);
  raw_.resize(kFrameHeaderBytes);
}

SnapshotReader::Source SnapshotReader::FromMemory(std::string_view bytes) {
  return [bytes](char* buffer, size_t size, size_t* got) mutable {
    *got = bytes.copy(buffer, size);
    bytes.remove_prefix(*got);
    return StoreStatus();
  };
}

SnapshotReader::SnapshotReader(Source source, size_t max_value)
    : source_(std::move(source)), max_value_(max_value) {
  ReadHeader();
}

bool SnapshotReader::Fail(const std::string& what) {
  if (status_.ok()) {
    status_ =
        StoreStatus(StoreCode::kBadSnapshot,
                    what + " (after " + std::to_string(position_) + " bytes)");
  }
  return false;
}

size_t SnapshotReader::ReadUpTo(char* buffer, size_t size) {
  size_t total = 0;
  while (total < size && status_.ok()) {
    size_t got = 0;
    status_ = source_(buffer + total, size - total, &got);
    if (got == 0) break;
    total += got;
  }
  position_ += total;
  return total;
}

bool SnapshotReader::Read(char* buffer, size_t size) {
  return (ReadUpTo(buffer, size) == size && status_.ok()) ||
         Fail("the snapshot is truncated");
}

void SnapshotReader::ReadHeader() {
  char header[kFileHeaderBytes + kChecksumBytes];
  const size_t got = ReadUpTo(header, kSnapshotMagic.size());
  if (std::string_view(header, got) != kSnapshotMagic.substr(0, got)) {
    Fail("this is not a Talus snapshot");
    return;
  }
  if (!Read(header + got, sizeof(header) - got)) return;
  const uint64_t version = GetLittleEndian(header + 8, 4);
  if (!VerifyChecksum({header, sizeof(header)}, &checksum_)) {
    Fail("the snapshot is corrupt: its header fails its checksum");
  } else if (version != kSnapshotVersion) {
    Fail("the snapshot has format version " + std::to_string(version) +
         ", and this Talus reads version " + std::to_string(kSnapshotVersion));
  }
  content_ = static_cast<SnapshotContent>(GetLittleEndian(header + 12, 4));
}

bool SnapshotReader::ReadFrame() {
  if (ended_) return false;
  frame_.resize(kFrameHeaderBytes);
  if (!Read(frame_.data(), kFrameHeaderBytes)) return false;
  const size_t stored = GetLittleEndian(frame_.data(), 4);
  const size_t raw = GetLittleEndian(&frame_[4], 4);
  const auto kind = static_cast<SnapshotCompression>(frame_[8]);
  if (raw > kSnapshotFrameBytes || stored > raw) {
    return Fail("the snapshot is corrupt: a frame has an impossible size");
  }
  frame_.resize(kFrameHeaderBytes + stored + kChecksumBytes);
  if (!Read(&frame_[kFrameHeaderBytes], stored + kChecksumBytes)) return false;
  if (!VerifyChecksum(frame_, &checksum_)) {
    return Fail("the snapshot is corrupt: a frame fails its checksum");
  }
  if (raw == 0) {
    ended_ = true;
    char extra = 0;
    if (ReadUpTo(&extra, 1) != 0) {
      Fail("the snapshot is corrupt: bytes follow its end");
    }
    return false;
  }
  raw_.resize(raw);
  if (!codec_.Expand(kind, {&frame_[kFrameHeaderBytes], stored}, raw_.data(),
                     raw)) {
    return Fail("the snapshot is corrupt: a frame does not decompress");
  }
  unread_ = raw_;
  return true;
}

bool SnapshotReader::Take(size_t size, std::string* out) {
  while (size > 0) {
    if (unread_.empty() && !ReadFrame()) {
      return Fail("the snapshot is corrupt: it ends inside a record");
    }
    const std::string_view part = unread_.substr(0, size);
    if (out != nullptr) out->append(part);
    unread_.remove_prefix(part.size());
    size -= part.size();
  }
  return true;
}

bool SnapshotReader::Next(SnapshotRecord* record) {
  while (status_.ok() && (!unread_.empty() || ReadFrame())) {
    record_.clear();
    if (!Take(kRecordHeaderBytes, &record_)) return false;
    const size_t key_size = GetLittleEndian(record_.data(), 2);
    const size_t value_size = GetLittleEndian(&record_[2], 4);
    if (value_size > kSnapshotMaxValue) {
      return Fail("the snapshot is corrupt: a value claims over 2 GiB");
    }
    const bool wanted = value_size <= max_value_;
    if (!Take(key_size + value_size, wanted ? &record_ : nullptr)) return false;
    ++records_;
    if (wanted) {
      const std::string_view bytes = record_;
      record->key = bytes.substr(kRecordHeaderBytes, key_size);
      record->value = bytes.substr(kRecordHeaderBytes + key_size);
      record->tag = GetLittleEndian(&record_[6], 8);
      return true;
    }
  }
  return false;
}

}  // namespace talus
