// Between BlockCache's terms and those that every release's Cache shares.

#pragma once

#include <rocksdb/status.h>

#include <string_view>

#include "adapters/version.h"
#include "engine/cache/block_cache.h"

#if TALUS_ROCKSDB_LEGACY
#include <rocksdb/cache.h>
#else
#include <rocksdb/advanced_cache.h>
#endif

namespace talus {

inline BlockCache::Handle* ToEngine(ROCKSDB_NAMESPACE::Cache::Handle* handle) {
  return reinterpret_cast<BlockCache::Handle*>(handle);
}

inline ROCKSDB_NAMESPACE::Cache::Handle* FromEngine(
    BlockCache::Handle* handle) {
  return reinterpret_cast<ROCKSDB_NAMESPACE::Cache::Handle*>(handle);
}

inline const Entry& EntryBehind(ROCKSDB_NAMESPACE::Cache::Handle* handle) {
  return BlockCache::EntryOf(ToEngine(handle));
}

inline std::string_view KeyView(const ROCKSDB_NAMESPACE::Slice& key) {
  return {key.data(), key.size()};
}

inline Priority ToEngine(ROCKSDB_NAMESPACE::Cache::Priority priority) {
  using Theirs = ROCKSDB_NAMESPACE::Cache::Priority;
  static_assert(static_cast<Priority>(Theirs::HIGH) == Priority::kHigh &&
                static_cast<Priority>(Theirs::LOW) == Priority::kLow &&
                static_cast<Priority>(Theirs::BOTTOM) == Priority::kBottom);
  return static_cast<Priority>(priority);
}

// RocksDB's own bookkeeping has keys that no file has: eight zero bytes, then
// an id.
inline bool IsBookkeepingKey(std::string_view key) {
  return key.size() == 16 &&
         key.substr(0, 8) == std::string_view("\0\0\0\0\0\0\0\0", 8);
}

// A reservation, or compaction's stand-in for a block.
inline bool IsPlaceholder(std::string_view key, const void* object) {
  return object == nullptr && IsBookkeepingKey(key);
}

inline ROCKSDB_NAMESPACE::Status InsertStatus(BlockCache::Outcome outcome,
                                              size_t charge) {
  using ROCKSDB_NAMESPACE::Status;
  switch (outcome) {
    case BlockCache::Outcome::kInserted:
      return Status::OK();
    case BlockCache::Outcome::kReplaced:
      return Status::OkOverwritten();
    case BlockCache::Outcome::kFull:
      return Status::MemoryLimit(
          "Talus: the entry does not fit beside the pinned ones under "
          "strict_capacity_limit");
    case BlockCache::Outcome::kNoMemory:
      break;
  }
  return Status::MemoryLimit(
      charge > Entry::kMaxWeight / 2
          ? "Talus: an entry's charge must be under 8 TiB"
          : "Talus: the system has no memory for another entry");
}

}  // namespace talus
