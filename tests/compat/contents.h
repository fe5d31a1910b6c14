// What the stored files of Talus 0.1.0 hold.

#pragma once

#include <rocksdb/sst_file_reader.h>
#include <rocksdb/table.h>

#include <chrono>
#include <map>
#include <memory>
#include <stdexcept>
#include <string>

#include "talus/store.h"

namespace talus::compat {

namespace rdb = ROCKSDB_NAMESPACE;
using Contents = std::map<std::string, std::string>;

inline void Require(const rdb::Status& status) {
  if (!status.ok()) throw std::runtime_error(status.ToString());
}

// The rows of table.sst.
inline Contents Rows() {
  Contents rows;
  for (int row = 100; row < 160; ++row) {
    rows["row" + std::to_string(row)] =
        std::to_string(row * row) + std::string(row - 60, 'a' + row % 26);
  }
  return rows;
}

// Reads the whole table through the cache.
inline Contents ReadTable(const std::string& path,
                          const std::shared_ptr<rdb::Cache>& cache) {
  rdb::BlockBasedTableOptions table;
  table.block_cache = cache;
  table.cache_index_and_filter_blocks = true;
  rdb::Options options;
  options.table_factory.reset(rdb::NewBlockBasedTableFactory(table));
  rdb::SstFileReader reader(options);
  Require(reader.Open(path));
  const std::unique_ptr<rdb::Iterator> row(reader.NewIterator({}));
  Contents rows;
  for (row->SeekToFirst(); row->Valid(); row->Next()) {
    rows[row->key().ToString()] = row->value().ToString();
  }
  Require(row->status());
  return rows;
}

// The Store's entry "mortal" was put at this time, to live this long.
inline constexpr std::chrono::milliseconds kPutAt{1'000'000};
inline constexpr std::chrono::milliseconds kLifetime{5000};

// Only the compressed snapshots have the value that spans several frames.
inline Contents Entries(bool with_large) {
  Contents entries = Rows();
  entries[""] = "the empty key";
  entries["the empty value"] = "";
  entries[std::string("\0\xff", 2)] = std::string("\xff\0\n", 3);
  entries["mortal"] = "for five seconds";
  for (int part = 0; with_large && part < 60; ++part) {
    entries["large"].append(10000, static_cast<char>('A' + part));
  }
  return entries;
}

inline std::unique_ptr<Store> NewStore(const StoreOptions& options = {}) {
  std::string error;
  std::unique_ptr<Store> store = Store::Create(options, &error);
  if (store == nullptr) throw std::runtime_error(error);
  return store;
}

}  // namespace talus::compat
