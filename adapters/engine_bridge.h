// Between BlockCache's terms and those that every release's Cache shares.

#pragma once

#include <rocksdb/env.h>

#include <algorithm>
#include <memory>
#include <new>
#include <string>
#include <string_view>
#include <vector>

#include "adapters/block_key.h"
#include "adapters/version.h"
#include "engine/cache/block_cache.h"

#if TALUS_ROCKSDB_LEGACY
#include <rocksdb/cache.h>
#else
#include <rocksdb/advanced_cache.h>
#endif

namespace talus {

inline PinHandle* ToEngine(ROCKSDB_NAMESPACE::Cache::Handle* handle) {
  return reinterpret_cast<PinHandle*>(handle);
}

inline ROCKSDB_NAMESPACE::Cache::Handle* FromEngine(PinHandle* handle) {
  return reinterpret_cast<ROCKSDB_NAMESPACE::Cache::Handle*>(handle);
}

inline const Entry& EntryBehind(ROCKSDB_NAMESPACE::Cache::Handle* handle) {
  return EntryOf(ToEngine(handle));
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

// BlockCache::Create, for RocksDB's keys.
inline std::unique_ptr<BlockCache> CreateEngine(BlockCacheOptions options,
                                                Disposer* disposer,
                                                std::string* error) {
  options.file_of = FileOfBlock;
  return BlockCache::Create(options, disposer, error);
}

// Appends the problems that `to` lacks. The primary and its tier often report
// the same ones.
inline void MergeProblems(const std::vector<std::string>& from,
                          std::vector<std::string>* to) {
  for (const std::string& problem : from) {
    if (std::count(to->begin(), to->end(), problem) == 0)
      to->push_back(problem);
  }
}

// Logs the sentences that `problems` returns.
template <typename Problems>
void WarnOfProblems(const std::shared_ptr<ROCKSDB_NAMESPACE::Logger>& log,
                    const Problems& problems) {
  try {
    for (const std::string& problem : problems()) {
      ROCKSDB_NAMESPACE::Warn(log, "Talus: %s", problem.c_str());
    }
  } catch (const std::bad_alloc&) {
    ROCKSDB_NAMESPACE::Warn(log, "Talus: the system has no memory");
  }
}

inline ROCKSDB_NAMESPACE::Status InsertStatus(InsertOutcome outcome,
                                              size_t charge) {
  using ROCKSDB_NAMESPACE::Status;
  switch (outcome) {
    case InsertOutcome::kInserted:
      return Status::OK();
    case InsertOutcome::kReplaced:
      return Status::OkOverwritten();
    case InsertOutcome::kFull:
      return Status::MemoryLimit(
          "Talus: the entry does not fit beside the pinned ones under "
          "strict_capacity_limit");
    case InsertOutcome::kNoMemory:
      break;
  }
  return Status::MemoryLimit(
      charge > Entry::kMaxWeight / 2
          ? "Talus: an entry's charge must be under 8 TiB"
          : "Talus: the system has no memory for another entry");
}

}  // namespace talus
