// The keys that RocksDB gives to blocks of files.

#pragma once

#include <rocksdb/cache.h>

#include <array>
#include <string_view>

namespace talus {

// Eight bytes name the file, and eight the place in it. Rows have other
// lengths, and keys that start with eight zeros are counters, which every
// process uses anew.
inline bool IsFileKey(std::string_view key) {
  return key.size() == 16 && key.find_first_not_of('\0') < 8;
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
    key.copy(bytes_.data(), bytes_.size());
  }
  std::string_view view() const { return {bytes_.data(), bytes_.size()}; }

 private:
  std::array<char, 16> bytes_{};
};

}  // namespace talus
