#include "bench/memory/scenarios.h"

#include <rocksdb/cache.h>
#include <rocksdb/write_buffer_manager.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <cinttypes>
#include <cstdio>
#include <memory>
#include <stdexcept>

#include "bench/memory/process.h"
#include "bench/memory/workload.h"
#include "talus/talus.h"

namespace talus::memory_bench {
namespace {

using ROCKSDB_NAMESPACE::Cache;

constexpr size_t kKiB = 1024;
constexpr size_t kMiB = 1024 * kKiB;

// RocksDB ends a block at the first key past its block size, or just short.
constexpr Mix k4Kb = {"about 4 KB", 3900, 4400};
constexpr std::array<Mix, 7> kPhases = {{
    k4Kb,
    {"the same, steady", k4Kb.smallest, k4Kb.largest},
    {"1-64 KB", kKiB, 64 * kKiB},
    {"200-1,000 B", 200, 1000},
    {"about 16 KB", 15600, 17600},
    {"100-900 KB", 100 * kKiB, 900 * kKiB},
    {"4 KB again", k4Kb.smallest, k4Kb.largest},
}};

std::shared_ptr<Cache> MakeCache(const std::string& name, size_t capacity) {
  if (name == "lru") return ROCKSDB_NAMESPACE::NewLRUCache(capacity);
  if (name == "hcc") {
    return ROCKSDB_NAMESPACE::HyperClockCacheOptions(capacity, 0)
        .MakeSharedCache();
  }
  const std::string talus = "talus";
  if (name.substr(0, name.find(',')) != talus) {
    throw std::invalid_argument("expected lru, hcc, talus or talus,OPTIONS");
  }
  std::shared_ptr<Cache> cache;
  const ROCKSDB_NAMESPACE::Status status = NewCacheFromString(
      "talus://" + std::to_string(capacity) + name.substr(talus.size()),
      &cache);
  if (!status.ok()) throw std::invalid_argument(status.ToString());
  return cache;
}

// Resident memory above what the process had at the start.
class Growth {
 public:
  double Now() const { return Above(ResidentBytes()); }
  double Peak() const { return std::max(Now(), Above(PeakResidentBytes())); }

 private:
  double Above(size_t bytes) const {
    return static_cast<double>(bytes) - static_cast<double>(start_);
  }
  const size_t start_ = ResidentBytes();
};

void RunPhase(const Mix& mix, size_t capacity, size_t turnovers,
              const Growth& growth, Workload* workload) {
  ResetPeak();
  const uint64_t faults = PageFaults();
  const uint64_t calls = MadviseCalls();
  const double hot_hits = workload->Run(mix, turnovers * capacity);
  const uint64_t new_faults = PageFaults() - faults;
  const auto whole = static_cast<double>(capacity);
  std::printf("  %-22s %8.3f %8.3f %8.3f %8.3f %8" PRIu64 " %8" PRIu64 "\n",
              mix.name, growth.Now() / whole, growth.Peak() / whole,
              static_cast<double>(workload->Payload()) / whole, hot_hits,
              new_faults, MadviseCalls() - calls);
}

void PrintShrunk(const char* name, size_t remaining, const Growth& growth,
                 const Workload& workload) {
  const auto whole = static_cast<double>(remaining);
  std::printf("  %-22s %8.3f %8s %8.3f\n", name, growth.Now() / whole, "",
              static_cast<double>(workload.Payload()) / whole);
}

void RunShiftingSizes(const std::string& name, const Settings& settings) {
  const size_t capacity = settings.capacity;
  const Growth growth;
  std::shared_ptr<Cache> cache = MakeCache(name, capacity);
  Workload workload(cache.get(), settings.threads);
  std::printf("  %-22s %8s %8s %8s %8s %8s %8s\n", "phase", "resident", "peak",
              "payload", "hot hits", "faults", "madvise");
  for (const Mix& mix : kPhases) {
    RunPhase(mix, capacity, settings.turnovers, growth, &workload);
  }

  cache->SetCapacity(capacity / 2);
  PrintShrunk("capacity halved", capacity / 2, growth, workload);
  cache->SetCapacity(capacity);
  workload.Run(k4Kb, capacity);
  {
    ROCKSDB_NAMESPACE::WriteBufferManager memtables(capacity, cache);
    memtables.ReserveMem(capacity / 2);
    PrintShrunk("half reserved", capacity / 2, growth, workload);
    memtables.FreeMem(capacity / 2);
  }
  cache.reset();
  std::printf("  %-22s %8.3f\n", "destroyed",
              growth.Now() / static_cast<double>(capacity));
}

void RunEmptyCache(const std::string& name) {
  const Growth growth;
  const auto start = std::chrono::steady_clock::now();
  const std::shared_ptr<Cache> cache = MakeCache(name, size_t{64} << 30);
  const std::chrono::duration<double, std::milli> time =
      std::chrono::steady_clock::now() - start;
  std::printf("  an empty 64 GiB cache: made in %.2f ms, takes %.0f KiB\n",
              time.count(), growth.Now() / kKiB);
}

void RunTinyCache(const std::string& name) {
  const Growth growth;
  const std::shared_ptr<Cache> cache = MakeCache(name, kMiB);
  Workload workload(cache.get(), 1);
  workload.Run(k4Kb, 10 * kMiB);
  std::printf("  a full 1 MiB cache: holds %zu KiB, takes %.0f KiB\n",
              workload.Payload() / kKiB, growth.Now() / kKiB);

  const Growth threads_growth;
  for (int i = 0; i < 1000; ++i) workload.Run(k4Kb, 16 * kKiB);
  std::printf("  1,000 short-lived threads then add %.0f KiB\n",
              threads_growth.Now() / kKiB);
}

}  // namespace

bool IsContender(const std::string& name, std::string* error) {
  try {
    return MakeCache(name, kMiB) != nullptr;
  } catch (const std::invalid_argument& refusal) {
    *error = refusal.what();
    return false;
  }
}

void RunScenarios(const std::string& name, const Settings& settings) {
  RunEmptyCache(name);
  RunTinyCache(name);
  RunShiftingSizes(name, settings);
}

}  // namespace talus::memory_bench
