#include "bench/rounds.h"

#include <benchmark/benchmark.h>
#include <sched.h>

#include <algorithm>
#include <charconv>
#include <cstdio>
#include <map>
#include <string_view>
#include <utility>

namespace talus::bench {
namespace {

using Samples = std::vector<double>;

double Median(Samples values) {
  std::sort(values.begin(), values.end());
  return (values[values.size() / 2] + values[(values.size() - 1) / 2]) / 2;
}

double MedianRatio(Samples subject, const Samples& peer) {
  for (size_t i = 0; i < subject.size(); ++i) subject[i] /= peer[i];
  return Median(std::move(subject));
}

bool IsTime(std::string_view unit) {
  const std::string_view last = unit.substr(unit.rfind(' ') + 1);
  return last == "ns" || last == "us";
}

class Table final : public benchmark::BenchmarkReporter {
 public:
  bool ReportContext(const Context& context) override {
    if (rows_.empty()) PrintBasicContext(&GetErrorStream(), context);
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

  void Print(const Columns& columns) {
    std::printf("%-28s %-16s", "case", "median of");
    for (const std::string& name : columns.names) {
      std::printf(" %9s", name.c_str());
    }
    std::printf("  %s / best peer\n", columns.names[0].c_str());
    for (auto& [row, samples] : rows_) {
      std::printf("%-28s %-16s", row.first.c_str(), row.second.c_str());
      const bool is_time = IsTime(row.second);
      const Samples& subject = samples[columns.names[0]];
      Samples ratios;
      for (size_t i = 0; i < columns.names.size(); ++i) {
        const Samples& values = samples[columns.names[i]];
        if (values.empty()) {
          std::printf(" %9s", "-");
          continue;
        }
        std::printf(is_time ? " %9.0f" : " %9.2f", Median(values));
        if (i != 0 && i <= columns.peers && values.size() == subject.size()) {
          ratios.push_back(MedianRatio(subject, values));
        }
      }
      std::sort(ratios.begin(), ratios.end());
      if (!ratios.empty()) {
        std::printf("  %.2f", is_time ? ratios.back() : ratios.front());
      }
      std::printf("\n");
    }
  }

 private:
  // By row and unit, then by column, then by round.
  std::map<std::pair<std::string, std::string>, std::map<std::string, Samples>>
      rows_;
};

}  // namespace

void TakeProcessor(int thread, int threads) {
  // From before any thread was confined, since its children inherit that.
  static const cpu_set_t allowed = [] {
    cpu_set_t set{};
    sched_getaffinity(0, sizeof(set), &set);
    return set;
  }();
  if (threads > CPU_COUNT(&allowed)) return;
  cpu_set_t mine{};
  for (int cpu = 0; thread >= 0; ++cpu) {
    if (CPU_ISSET(cpu, &allowed) && thread-- == 0) CPU_SET(cpu, &mine);
  }
  sched_setaffinity(0, sizeof(mine), &mine);
}

int RunInRounds(int argc, char** argv, std::vector<std::string> defaults,
                const Columns& columns) {
  constexpr std::string_view kRoundsFlag = "--benchmark_repetitions=";
  std::vector<std::string> flags = std::move(defaults);
  flags.insert(flags.end(), argv + 1, argv + argc);
  int rounds = 1;
  std::vector<char*> arguments = {argv[0]};
  for (std::string& flag : flags) {
    if (flag.rfind(kRoundsFlag, 0) != 0) {
      arguments.push_back(flag.data());
      continue;
    }
    const char* const end = flag.data() + flag.size();
    const auto read = std::from_chars(&flag[kRoundsFlag.size()], end, rounds);
    if (read.ec != std::errc() || read.ptr != end || rounds < 1) {
      (void)std::fprintf(stderr, "%s: give a number from 1 up\n", flag.c_str());
      return 2;
    }
  }
  // The library writes its file, or its list, anew for each run. So with these
  // it makes the repetitions itself, in a random order.
  std::string repetitions = std::string(kRoundsFlag) + std::to_string(rounds);
  std::string interleaving = "--benchmark_enable_random_interleaving";
  if (std::any_of(flags.begin(), flags.end(), [](const std::string& flag) {
        return flag.rfind("--benchmark_out=", 0) == 0 ||
               flag.rfind("--benchmark_list_tests", 0) == 0;
      })) {
    arguments.insert(arguments.begin() + 1,
                     {repetitions.data(), interleaving.data()});
    rounds = 1;
  }
  int count = static_cast<int>(arguments.size());
  benchmark::Initialize(&count, arguments.data());
  if (benchmark::ReportUnrecognizedArguments(count, arguments.data())) return 2;

  Table table;
  for (int round = 0; round < rounds; ++round) {
    if (benchmark::RunSpecifiedBenchmarks(&table) == 0) return 2;
  }
  table.Print(columns);
  benchmark::Shutdown();
  return 0;
}

}  // namespace talus::bench
