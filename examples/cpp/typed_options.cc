// Makes a cache from C++ options and prints its statistics. This works on every
// supported RocksDB.

#include "rocksdb/table.h"
#include "talus/talus.h"
#include "workload.h"

int main(int argc, char** argv) {
  talus::CacheOptions cache;
  cache.capacity = size_t{64} << 20;
  cache.name = "main";

  rocksdb::BlockBasedTableOptions table;
  Check(talus::NewCache(cache, &table.block_cache));
  rocksdb::Options options;
  options.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));
  WriteAndRead(options, DatabasePath(argc, argv));

  talus::Stats stats;
  Check(talus::GetStats(*table.block_cache, &stats));
  std::cout << talus::FormatStats(stats, talus::StatsFormat::kText);
}
