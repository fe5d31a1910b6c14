// Measures the live hit-ratio estimate: its error, or its cost.

#include <algorithm>
#include <chrono>
#include <cstdio>
#include <cstring>
#include <iostream>
#include <random>
#include <stdexcept>
#include <string>
#include <vector>

#include "bench/replay/caches.h"
#include "bench/replay/trace_file.h"
#include "engine/util/text.h"
#include "talus/talus.h"

namespace talus::replay {
namespace {

constexpr const char* kBenchUsage =
    "Usage: talus_estimate_bench error TRACE CAPACITY...\n"
    "       talus_estimate_bench cost\n";

void PrintError(const Trace& trace, const std::string& capacity_text) {
  std::string cause;
  const size_t capacity = ParseSize(capacity_text, &cause).value_or(0);
  if (!cause.empty()) throw std::invalid_argument(cause);
  const auto cache = MakeTalus(capacity, "estimate:on", trace.blocks);
  ReplayHits(trace, cache.get());
  Stats stats;
  if (!GetStats(*cache, &stats).ok() || !stats.primary) {
    throw std::runtime_error("the cache gave no statistics");
  }
  std::printf("%10s", capacity_text.c_str());
  for (const BlockCacheStats::Estimate& estimate : stats.primary->estimates) {
    if (estimate.scale == 1) continue;
    const uint64_t hits =
        ReplayHits(trace, MakeTalus(estimate.capacity, "", trace.blocks).get());
    const double real = 100.0 * static_cast<double>(hits) /
                        static_cast<double>(trace.requests.size());
    std::printf("  %gx %5.2f %+5.2f", estimate.scale, real,
                100 * estimate.hit_ratio - real);
  }
  std::printf("\n");
}

Trace UniformTrace(uint32_t blocks, uint32_t block_size) {
  constexpr size_t kRequests = 2'000'000;
  Trace trace;
  trace.keys.resize(blocks);
  for (uint32_t i = 0; i < blocks; ++i) {
    trace.keys[i][0] = 1;
    std::memcpy(&trace.keys[i][8], &i, sizeof(i));
  }
  std::minstd_rand random(blocks);
  for (size_t i = 0; i < kRequests; ++i) {
    trace.requests.push_back({static_cast<uint32_t>(random() % blocks),
                              block_size, BlockType::kData, true});
  }
  return trace;
}

// Hits on one thread, with every block cached.
void PrintCost(size_t capacity, uint32_t blocks) {
  constexpr size_t kRepetitions = 9;
  const Trace trace = UniformTrace(blocks, 4096);
  const auto off = MakeTalus(capacity, "", true);
  const auto on = MakeTalus(capacity, "estimate:on", true);
  const auto seconds = [&trace](ROCKSDB_NAMESPACE::Cache* cache) {
    const auto start = std::chrono::steady_clock::now();
    ReplayHits(trace, cache);
    return std::chrono::duration<double>(std::chrono::steady_clock::now() -
                                         start)
        .count();
  };
  for (int warm_up = 0; warm_up < 3; ++warm_up) {
    seconds(off.get());
    seconds(on.get());
  }
  std::vector<double> ratios(kRepetitions);
  for (double& ratio : ratios) ratio = seconds(off.get()) / seconds(on.get());
  std::sort(ratios.begin(), ratios.end());
  std::printf("%10s %10u %10.3f\n", FormatSize(capacity).c_str(), blocks,
              ratios[kRepetitions / 2]);
}

int RunBench(const std::vector<std::string>& arguments) {
  if (arguments.size() == 1 && arguments[0] == "cost") {
    std::printf("  capacity     blocks  hit throughput, on / off (median)\n");
    PrintCost(size_t{64} << 20, 4096);
    for (const uint32_t blocks : {4096U, 200'000U}) {
      PrintCost(size_t{1} << 30, blocks);
      PrintCost(size_t{16} << 30, blocks);
    }
  } else if (arguments.size() >= 3 && arguments[0] == "error") {
    const Trace trace = LoadTrace(arguments[1]);
    std::printf("  capacity  scale, real hit ratio and the estimate's error\n");
    for (size_t i = 2; i < arguments.size(); ++i) {
      PrintError(trace, arguments[i]);
    }
  } else {
    std::cerr << kBenchUsage;
    return 2;
  }
  return 0;
}

}  // namespace
}  // namespace talus::replay

int main(int argc, char** argv) {
  try {
    return talus::replay::RunBench({argv + 1, argv + argc});
  } catch (const std::exception& error) {
    std::cerr << "talus_estimate_bench: " << error.what() << '\n';
    return 1;
  }
}
