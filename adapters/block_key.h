// The layout of the keys that RocksDB gives to a block cache.

#pragma once

#include <rocksdb/cache.h>

#include <array>
#include <cstdint>
#include <cstring>
#include <string_view>

#include "engine/util/assert.h"

namespace talus {

// The file of a block's key, or 0. Eight bytes name the file, and eight the
// place in it. Rows have other lengths.
inline uint64_t FileOfBlock(std::string_view key) {
  uint64_t file = 0;
  if (key.size() == 16) std::memcpy(&file, key.data(), sizeof(file));
  return file;
}
inline bool IsFileKey(std::string_view key) { return FileOfBlock(key) != 0; }
// Eight zeros and a counter, which every process uses anew: a reservation,
// compaction's stand-in for a block, or the collector of statistics.
inline bool IsBookkeepingKey(std::string_view key) {
  return key.size() == 16 && !IsFileKey(key);
}

// Whether the key, if it is a table block's, can mean no other block in a later
// process. RocksDB derives it from the session id and file number that the file
// records. For a file without them, a database uses those of its own session,
// which never recur; but SstFileReader and VerifySstFileChecksum have none, so
// all such files get one and the same first half.
inline bool IsLastingKey(std::string_view key) {
  constexpr uint64_t kFileWithoutIdentity = 0x481ebabb92d362d9;
  return IsFileKey(key) && FileOfBlock(key) != kFileWithoutIdentity;
}

// Blobs have such keys too, but new ones each time their database is opened.
inline bool IsTableBlock(ROCKSDB_NAMESPACE::CacheEntryRole role) {
  using Role = ROCKSDB_NAMESPACE::CacheEntryRole;
  return role == Role::kDataBlock || role == Role::kIndexBlock ||
         role == Role::kFilterBlock || role == Role::kFilterMetaBlock ||
         role == Role::kOtherBlock;
}

// A copy of a key for which IsFileKey holds.
class FileKey {
 public:
  FileKey() = default;
  explicit FileKey(std::string_view key) {
    TALUS_ASSERT(IsFileKey(key));
    key.copy(bytes_.data(), bytes_.size());
  }
  std::string_view view() const { return {bytes_.data(), bytes_.size()}; }

 private:
  std::array<char, 16> bytes_{};
};

}  // namespace talus
