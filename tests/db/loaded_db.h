#pragma once

#include <gtest/gtest.h>
#include <rocksdb/statistics.h>

#include <memory>

#include "tests/db/database.h"

namespace talus::test {

// A database of rows that never change, on the cache that the parameter names.
class LoadedDb : public testing::TestWithParam<Tiers> {
 protected:
  static constexpr uint64_t kRows = 2000;
  std::string ValueOf(uint64_t row) const {
    return RowValue(edition_ * kRows + row, 1000);
  }

  void Configure(size_t capacity, const Features& features = {}) {
    Close();
    cache_ = GetParam().NewCache(capacity, dir_);
    options_ = MakeOptions(features, cache_);
    options_.write_buffer_size = 32 * kMiB;
  }
  void Open() { db_ = OpenDb(options_, dir_.path() + "/db"); }
  void Close() {
    db_.reset();
    options_ = {};
    cache_.reset();
  }

  void Write(uint64_t first, uint64_t end) {
    for (uint64_t row = first; row < end; ++row) {
      Require(db_->Put(WithoutWal(), RowKey(row), ValueOf(row)), "Put");
    }
  }
  void Load() {
    Open();
    Write(0, kRows);
    Require(db_->Flush({}), "Flush");
  }

  rdb::Status Get(uint64_t row, rdb::PinnableSlice* value) {
    return db_->Get({}, db_->DefaultColumnFamily(), RowKey(row), value);
  }
  void ExpectRows(uint64_t first, uint64_t end) {
    for (uint64_t row = first; row < end; ++row) {
      rdb::PinnableSlice value;
      Require(Get(row, &value), "Get");
      ASSERT_TRUE(value == ValueOf(row)) << row;
    }
  }

  // The count since the last call.
  uint64_t Take(rdb::Tickers ticker) const {
    return options_.statistics->getAndResetTickerCount(ticker);
  }

  // Another edition has other values in the same rows.
  uint64_t edition_ = 0;
  TempDir dir_;
  std::shared_ptr<Cache> cache_;
  rdb::Options options_;
  std::unique_ptr<rdb::DB> db_;
};

}  // namespace talus::test
