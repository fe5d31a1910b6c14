#include "tests/stress/named_round.h"

#include <rocksdb/write_buffer_manager.h>

#include <array>
#include <future>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "talus/talus.h"
#include "tests/db/database.h"
#include "tests/stress/harness.h"

namespace talus::test {
namespace {

constexpr size_t kNames = 2;
constexpr size_t kNamedCapacity = 2 * kMiB;
constexpr uint64_t kNamedRows = 200;

std::string NameOf(size_t number) { return "stress" + std::to_string(number); }

// A new use of the name. One spelling gives the cache itself, and the other an
// alias of it.
std::shared_ptr<Cache> UseName(size_t number, Random* random) {
  const std::string uri = "talus://" + std::to_string(kNamedCapacity);
  return CacheFromString(random->OneIn(2)
                             ? uri + ",name:" + NameOf(number)
                             : "id=" + uri + ";name=" + NameOf(number));
}

std::shared_ptr<Cache> UseAnyName(Random* random) {
  return UseName(random->Below(kNames), random);
}

// Two column families, which alone keep their uses of the caches alive.
class NamedDatabase {
 public:
  NamedDatabase(const std::string& path, Random* random) {
    const size_t name = random->Below(kNames);
    const bool charged = random->OneIn(2);
    // RocksDB refuses a charged blob cache that is the block cache, if it can
    // tell. Otherwise the two must not charge each other without end.
    const size_t blob_name = random->Below(kNames);
    std::vector<rdb::ColumnFamilyDescriptor> families;
    for (const char* family : {"default", "other"}) {
      families.emplace_back(family,
                            FamilyOptions(name, blob_name, charged, random));
    }
    rdb::DBOptions options;
    options.create_if_missing = true;
    options.create_missing_column_families = true;
    options.keep_log_file_num = 1;
    options.max_file_opening_threads = 1;
    if (random->OneIn(3)) options.row_cache = UseAnyName(random);
    if (random->OneIn(3)) {
      options.write_buffer_manager = std::make_shared<rdb::WriteBufferManager>(
          16 * kMiB, UseAnyName(random));
    }

    std::vector<rdb::ColumnFamilyHandle*> handles;
    const rdb::Status status =
        TryOpenDb(&db_, options, path, families, &handles);
    if (charged && status.IsInvalidArgument()) return;
    Require(status, "Open");
    for (rdb::ColumnFamilyHandle* handle : handles) {
      families_.emplace_back(handle);
    }
    for (const auto& family : families_) Load(family.get(), random->Next());
  }

  bool is_open() const { return db_ != nullptr; }

  // Returns how many rows it checked.
  uint64_t Read(Random* random) const {
    constexpr uint64_t kReads = 100;
    const size_t family = random->Below(families_.size());
    for (uint64_t i = 0; i < kReads; ++i) {
      const uint64_t row = random->Below(kNamedRows);
      std::string value;
      Require(db_->Get({}, families_[family].get(), RowKey(row), &value),
              "Get");
      Check(value == ValueOf(seeds_[family], row),
            "wrong value on a named cache");
    }
    return kReads;
  }

  // The collector of these is shared through the cache, with a pointer to the
  // use of the name that came first.
  void ReadEntryStats(Random* random) const {
    std::map<std::string, std::string> stats;
    Check(db_->GetMapProperty(families_[random->Below(families_.size())].get(),
                              rdb::DB::Properties::kBlockCacheEntryStats,
                              &stats) &&
              stats.count("capacity") != 0,
          "the entry statistics of a named cache are missing");
  }

  void DropLastFamily() {
    if (families_.size() == 1) return;
    Require(db_->DropColumnFamily(families_.back().get()), "DropColumnFamily");
    families_.pop_back();
  }

 private:
  static rdb::ColumnFamilyOptions FamilyOptions(size_t name, size_t blob_name,
                                                bool charged, Random* random) {
    rdb::BlockBasedTableOptions table;
    table.block_cache = UseName(name, random);
    rdb::ColumnFamilyOptions options;
    options.write_buffer_size = kMiB;
    options.enable_blob_files = true;
    options.min_blob_size = 1000;
    if (!charged || blob_name == name) {
      options.blob_cache = UseName(blob_name, random);
    } else {
      // Two caches that were charged to each other would also never settle.
      options.blob_cache = CacheFromString("talus://512K");
    }
    if (charged) {
      table.cache_usage_options
          .options_overrides[rdb::CacheEntryRole::kBlobCache]
          .charged = rdb::CacheEntryRoleOptions::Decision::kEnabled;
    }
    options.table_factory.reset(rdb::NewBlockBasedTableFactory(table));
    return options;
  }

  // About half are blobs.
  static std::string ValueOf(uint64_t seed, uint64_t row) {
    return RowValue(seed + row, 100 + row * 9);
  }

  void Load(rdb::ColumnFamilyHandle* family, uint64_t seed) {
    seeds_.push_back(seed);
    for (uint64_t row = 0; row < kNamedRows; ++row) {
      Require(db_->Put(WithoutWal(), family, RowKey(row), ValueOf(seed, row)),
              "Put");
    }
    Require(db_->Flush({}, family), "Flush");
  }

  std::unique_ptr<rdb::DB> db_;
  std::vector<std::unique_ptr<rdb::ColumnFamilyHandle>> families_;
  std::vector<uint64_t> seeds_;
};

NamedTotals UseNamedCaches(uint64_t seed, const Deadline& deadline) {
  const TempDir dir;
  Random random(seed);
  NamedTotals totals;
  std::array<std::unique_ptr<NamedDatabase>, 2> databases;
  std::array<std::shared_ptr<Cache>, 2> uses;
  // However slow the machine, some databases come and go.
  while (!deadline.passed() || totals.opens < 3) {
    const size_t place = random.Below(databases.size());
    std::unique_ptr<NamedDatabase>& database = databases[place];
    std::shared_ptr<Cache>& use = uses[random.Below(uses.size())];
    const uint64_t draw = random.Below(32);
    if (draw == 0) {
      use.reset();
    } else if (draw == 1) {
      use = UseAnyName(&random);
    } else if (draw == 2 && use != nullptr) {
      use->SetCapacity(random.OneIn(2) ? kNamedCapacity
                                       : random.Skewed(1000 * kNamedCapacity));
    } else if (database == nullptr) {
      database = std::make_unique<NamedDatabase>(
          dir.path() + "/" + std::to_string(place), &random);
      if (!database->is_open()) database.reset();
      totals.opens += database != nullptr ? 1 : 0;
    } else if (draw < 6) {
      database.reset();
    } else if (draw == 6) {
      database->DropLastFamily();
    } else if (draw < 16) {
      database->ReadEntryStats(&random);
    } else {
      totals.rows_checked += database->Read(&random);
    }
    // Many times what all the databases' memtables and blobs can reserve.
    Check(use == nullptr || use->GetPinnedUsage() < 256 * kMiB,
          "reservations in a named cache have run away");
  }
  return totals;
}

}  // namespace

NamedTotals RunNamedRound(uint64_t seed, double seconds) {
  const Deadline deadline(seconds);
  std::future<NamedTotals> other = std::async(
      std::launch::async, [&] { return UseNamedCaches(~seed, deadline); });
  NamedTotals totals = UseNamedCaches(seed, deadline);
  const NamedTotals others = other.get();
  totals.opens += others.opens;
  totals.rows_checked += others.rows_checked;
  for (size_t name = 0; name < kNames; ++name) {
    Check(FindCache(NameOf(name)) == nullptr,
          "a named cache outlived its last user");
  }
  return totals;
}

}  // namespace talus::test
