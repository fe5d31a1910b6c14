// The caches, options and values of the tests that run a real database.

#pragma once

#include <rocksdb/db.h>
#include <rocksdb/table.h>

#include <memory>
#include <ostream>
#include <string>
#include <vector>

#include "tests/adapters/support.h"
#include "tests/db/open_db.h"

namespace talus::test {

// Throws, naming `what`, unless the status is OK.
void Require(const rdb::Status& status, const char* what);

// A new directory, removed with all that it holds.
class TempDir {
 public:
  TempDir();
  TempDir(const TempDir&) = delete;
  TempDir& operator=(const TempDir&) = delete;
  ~TempDir();

  const std::string& path() const { return path_; }
  bool SupportsDirectIo() const;

 private:
  std::string path_;
};

// A block cache and what lies behind it. In a URI, {size} stands for the
// capacity and {file} for the path of a snapshot.
struct Tiers {
  std::string name;
  std::string primary;  // A URI, "lru" or "hyper_clock".
  std::string secondary;

  std::shared_ptr<Cache> NewCache(size_t capacity, const TempDir& dir) const;
  std::string SnapshotPath(const TempDir& dir) const {
    return dir.path() + "/" + name + ".snapshot";
  }
  bool HasSecondary() const {
    return !secondary.empty() ||
           primary.find("secondary:") != std::string::npos;
  }
};
std::ostream& operator<<(std::ostream& out, const Tiers& tiers);

// Each arrangement in which Talus is one of the tiers, or both.
std::vector<Tiers> TalusTiers();

// The database options that change how the cache is used.
struct Features {
  enum class Reads : uint8_t { kBuffered, kDirect, kMmap };

  Reads reads = Reads::kBuffered;
  rdb::CompressionType compression = rdb::kLZ4Compression;
  size_t block_size = 4 * kKiB;
  bool cache_metadata = false;
  bool partitioned = false;
  bool dictionary = false;
  bool blobs = false;
  bool row_cache = false;
  bool prepopulate = false;
  bool uncache = false;
  bool charge_write_buffers = false;
  // Table readers, file metadata, and filters and dictionaries being built.
  bool charge_tables = false;
};
std::ostream& operator<<(std::ostream& out, const Features& features);

// `cache` serves as block, blob and row cache alike.
rdb::Options MakeOptions(const Features& features,
                         const std::shared_ptr<Cache>& cache);
// These throw on failure; TryOpenDb does not.
std::unique_ptr<rdb::DB> OpenDb(const rdb::Options& options,
                                const std::string& path);
std::unique_ptr<rdb::DB> OpenDb(
    const rdb::DBOptions& options, const std::string& path,
    const std::vector<rdb::ColumnFamilyDescriptor>& families,
    std::vector<rdb::ColumnFamilyHandle*>* handles);
rdb::WriteOptions WithoutWal();

// Sorts as the numbers do.
std::string RowKey(uint64_t row);
// Bytes that depend on all of `seed` throughout, and compress about 2:1.
std::string RowValue(uint64_t seed, size_t size);

}  // namespace talus::test
