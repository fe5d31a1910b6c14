#include "tests/db/database.h"

#include <fcntl.h>
#include <rocksdb/filter_policy.h>
#include <rocksdb/secondary_cache.h>
#include <rocksdb/statistics.h>
#include <rocksdb/write_buffer_manager.h>
#include <unistd.h>

#include <cerrno>
#include <cstdlib>
#include <filesystem>
#include <system_error>

#include "plugin/options.h"

namespace talus::test {
namespace {

void Substitute(std::string* text, const std::string& name,
                const std::string& value) {
  for (size_t at = text->find(name); at != std::string::npos;
       at = text->find(name, at + value.size())) {
    text->replace(at, name.size(), value);
  }
}

rdb::BlockBasedTableOptions TableOptions(const Features& features,
                                         const std::shared_ptr<Cache>& cache) {
  using Table = rdb::BlockBasedTableOptions;
  Table table;
  table.block_cache = cache;
  table.block_size = features.block_size;
  table.filter_policy.reset(rdb::NewBloomFilterPolicy(10));
  table.cache_index_and_filter_blocks = features.cache_metadata;
  table.pin_l0_filter_and_index_blocks_in_cache = features.cache_metadata;
  if (features.partitioned) {
    table.index_type = Table::kTwoLevelIndexSearch;
    table.partition_filters = true;
    table.metadata_block_size = 512;
  }
  if (features.prepopulate) {
    table.prepopulate_block_cache = Table::PrepopulateBlockCache::kFlushOnly;
  }
  if (features.charge_tables) {
    for (const rdb::CacheEntryRole role :
         {rdb::CacheEntryRole::kBlockBasedTableReader,
          rdb::CacheEntryRole::kFileMetadata,
          rdb::CacheEntryRole::kFilterConstruction,
          rdb::CacheEntryRole::kCompressionDictionaryBuildingBuffer}) {
      table.cache_usage_options.options_overrides[role].charged =
          rdb::CacheEntryRoleOptions::Decision::kEnabled;
    }
  }
  return table;
}

}  // namespace

void Require(const rdb::Status& status, const char* what) {
  if (!status.ok()) throw std::runtime_error(what + (": " + status.ToString()));
}

TempDir::TempDir()
    : path_(std::filesystem::temp_directory_path() / "talus-db-XXXXXX") {
  if (mkdtemp(path_.data()) == nullptr) {
    throw std::system_error(errno, std::generic_category(), path_);
  }
}

TempDir::~TempDir() {
  std::error_code ignored;
  std::filesystem::remove_all(path_, ignored);
}

bool TempDir::SupportsDirectIo() const {
  const int file = open((path_ + "/direct").c_str(),
                        O_CREAT | O_RDWR | O_DIRECT | O_CLOEXEC, 0600);
  return file >= 0 && close(file) == 0;
}

std::shared_ptr<Cache> Tiers::NewCache(size_t capacity,
                                       const TempDir& dir) const {
  const auto expand = [&](std::string uri) {
    Substitute(&uri, "{size}", std::to_string(capacity));
    Substitute(&uri, "{file}", SnapshotPath(dir));
    return uri;
  };
  std::shared_ptr<rdb::SecondaryCache> behind;
  if (!secondary.empty()) {
    rdb::ConfigOptions config;
    config.ignore_unsupported_options = false;
    Require(rdb::SecondaryCache::CreateFromString(config, expand(secondary),
                                                  &behind),
            secondary.c_str());
  }
  if (primary == "lru") {
    rdb::LRUCacheOptions options(capacity, /*_num_shard_bits=*/0,
                                 /*_strict_capacity_limit=*/false,
                                 /*_high_pri_pool_ratio=*/0.5);
    // Otherwise LRUCache fails an assertion of its own when the strict limit
    // leaves a promoted block uncharged.
    options.metadata_charge_policy = rdb::kDontChargeCacheMetadata;
    options.secondary_cache = behind;
    return options.MakeSharedCache();
  }
  if (primary == "hyper_clock") {
    rdb::HyperClockCacheOptions options(capacity, 4 * kKiB);
    options.secondary_cache = behind;
    return options.MakeSharedCache();
  }
  if (behind == nullptr) return CacheFromString(expand(primary));
  // No string names another's secondary cache.
  CacheOptions options;
  Require(ParseUri(expand(primary), CacheKind::kPrimary, &options), "ParseUri");
  options.secondary_cache = behind;
  std::shared_ptr<Cache> cache;
  Require(talus::NewCache(options, &cache), "NewCache");
  return cache;
}

std::ostream& operator<<(std::ostream& out, const Tiers& tiers) {
  return out << tiers.name;
}

std::vector<Tiers> TalusTiers() {
  return {
      {"Talus", "talus://{size}", ""},
      {"TalusLruExact", "talus://{size},policy:lru,metadata_charge:none", ""},
      {"Tiered", "talus://{size},secondary:{size}", ""},
      {"TieredZstdLru",
       "talus://{size},secondary:{size},compression:zstd,policy:lru", ""},
      {"SplitAuto", "talus://{size},compressed:auto", ""},
      {"SplitSnapshot", "talus://{size},compressed:75%,snapshot:{file}", ""},
      {"SplitTiered", "talus://{size},compressed:50%,secondary:{size}", ""},
      {"SplitOverCompressed", "talus://{size},compressed:50%",
       "compressed_secondary_cache://capacity={size};num_shard_bits=0"},
      {"TalusOverCompressed", "talus://{size}",
       "compressed_secondary_cache://capacity={size};num_shard_bits=0"},
      {"TalusOverTalus", "talus://{size}", "talus://{size},compression:none"},
      {"LRUCacheOverTalus", "lru", "talus://{size}"},
      {"HyperClockOverTalus", "hyper_clock", "talus://{size},snapshot:{file}"},
      {"Snapshot", "talus://{size},snapshot:{file}", ""},
      {"TieredSnapshot", "talus://{size},secondary:{size},snapshot:{file}", ""},
      {"SnapshotOverCompressed", "talus://{size},snapshot:{file}",
       "compressed_secondary_cache://capacity={size};num_shard_bits=0"},
  };
}

std::ostream& operator<<(std::ostream& out, const Features& features) {
  out << features.block_size << "-byte blocks";
  const std::pair<bool, const char*> flags[] = {
      {features.reads == Features::Reads::kDirect, "direct"},
      {features.reads == Features::Reads::kMmap, "mmap"},
      {features.compression != rdb::kNoCompression, "compressed"},
      {features.cache_metadata, "cache_metadata"},
      {features.partitioned, "partitioned"},
      {features.dictionary, "dictionary"},
      {features.blobs, "blobs"},
      {features.row_cache, "row_cache"},
      {features.prepopulate, "prepopulate"},
      {features.uncache, "uncache"},
      {features.charge_write_buffers, "charge_write_buffers"},
      {features.charge_tables, "charge_tables"}};
  for (const auto& [on, name] : flags) {
    if (on) out << ' ' << name;
  }
  return out;
}

rdb::Options MakeOptions(const Features& features,
                         const std::shared_ptr<Cache>& cache) {
  rdb::Options options;
  options.create_if_missing = true;
  options.create_missing_column_families = true;
  options.statistics = rdb::CreateDBStatistics();
  options.statistics->set_stats_level(rdb::kExceptHistogramOrTimers);
  options.keep_log_file_num = 2;
  options.max_file_opening_threads = 1;
  // Small, so that a few megabytes make several files and levels.
  options.write_buffer_size = kMiB;
  options.target_file_size_base = kMiB;
  options.max_bytes_for_level_base = 4 * kMiB;
  options.table_factory.reset(
      rdb::NewBlockBasedTableFactory(TableOptions(features, cache)));

  options.use_direct_reads = features.reads == Features::Reads::kDirect;
  options.allow_mmap_reads = features.reads == Features::Reads::kMmap;
  options.compression = features.compression;
  if (features.dictionary) options.compression_opts.max_dict_bytes = 4 * kKiB;
  if (features.row_cache) options.row_cache = cache;
  if (features.uncache) options.uncache_aggressiveness = 1000;
  if (features.charge_write_buffers) {
    options.write_buffer_manager =
        std::make_shared<rdb::WriteBufferManager>(16 * kMiB, cache);
  }

  options.blob_cache = cache;
  options.enable_blob_files = features.blobs;
  options.min_blob_size = 1000;
  options.blob_compression_type = features.compression;
  // Also with blobs off, to retire those of an earlier opening.
  options.enable_blob_garbage_collection = true;
  if (features.prepopulate) {
    options.prepopulate_blob_cache = rdb::PrepopulateBlobCache::kFlushOnly;
  }
  return options;
}

std::unique_ptr<rdb::DB> OpenDb(const rdb::Options& options,
                                const std::string& path) {
  std::unique_ptr<rdb::DB> db;
  Require(TryOpenDb(&db, options, path), "Open");
  return db;
}

std::unique_ptr<rdb::DB> OpenDb(
    const rdb::DBOptions& options, const std::string& path,
    const std::vector<rdb::ColumnFamilyDescriptor>& families,
    std::vector<rdb::ColumnFamilyHandle*>* handles) {
  std::unique_ptr<rdb::DB> db;
  Require(TryOpenDb(&db, options, path, families, handles), "Open");
  return db;
}

rdb::WriteOptions WithoutWal() {
  rdb::WriteOptions options;
  options.disableWAL = true;
  return options;
}

std::string RowKey(uint64_t row) {
  const std::string digits = std::to_string(row);
  return "row" + std::string(10 - digits.size(), '0') + digits;
}

std::string RowValue(uint64_t seed, size_t size) {
  constexpr size_t kRun = 32;
  std::string value(size + 2 * kRun, '\0');
  Random random(seed);
  for (char* run = value.data(); run < value.data() + size; run += 2 * kRun) {
    for (size_t at = 0; at < kRun; at += 8) {
      const uint64_t word = random.Next();
      std::memcpy(run + at, &word, 8);
    }
    std::memcpy(run + kRun, run, kRun);
  }
  value.resize(size);
  return value;
}

}  // namespace talus::test
