#pragma once

#include <cstdint>
#include <deque>
#include <memory>

#include "tests/db/database.h"
#include "tests/stress/expected_rows.h"

namespace talus::test {

inline constexpr size_t kDatabases = 2;
inline constexpr size_t kFamiliesPerDatabase = 2;

// One opening of the databases, on one cache.
struct RoundPlan {
  Features features;
  // Whether the strict limit comes on at times.
  bool strict = false;
  uint64_t seed = 0;
  uint64_t threads = 0;
  double seconds = 0;
};

struct RoundTotals {
  uint64_t rows_checked = 0;
  uint64_t writes = 0;
  // Reads that the strict limit refused.
  uint64_t refusals = 0;
  // How often reservations filled the cache.
  uint64_t fills = 0;
  uint64_t cache_hits = 0;
  uint64_t secondary_hits = 0;
};

// Opens the databases in `dir`, works on them while the cache is disturbed, and
// closes them. `expected` has an element for each column family, or none before
// the first round, which loads the rows. Fails the run on a wrong value.
RoundTotals RunRound(const RoundPlan& plan, const std::shared_ptr<Cache>& cache,
                     const TempDir& dir, std::deque<ExpectedRows>* expected);

}  // namespace talus::test
