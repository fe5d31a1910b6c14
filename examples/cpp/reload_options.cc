// An OPTIONS file does not record the block cache. Pass the cache when you load
// the file, or every column family gets RocksDB's default one.

#include <vector>

#include "rocksdb/convenience.h"
#include "rocksdb/table.h"
#include "rocksdb/utilities/options_util.h"
#include "talus/talus.h"
#include "workload.h"

int main(int argc, char** argv) {
  const std::string path = DatabasePath(argc, argv);
  WriteAndRead({}, path);

  std::shared_ptr<rocksdb::Cache> cache;
  Check(talus::NewCacheFromString("talus://64M", &cache));
  rocksdb::DBOptions db_options;
  std::vector<rocksdb::ColumnFamilyDescriptor> families;
  Check(rocksdb::LoadLatestOptions(rocksdb::ConfigOptions(), path, &db_options,
                                   &families, &cache));
  const rocksdb::Options options(db_options, families[0].options);
  WriteAndRead(options, path);

  const auto* table =
      options.table_factory->GetOptions<rocksdb::BlockBasedTableOptions>();
  const bool kept = talus::IsTalus(table->block_cache.get());
  std::cout << (kept ? "still on Talus\n" : "not on Talus\n");
  return kept ? 0 : 1;
}
