// Small, repeatable runs of talus_workloads, which fail when Talus misses more.

#include <gtest/gtest.h>
#include <rocksdb/version.h>

#include <ostream>
#include <string>

#include "bench/workloads/arguments.h"
#include "bench/workloads/process.h"
#include "bench/workloads/workloads.h"

namespace talus::workloads {
namespace {

struct Bound {
  // As `./run compare --databases` takes it, which prints the other two.
  const char* workload;
  // The most that Talus's misses may be over the better built-in cache's.
  double ratio;
  // Talus's misses under RocksDB 9.10.
  double recorded;
};

// clang-format off
constexpr Bound kBounds[] = {
    {"oneflush,cache=8,reads=8000,flushed=16000", 1.14, 1234},
    {"compaction,cache=4,file=4,rounds=3,reads=7000", 1.14, 6754},
    {"deadmeta,cache=2,rounds=20,writes=1000,reads=700", 1.03, 309},
    {"filterloop,cache=1,files=40,reads=200", 0.57, 2002},
    {"queue,rounds=14", 0.97, 3850},
    {"latest,cache=4,kept=24,rows=16000,reads=2", 1.09, 4102},
    {"prewarm,cache=4,keys=20000,jobs=20,batch=375", 1.09, 6557},
    {"wbm,cache=8,keys=8000,writes=8000", 1.19, 3648},
    {"autotune,cache=4,keys=8000,rounds=30,warmup=6,reads=800", 1.12, 315},
    {"bigblocks,reads=3000", 1.03, 65},
    {"multiget,cache=4,batches=400", 1.08, 5809},
    {"prepopulate,cache=4,flush=1.75,rounds=10", 0.54, 4},
    {"partitioned,cache=0.2,keys=80000,reads=10000", 0.78, 1157},
    {"pollution,cache=4,keys=2500,scanned=6000,rounds=6,reads=4000", 1.01, 10053},
    {"blobs,cache=4,data=24,reads=15000", 1.01, 4334},
    {"reverse,cache=4,keys=20000,reads=4000", 1.00, 12125},
};
// clang-format on

// How far a count may lie from the recorded one. A gain must be recorded too,
// or it could be lost again unseen.
constexpr double kMostLoss = 0.03;
constexpr double kMostGain = 0.10;
constexpr double kNoise = 20;

void PrintTo(const Bound& bound, std::ostream* out) { *out << bound.workload; }

class MissesTest : public testing::TestWithParam<Bound> {};

TEST_P(MissesTest, StayWithinTheirBounds) {
  const Bound& bound = GetParam();
  const Comparison comparison = Compare(ParseWorkload(bound.workload), {});
  // Other releases lay files out, and charge for blocks, in their own ways. So
  // the built-in caches may miss less there, and a lead need only be a draw.
  if (ROCKSDB_MAJOR != 9 || ROCKSDB_MINOR != 10) {
    EXPECT_LE(comparison.MissRatio(), bound.ratio < 1 ? 1 : bound.ratio);
    return;
  }
  EXPECT_LE(comparison.MissRatio(), bound.ratio);
  const double misses = comparison.of(CacheKind::kTalus).at("misses");
  EXPECT_LE(misses, bound.recorded * (1 + kMostLoss) + kNoise);
  EXPECT_GE(misses, bound.recorded * (1 - kMostGain) - kNoise)
      << "record the gain in kBounds";
}

INSTANTIATE_TEST_SUITE_P(Workloads, MissesTest, testing::ValuesIn(kBounds),
                         [](const testing::TestParamInfo<Bound>& test) {
                           return ParseWorkload(test.param.workload).name;
                         });

}  // namespace
}  // namespace talus::workloads
