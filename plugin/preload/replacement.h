// Talus caches in place of those that a program asks RocksDB for.

#pragma once

#include <memory>
#include <optional>
#include <set>
#include <string>

#include "engine/util/mutex.h"
#include "plugin/preload/process_total.h"
#include "rocksdb/cache.h"
#include "talus/talus.h"

namespace talus {

// What one value of TALUS_CACHE makes. Thread-safe.
class Replacer : public std::enable_shared_from_this<Replacer> {
 public:
  // Fails if a cache with these options cannot be opened in this process.
  static ROCKSDB_NAMESPACE::Status Create(const std::string& uri,
                                          std::shared_ptr<Replacer>* replacer);

  // `kind` names the class that was asked for, and is a literal. The cache
  // takes no memory and no part of the total until it is used: every default
  // table factory makes one, and most are thrown away.
  std::shared_ptr<ROCKSDB_NAMESPACE::Cache> Replace(
      const char* kind, const ROCKSDB_NAMESPACE::ShardedCacheOptions& asked);

  const std::string& uri() const { return uri_; }
  const CacheOptions& options() const { return options_; }
  // Null with talus://inherit.
  ProcessTotal* total() { return total_ ? &*total_ : nullptr; }

  // The lowest number, from 1, that no open cache has. It keeps their names and
  // snapshots apart, and is the same after a restart that opens them in the
  // same order.
  size_t TakeNumber();
  void ReturnNumber(size_t number);

 private:
  std::string uri_;
  CacheOptions options_;
  std::optional<ProcessTotal> total_;
  Mutex mutex_;
  std::set<size_t> numbers_ TALUS_GUARDED_BY(mutex_);
};

}  // namespace talus
