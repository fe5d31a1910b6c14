// Drives Talus and RocksDB's caches through rocksdb::Cache, and prints a table
// of medians. It takes Google Benchmark's flags; by default the repetitions are
// interleaved and the slow Scale and Wait cases are left out.

#include <algorithm>
#include <cstdio>
#include <map>
#include <string>
#include <vector>

#include "bench/cache/contenders.h"

namespace talus::bench {
namespace {

class RatioReporter final : public benchmark::BenchmarkReporter {
 public:
  bool ReportContext(const Context& context) override {
    PrintBasicContext(&GetErrorStream(), context);
    return true;
  }

  void ReportRuns(const std::vector<Run>& runs) override {
    for (const Run& run : runs) {
      if (run.run_type != Run::RT_Iteration) continue;
      const std::string& name = run.run_name.function_name;
      const size_t slash = name.rfind('/');
      for (const auto& [unit, counter] : run.counters) {
        rows_[{name.substr(0, slash), unit}][name.substr(slash + 1)].push_back(
            counter.value);
      }
    }
  }

  void Finalize() override {
    std::vector<std::string> columns = Contenders();
    columns.emplace_back(kBareTable);
    std::printf("%-28s %-16s", "case", "median of");
    for (const std::string& column : columns)
      std::printf(" %9s", column.c_str());
    std::printf("  Talus / best built-in\n");
    for (auto& [row, samples] : rows_) {
      std::printf("%-28s %-16s", row.first.c_str(), row.second.c_str());
      const bool more_is_better = row.second == "Mops/s";
      double talus = 0;
      double best = 0;
      for (const std::string& column : columns) {
        std::vector<double>& values = samples[column];
        if (values.empty()) {
          std::printf(" %9s", "-");
          continue;
        }
        std::sort(values.begin(), values.end());
        const double median =
            (values[values.size() / 2] + values[(values.size() - 1) / 2]) / 2;
        std::printf(more_is_better ? " %9.1f" : " %9.0f", median);
        if (column == kTalus) {
          talus = median;
        } else if (column != kBareTable &&
                   (best == 0 || (median > best) == more_is_better)) {
          best = median;
        }
      }
      if (talus > 0 && best > 0) std::printf("  %.2f", talus / best);
      std::printf("\n");
    }
  }

 private:
  // By case and unit, then by contender.
  std::map<std::pair<std::string, std::string>,
           std::map<std::string, std::vector<double>>>
      rows_;
};

}  // namespace
}  // namespace talus::bench

int main(int argc, char** argv) {
  std::vector<std::string> defaults = {"--benchmark_repetitions=15",
                                       "--benchmark_enable_random_interleaving",
                                       "--benchmark_filter=-Scale|Wait"};
  std::vector<char*> arguments = {argv[0]};
  for (std::string& flag : defaults) arguments.push_back(flag.data());
  arguments.insert(arguments.end(), argv + 1, argv + argc);
  int count = static_cast<int>(arguments.size());
  benchmark::Initialize(&count, arguments.data());
  if (benchmark::ReportUnrecognizedArguments(count, arguments.data())) return 2;

  talus::bench::RegisterThroughputCases();
  talus::bench::RegisterLatencyCases();
  talus::bench::RegisterWaitCases();
  talus::bench::RatioReporter reporter;
  const size_t cases = benchmark::RunSpecifiedBenchmarks(&reporter);
  benchmark::Shutdown();
  return cases == 0 ? 2 : 0;
}
