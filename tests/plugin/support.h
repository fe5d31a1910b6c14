#pragma once

#include <gtest/gtest.h>

#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <memory>
#include <sstream>
#include <string>

#include "adapters/version.h"
#include "rocksdb/db.h"
#include "rocksdb/table.h"
#include "talus/talus.h"
#include "tests/db/open_db.h"

namespace talus::test {

using ROCKSDB_NAMESPACE::BlockBasedTableOptions;
using ROCKSDB_NAMESPACE::Cache;
using ROCKSDB_NAMESPACE::DB;
using ROCKSDB_NAMESPACE::Options;
using ROCKSDB_NAMESPACE::SecondaryCache;
using ROCKSDB_NAMESPACE::Status;

inline testing::AssertionResult Ok(const Status& status) {
  if (status.ok()) return testing::AssertionSuccess();
  return testing::AssertionFailure() << status.ToString();
}

inline testing::AssertionResult Has(const std::string& text,
                                    const std::string& part) {
  if (text.find(part) != std::string::npos) return testing::AssertionSuccess();
  return testing::AssertionFailure() << "no \"" << part << "\" in: " << text;
}

// InvalidArgument, with this in its message.
inline testing::AssertionResult Refused(const Status& status,
                                        const std::string& part) {
  if (status.IsInvalidArgument()) return Has(status.ToString(), part);
  return testing::AssertionFailure() << status.ToString();
}

inline std::shared_ptr<Cache> CacheOf(const std::string& text) {
  std::shared_ptr<Cache> cache;
  EXPECT_TRUE(Ok(NewCacheFromString(text, &cache)));
  return cache;
}

template <typename AnyCache>
Stats StatsOf(const std::shared_ptr<AnyCache>& cache) {
  Stats stats;
  EXPECT_TRUE(Ok(GetStats(*cache, &stats)));
  return stats;
}

inline Options OptionsWith(std::shared_ptr<Cache> cache) {
  BlockBasedTableOptions table;
  table.block_cache = std::move(cache);
  Options options;
  options.table_factory.reset(NewBlockBasedTableFactory(table));
  return options;
}

inline std::shared_ptr<Cache> BlockCacheOf(const Options& options) {
  return options.table_factory->GetOptions<BlockBasedTableOptions>()
      ->block_cache;
}

// A folder that goes with the object.
class Folder {
 public:
  Folder() { EXPECT_NE(mkdtemp(path_.data()), nullptr); }
  ~Folder() { std::filesystem::remove_all(path_); }

  std::string operator/(const std::string& name) const {
    return path_ + "/" + name;
  }
  std::string Read(const std::string& name) const {
    std::ostringstream text;
    text << std::ifstream(*this / name).rdbuf();
    return text.str();
  }

 private:
  std::string path_ = testing::TempDir() + "talus-plugin-XXXXXX";
};

inline std::unique_ptr<DB> OpenDb(Options options, const std::string& path) {
  options.create_if_missing = true;
  std::unique_ptr<DB> db;
  EXPECT_TRUE(Ok(TryOpenDb(&db, options, path)));
  return db;
}

// About 1 KB, and different for each row.
inline std::string RowValue(int row) {
  std::string value;
  while (value.size() < 1000) value += std::to_string(row * 7919) + ",";
  return value;
}

inline void WriteRows(DB* db, int rows) {
  for (int row = 0; row < rows; ++row) {
    ASSERT_TRUE(Ok(db->Put({}, std::to_string(row), RowValue(row))));
  }
  ASSERT_TRUE(Ok(db->Flush({})));
}

inline void ReadRows(DB* db, int rows) {
  std::string value;
  for (int row = 0; row < rows; ++row) {
    ASSERT_TRUE(Ok(db->Get({}, std::to_string(row), &value)));
    ASSERT_EQ(value, RowValue(row));
  }
}

}  // namespace talus::test
