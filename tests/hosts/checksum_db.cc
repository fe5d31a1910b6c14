// A program that has never heard of Talus: checksum_db FOLDER
// Fills a database, reads it at random through a smaller cache, and prints the
// cache's name and a checksum of what it read.

#include <rocksdb/advanced_cache.h>
#include <rocksdb/table.h>

#include <functional>
#include <iostream>
#include <random>
#include <string>

#include "tests/db/open_db.h"

int main(int argc, char** argv) {
  constexpr int kRows = 10000;
  ROCKSDB_NAMESPACE::BlockBasedTableOptions table;
  table.block_cache = ROCKSDB_NAMESPACE::NewLRUCache(size_t{4} << 20);
  ROCKSDB_NAMESPACE::Options options;
  options.create_if_missing = true;
  options.table_factory.reset(NewBlockBasedTableFactory(table));
  std::unique_ptr<ROCKSDB_NAMESPACE::DB> db;
  bool ok = argc == 2 && talus::test::TryOpenDb(&db, options, argv[1]).ok();

  std::minstd_rand random;
  for (int row = 0; ok && row < kRows; ++row) {
    const std::string value = std::to_string(random()) + std::string(1000, 'v');
    ok = db->Put({}, std::to_string(row), value).ok();
  }
  ok = ok && db->Flush({}).ok();
  size_t checksum = 0;
  for (int read = 0; ok && read < 2 * kRows; ++read) {
    std::string value;
    ok = db->Get({}, std::to_string(random() % kRows), &value).ok();
    checksum = checksum * 31 + std::hash<std::string>()(value);
  }
  std::cout << table.block_cache->Name() << "\n" << checksum << "\n";
  return ok ? 0 : 1;
}
