#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "tests/db/database.h"

namespace talus::test {

// What one column family must hold while threads write to it.
//
// Each write gives its row the next version, and a version fixes the row's
// value or its absence. A read is right if it shows a version from the last
// that had finished before it to the last that had begun by its end.
class ExpectedRows {
 public:
  static constexpr uint64_t kRows = 8000;

  explicit ExpectedRows(uint64_t family) : family_(family), rows_(kRows) {}

  void Write(rdb::DB* db, rdb::ColumnFamilyHandle* family, uint64_t row) {
    const std::lock_guard<std::mutex> lock(locks_[row % locks_.size()]);
    const uint32_t version = ++rows_[row].begun;
    const std::optional<std::string> value = ValueAt(row, version);
    Require(value ? db->Put(WithoutWal(), family, RowKey(row), *value)
                  : db->Delete(WithoutWal(), family, RowKey(row)),
            "Write");
    rows_[row].finished = version;
  }

  // To be taken before the read.
  uint32_t OldestVersion(uint64_t row) const { return rows_[row].finished; }

  // `value` is null if the read found no row.
  bool Allows(uint64_t row, uint32_t oldest, const rdb::Slice* value) const {
    for (uint32_t version = oldest; version <= rows_[row].begun; ++version) {
      const std::optional<std::string> expected = ValueAt(row, version);
      if (expected ? value != nullptr && *value == *expected
                   : value == nullptr) {
        return true;
      }
    }
    return false;
  }

 private:
  struct Row {
    std::atomic<uint32_t> begun{0};
    std::atomic<uint32_t> finished{0};
  };

  std::optional<std::string> ValueAt(uint64_t row, uint32_t version) const {
    Random random((family_ * kRows + row) << 32 | version);
    if (version == 0 || random.OneIn(10)) return std::nullopt;
    const size_t most = random.OneIn(2000) ? 600 * kKiB
                        : random.OneIn(50) ? 20 * kKiB
                                           : 1500;
    const size_t size = random.Between(8, most);
    return RowValue(random.Next(), size);
  }

  const uint64_t family_;
  std::vector<Row> rows_;
  std::array<std::mutex, 64> locks_;
};

}  // namespace talus::test
