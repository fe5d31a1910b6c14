#include "bench/workloads/database.h"

#include <rocksdb/filter_policy.h>
#include <rocksdb/version.h>

#include <algorithm>
#include <stdexcept>
#include <utility>

namespace talus::workloads {
namespace {

constexpr size_t kKeyBytes = 16;
// About what a memtable takes for a row beside its key and value.
constexpr size_t kRowOverhead = 28;

// Sorts as the numbers do.
std::string KeyOf(uint64_t row) {
  const std::string digits = std::to_string(row);
  return std::string(kKeyBytes - digits.size(), '0') + digits;
}

char LetterOf(uint64_t row) { return static_cast<char>('a' + row % 26); }

}  // namespace

Database::Database(Trial* trial, std::shared_ptr<rdb::Cache> cache)
    : value_bytes(trial->Count("value")),
      flush_bytes(static_cast<size_t>(trial->Knob("file") * kMiB)),
      path_(trial->NewPath()),
      jitter_(std::min(trial->Knob("jitter"), 1.0)) {
  table.block_cache = std::move(cache);
  table.block_size = trial->Count("block");
  options.create_if_missing = true;
  options.compression =
      trial->Count("lz4") != 0 ? rdb::kLZ4Compression : rdb::kNoCompression;
  options.target_file_size_base = flush_bytes;
  options.write_buffer_size = 2 * flush_bytes;
  // Nothing runs by the clock, or beside the workload.
  options.max_file_opening_threads = 1;
  options.stats_dump_period_sec = 0;
  options.stats_persist_period_sec = 0;
  options.allow_fallocate = false;
  options.avoid_flush_during_shutdown = true;
  write_.disableWAL = true;
}

void Database::CacheMetadata(double bits_per_key) {
  table.filter_policy.reset(rdb::NewBloomFilterPolicy(bits_per_key));
  table.cache_index_and_filter_blocks = true;
}

void Database::Open() {
  db_.reset();
  options.table_factory.reset(rdb::NewBlockBasedTableFactory(table));
#if ROCKSDB_MAJOR >= 10
  Require(rdb::DB::Open(options, path_, &db_));
#else
  rdb::DB* opened = nullptr;
  Require(rdb::DB::Open(options, path_, &opened));
  db_.reset(opened);
#endif
}

void Database::Load(uint64_t rows) {
  Open();
  for (uint64_t row = 0; row < rows; ++row) Put(row);
  Settle();
  Trial::TakeMisses();
}

size_t Database::SizeOf(uint64_t row) const {
  // From -1 to 1, and unrelated between neighbours.
  const double swing =
      static_cast<double>(row * row * 0x9e3779b97f4a7c15 >> 53) / 1024 - 1;
  return std::max<size_t>(static_cast<size_t>(static_cast<double>(value_bytes) *
                                              (1 + jitter_ * swing)),
                          1);
}

void Database::Put(uint64_t row) {
  const std::string value(SizeOf(row), LetterOf(row));
  Require(db_->Put(write_, KeyOf(row), value));
  Wrote(value.size());
}

void Database::Delete(uint64_t row) {
  Require(db_->Delete(write_, KeyOf(row)));
  Wrote(0);
}

void Database::Wrote(size_t bytes) {
  unflushed_ += kKeyBytes + bytes + kRowOverhead;
  if (unflushed_ >= flush_bytes) Settle();
}

void Database::Settle() {
  Require(db_->Flush({}));
  Require(db_->WaitForCompact({}));
  unflushed_ = 0;
}

void Database::CompactAll() {
  Require(db_->CompactRange({}, nullptr, nullptr));
}

void Database::Check(uint64_t row, const rdb::Status& status,
                     const rdb::Slice& value) const {
  if (status.IsNotFound()) return;
  Require(status);
  if (value.size() != SizeOf(row) || value[0] != LetterOf(row) ||
      value[value.size() - 1] != LetterOf(row)) {
    throw std::runtime_error("row " + std::to_string(row) + " is wrong");
  }
}

void Database::Get(uint64_t row) {
  rdb::PinnableSlice value;
  const rdb::Status status =
      db_->Get({}, db_->DefaultColumnFamily(), KeyOf(row), &value);
  Check(row, status, value);
}

void Database::MultiGet(const std::vector<uint64_t>& rows) {
  std::vector<std::string> keys(rows.size());
  std::transform(rows.begin(), rows.end(), keys.begin(), KeyOf);
  const std::vector<rdb::Slice> slices(keys.begin(), keys.end());
  std::vector<rdb::PinnableSlice> values(rows.size());
  std::vector<rdb::Status> statuses(rows.size());
  db_->MultiGet({}, db_->DefaultColumnFamily(), rows.size(), slices.data(),
                values.data(), statuses.data());
  for (size_t i = 0; i < rows.size(); ++i) {
    Check(rows[i], statuses[i], values[i]);
  }
}

void Database::Scan(uint64_t from, uint64_t rows, Direction direction) {
  const std::unique_ptr<rdb::Iterator> cursor(db_->NewIterator({}));
  cursor->Seek(KeyOf(from));
  for (uint64_t seen = 1; cursor->Valid(); ++seen) {
    Check(std::stoull(cursor->key().ToString()), {}, cursor->value());
    if (seen >= rows) break;
    if (direction == Direction::kForward) {
      cursor->Next();
    } else {
      cursor->Prev();
    }
  }
  Require(cursor->status());
}

}  // namespace talus::workloads
