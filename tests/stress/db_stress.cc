// Real databases on Talus, reopened round after round with other options and
// tiers, and on named caches in between. Every value is checked, and so is the
// memory left after each round.

#include <malloc.h>
#include <unistd.h>

#include <algorithm>
#include <fstream>
#include <iostream>

#include "tests/adapters/engine_of.h"
#include "tests/stress/db_round.h"
#include "tests/stress/harness.h"
#include "tests/stress/named_round.h"

#ifdef __SANITIZE_ADDRESS__
// GCC ships AddressSanitizer without the header that declares these.
extern "C" void __sanitizer_purge_allocator();
extern "C" size_t __sanitizer_get_current_allocated_bytes();
#endif

namespace talus::test {
namespace {

RoundPlan DrawPlan(bool direct_io_works, Random* random) {
  RoundPlan plan;
  Features& features = plan.features;
  if (random->OneIn(5)) {
    features.reads = Features::Reads::kMmap;
  } else if (random->OneIn(4) && direct_io_works) {
    features.reads = Features::Reads::kDirect;
  }
  if (random->OneIn(3)) features.compression = rdb::kNoCompression;
  if (random->OneIn(2)) features.block_size = size_t{512} << random->Below(8);
  features.blobs = random->OneIn(2);
  features.row_cache = random->OneIn(3);
  features.prepopulate = random->OneIn(2);
  features.uncache = random->OneIn(2);
  features.charge_write_buffers = random->OneIn(3);
  // These need room to open a new file. On any cache, a refusal there fails the
  // flush and leaves the database read-only, so they rule out the strict limit.
  plan.strict = random->OneIn(4);
  if (!plan.strict) {
    features.cache_metadata = !random->OneIn(3);
    features.partitioned = random->OneIn(2);
    features.dictionary = random->OneIn(3);
    features.charge_tables = random->OneIn(3);
  }
  plan.seed = random->Next();
  return plan;
}

// The process's memory between rounds, when no database is open.
class MemoryWatch {
 public:
  // By default malloc raises its thresholds as it goes, and each of its arenas
  // then keeps megabytes that malloc_trim leaves alone.
  MemoryWatch() { mallopt(M_TRIM_THRESHOLD, 128 * kKiB); }

  void Sample() {
#ifdef __SANITIZE_ADDRESS__
    __sanitizer_purge_allocator();
    allocated_.push_back(__sanitizer_get_current_allocated_bytes());
#else
    malloc_trim(0);
    allocated_.push_back(mallinfo2().uordblks + mallinfo2().hblkhd);
#endif
    size_t pages = 0;
    Check(
        static_cast<bool>(std::ifstream("/proc/self/statm") >> pages >> pages),
        "cannot read /proc/self/statm");
    resident_.push_back(pages * sysconf(_SC_PAGESIZE));
  }

  size_t resident() const { return resident_.back(); }

  void CheckGrowth() const {
    CheckGrowth("allocated", allocated_, 2 * kMiB);
    CheckGrowth("resident", resident_, (kSanitized ? 64 : 16) * kMiB);
  }

 private:
  static size_t Median(std::vector<size_t> samples) {
    std::sort(samples.begin(), samples.end());
    return samples[samples.size() / 2];
  }

  // Compares the first third of the run with the last.
  static void CheckGrowth(const std::string& what,
                          const std::vector<size_t>& samples,
                          size_t allowance) {
    const auto third = static_cast<ptrdiff_t>((samples.size() + 2) / 3);
    const size_t early = Median({samples.begin(), samples.begin() + third});
    const size_t late = Median({samples.end() - third, samples.end()});
    std::cout << what << " between rounds: " << early / kKiB << " KiB early, "
              << late / kKiB << " KiB late\n";
    if (late > early + allowance) Fail(what + " memory grew");
  }

  std::vector<size_t> allocated_;
  std::vector<size_t> resident_;
};

void EmptyAndCheck(Cache* cache) {
  cache->EraseUnRefEntries();
  Check(cache->GetUsage() == 0 && cache->GetOccupancyCount() == 0,
        "usage remains in an empty cache");
  Check(EngineOf(cache).heap()->Stats().live_bytes == 0,
        "blocks remain outside an empty cache");
  cache->SetCapacity(0);
}

void RunDbStress(const StressFlags& flags) {
  const TempDir dir;
  const bool direct_io_works = dir.SupportsDirectIo();
  std::cout << "databases in " << dir.path()
            << (direct_io_works ? "\n" : ", where direct I/O does not work\n");
  const std::vector<Tiers> all_tiers = TalusTiers();
  // Serves every third round, so that what a cache loses slowly adds up. The
  // other tiers serve two rounds each, the second from the first's snapshot.
  const std::shared_ptr<Cache> veteran = all_tiers.front().NewCache(0, dir);
  std::deque<ExpectedRows> expected;
  MemoryWatch memory;
  Random random(flags.seed);

  const auto seconds = static_cast<double>(flags.seconds);
  const Deadline deadline(seconds);
  for (uint64_t round = 0; !deadline.passed(); ++round) {
    RoundPlan plan = DrawPlan(direct_io_works, &random);
    plan.threads = flags.threads;
    plan.seconds = std::clamp(seconds / 60, 1.0, 20.0);
    const size_t capacity = kMiB << random.Between(1, 6);
    const bool on_veteran = round % 3 == 0;
    const Tiers& tiers =
        all_tiers[on_veteran ? 0 : (flags.seed + round / 3) % all_tiers.size()];
    // HyperClockCache takes only keys of 16 bytes, and fails an assertion on
    // its own usage when the strict limit and the capacity change under load.
    if (tiers.primary == "hyper_clock") {
      plan.features.row_cache = false;
      plan.strict = false;
    }
    std::cout << "round " << round << ": " << tiers << ", " << capacity / kMiB
              << " MiB, " << plan.features << (plan.strict ? " strict" : "")
              << '\n';

    if (on_veteran) veteran->SetCapacity(capacity);
    std::shared_ptr<Cache> cache =
        on_veteran ? veteran : tiers.NewCache(capacity, dir);
    const RoundTotals totals = RunRound(plan, cache, dir, &expected);
    Check(cache->GetPinnedUsage() == 0, "pins outlasted the databases");
    if (on_veteran) EmptyAndCheck(cache.get());
    cache.reset();
    const NamedTotals named = RunNamedRound(random.Next(), plan.seconds / 4);

    memory.Sample();
    std::cout << "  " << totals.rows_checked << " rows checked, "
              << totals.writes << " writes, " << totals.refusals
              << " refusals, " << totals.fills << " times fully reserved, "
              << totals.cache_hits << " hits, " << totals.secondary_hits
              << " secondary hits\n  on named caches " << named.opens
              << " databases opened, " << named.rows_checked
              << " rows checked; then " << memory.resident() / kMiB
              << " MiB resident\n";
  }
  memory.CheckGrowth();
}

}  // namespace
}  // namespace talus::test

int main(int argc, char** argv) {
  return talus::test::StressMain(
      argc, argv,
      "Runs databases in $TMPDIR on Talus, and fails on a wrong value, a leak "
      "or growth in memory.",
      talus::test::RunDbStress);
}
