// Names no symbol of Talus: linking the library is enough. Needs RocksDB 9.7.

#include "rocksdb/advanced_cache.h"
#include "rocksdb/convenience.h"
#include "rocksdb/table.h"
#include "workload.h"

int main(int argc, char** argv) {
  rocksdb::ConfigOptions config;
  // By default RocksDB takes a URI that it does not know as "no change".
  config.ignore_unsupported_options = false;
  rocksdb::Options options;
  Check(rocksdb::GetOptionsFromString(
      config, {},
      "block_based_table_factory={block_cache=talus://64M,name:main}",
      &options));
  WriteAndRead(options, DatabasePath(argc, argv));

  const auto& cache =
      options.table_factory->GetOptions<rocksdb::BlockBasedTableOptions>()
          ->block_cache;
  std::cout << cache->Name() << " holds " << cache->GetUsage() << " bytes\n";
}
