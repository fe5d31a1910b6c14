// What the examples do with a database once it has a cache.

#pragma once

#include <cstdlib>
#include <iostream>
#include <memory>
#include <string>

#include "rocksdb/db.h"
#include "rocksdb/version.h"

inline void Check(const rocksdb::Status& status) {
  if (status.ok()) return;
  std::cerr << status.ToString() << "\n";
  std::exit(1);
}

inline std::string DatabasePath(int argc, char** argv) {
  if (argc != 2) Check(rocksdb::Status::InvalidArgument("give a directory"));
  return argv[1];
}

// Writes a table file and reads it back through the block cache.
inline void WriteAndRead(rocksdb::Options options, const std::string& path) {
  options.create_if_missing = true;
  std::unique_ptr<rocksdb::DB> db;
#if ROCKSDB_MAJOR >= 10
  Check(rocksdb::DB::Open(options, path, &db));
#else
  rocksdb::DB* opened = nullptr;
  Check(rocksdb::DB::Open(options, path, &opened));
  db.reset(opened);
#endif
  for (int i = 0; i < 1000; ++i) {
    Check(db->Put({}, std::to_string(i), std::string(100, 'v')));
  }
  Check(db->Flush({}));
  std::string value;
  for (int i = 0; i < 1000; ++i) Check(db->Get({}, std::to_string(i), &value));
}
