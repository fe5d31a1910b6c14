// A RocksDB database whose rows are numbered, and whose every read is checked.

#pragma once

#include <rocksdb/db.h>
#include <rocksdb/table.h>

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "bench/workloads/trial.h"

namespace talus::workloads {

// It flushes by its own count of bytes and then waits for compaction, so its
// files are the same in every run. Methods throw std::exception on failure.
class Database {
 public:
  // Takes the knobs that every workload has.
  Database(Trial* trial, std::shared_ptr<rdb::Cache> cache);

  // Bloom filters, with them and the indexes in the cache.
  void CacheMetadata(double bits_per_key = 10);
  // Also reopens.
  void Open();
  // Opens, writes the rows below `rows`, and forgets the misses so far.
  void Load(uint64_t rows);

  void Put(uint64_t row);
  void Delete(uint64_t row);
  // Flushes, and waits for compaction.
  void Settle();
  void CompactAll();

  // A row may be absent.
  void Get(uint64_t row);
  void MultiGet(const std::vector<uint64_t>& rows);
  enum class Direction : uint8_t { kForward, kBackward };
  void Scan(uint64_t from, uint64_t rows,
            Direction direction = Direction::kForward);

  rdb::Cache& cache() const { return *table.block_cache; }

  // A workload may change these before Open.
  rdb::Options options;
  rdb::BlockBasedTableOptions table;
  size_t value_bytes;
  size_t flush_bytes;

 private:
  size_t SizeOf(uint64_t row) const;
  void Check(uint64_t row, const rdb::Status& status,
             const rdb::Slice& value) const;
  void Wrote(size_t bytes);

  const std::string path_;
  const double jitter_;
  rdb::WriteOptions write_;
  size_t unflushed_ = 0;
  std::unique_ptr<rdb::DB> db_;
};

}  // namespace talus::workloads
