// The keys that RocksDB gives to blocks of files.

#pragma once

#include <rocksdb/cache.h>

#include <array>
#include <cstdint>
#include <cstring>
#include <string_view>

#include "engine/util/assert.h"

namespace talus {

// Eight bytes name the file, and eight the place in it. Rows have other
// lengths, and keys that start with eight zeros are counters, which every
// process uses anew.
inline bool IsFileKey(std::string_view key) {
  return key.size() == 16 && key.find_first_not_of('\0') < 8;
}

// Whether the key, if it is a table block's, can mean no other block in a later
// process. RocksDB derives it from the session id and file number that the file
// records. For a file without them, a database uses those of its own session,
// which never recur; but SstFileReader and VerifySstFileChecksum have none, so
// all such files get one and the same first half.
inline bool IsLastingKey(std::string_view key) {
  constexpr uint64_t kFileWithoutIdentity = 0x481ebabb92d362d9;
  return IsFileKey(key) && std::memcmp(key.data(), &kFileWithoutIdentity,
                                       sizeof(kFileWithoutIdentity)) != 0;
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
