// Writes the stored files that README.md lists into the working directory.

#include <rocksdb/advanced_cache.h>
#include <rocksdb/sst_file_writer.h>

#include <fstream>

#include "contents.h"
#include "talus/talus.h"

namespace talus::compat {
namespace {

void WriteStore(const std::string& name, const SaveOptions& save) {
  StoreOptions options;
  options.clock = [] { return kPutAt; };
  const std::unique_ptr<Store> store = NewStore(options);
  for (const auto& [key, value] :
       Entries(save.compression != SnapshotCompression::kNone)) {
    PutOptions put;
    if (key == "mortal") put.ttl = kLifetime;
    if (!store->Put(key, value, put).ok()) throw std::runtime_error(key);
  }
  std::ofstream out("store-" + name + ".snapshot", std::ios::binary);
  if (!store->Save(out, save).ok()) throw std::runtime_error(name);
}

void WriteTable() {
  rdb::BlockBasedTableOptions table;
  table.block_size = 512;
  table.format_version = 5;
  rdb::Options options;
  options.compression = rdb::kNoCompression;
  options.db_host_id.clear();
  options.table_factory.reset(rdb::NewBlockBasedTableFactory(table));
  rdb::SstFileWriter writer({}, options);
  Require(writer.Open("table.sst"));
  for (const auto& [key, value] : Rows()) Require(writer.Put(key, value));
  Require(writer.Finish());
}

// Those with a secondary tier are saved from there.
void WriteBlocks(const std::string& compression, const std::string& secondary) {
  std::shared_ptr<rdb::Cache> cache;
  Require(NewCacheFromString(
      "talus://1M,secondary:" + secondary + ",compression:" + compression +
          ",snapshot:blocks-" + compression + ".snapshot",
      &cache));
  ReadTable("table.sst", cache);
  ReadTable("table.sst", cache);
  if (secondary != "0") cache->SetCapacity(0);
}

}  // namespace
}  // namespace talus::compat

int main() {
  using talus::SnapshotCompression;
  talus::compat::WriteStore("none", {});
  talus::compat::WriteStore("keys", {SIZE_MAX, true});
  talus::compat::WriteStore("lz4",
                            {SIZE_MAX, false, SnapshotCompression::kLz4});
  talus::compat::WriteStore("zstd",
                            {SIZE_MAX, false, SnapshotCompression::kZstd});
  talus::compat::WriteTable();
  talus::compat::WriteBlocks("none", "0");
  talus::compat::WriteBlocks("lz4", "0");
  talus::compat::WriteBlocks("zstd", "1M");
}
