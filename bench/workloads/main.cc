// talus_workloads: real databases on Talus, LRUCache and HyperClockCache.

#include <getopt.h>
#include <rocksdb/version.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <iomanip>
#include <iostream>
#include <stdexcept>

#include "bench/workloads/arguments.h"
#include "bench/workloads/process.h"
#include "bench/workloads/workloads.h"
#include "engine/util/text.h"

namespace talus::workloads {
namespace {

constexpr const char* kUsage =
    R"(Usage: talus_workloads [OPTION]... [WORKLOAD[,KNOB=VALUE]...]...

Runs each WORKLOAD, or all, as a real database on Talus, LRUCache and
HyperClockCache, and prints the blocks that each read from files.

      --list           describe the workloads and their knobs
      --talus OPTIONS  URI options for Talus, such as policy:lru
      --peers SHARE    give the built-in caches this share of the capacity,
                       such as 0.95 (default 1)
      --seed NUMBER    of the requests and the caches' hashes (default 1)
  -h, --help           print this text

Databases are made under $TMPDIR. See docs/compare.md.
)";

struct Flags {
  Settings settings;
  // Each as the user wrote it.
  std::vector<std::string> workloads;
  bool list = false;
  bool help = false;
};

Flags ParseFlags(int argc, char** argv) {
  static constexpr std::array<option, 6> kOptions = {
      {{"list", no_argument, nullptr, 'l'},
       {"talus", required_argument, nullptr, 't'},
       {"peers", required_argument, nullptr, 'p'},
       {"seed", required_argument, nullptr, 's'},
       {"help", no_argument, nullptr, 'h'},
       {}}};
  Flags flags;
  Settings& settings = flags.settings;
  // NOLINTNEXTLINE(concurrency-mt-unsafe): there is one thread.
  for (int code = 0;
       (code = getopt_long(argc, argv, "h", kOptions.data(), nullptr)) != -1;) {
    if (code == 't') {
      if (!settings.talus_options.empty()) settings.talus_options += ',';
      settings.talus_options += optarg;
    } else if (code == 'p') {
      settings.peer_share = ParseAmount(optarg, "--peers");
      if (settings.peer_share == 0 || settings.peer_share > 10) {
        throw std::invalid_argument(
            "--peers is a share such as 0.95, above 0 and at most 10");
      }
    } else if (code == 's') {
      const uint64_t seed = ParseUnsigned(optarg).value_or(UINT64_MAX);
      if (seed > INT32_MAX) {
        throw std::invalid_argument("--seed is a whole number below 2^31");
      }
      settings.seed = static_cast<uint32_t>(seed);
    } else if (code == 'l') {
      flags.list = true;
    } else if (code == 'h') {
      flags.help = true;
    } else {
      throw std::invalid_argument("see --help");
    }
  }
  flags.workloads.assign(argv + optind, argv + argc);
  if (flags.workloads.empty()) {
    for (const Workload& workload : AllWorkloads()) {
      flags.workloads.emplace_back(workload.name);
    }
  }
  return flags;
}

void PrintList() {
  for (const Workload& workload : AllWorkloads()) {
    std::cout << workload.name << ": " << workload.summary << "\n ";
    for (const auto& [name, value] : workload.knobs) {
      std::cout << ' ' << name << '=' << std::setprecision(12) << value;
    }
    std::cout << '\n';
  }
}

class Table {
 public:
  explicit Table(const std::vector<std::string>& labels) {
    for (const std::string& label : labels) {
      label_width_ = std::max(label_width_, static_cast<int>(label.size()));
    }
    Label("misses");
    for (const char* name : kCacheNames) std::cout << std::setw(kWidth) << name;
    std::cout << "  Talus / better\n" << std::flush;
  }

  void Add(const std::string& label, const Comparison& comparison) {
    const Figures& ours = comparison.of(CacheKind::kTalus);
    Label(label);
    if (ours.count("misses") != 0) {
      Cells(comparison, "misses");
      Ratio(comparison.MissRatio());
      log_sum_ += std::log(comparison.MissRatio());
      ++ratios_;
    }
    for (const auto& [name, value] : ours) {
      if (name == "misses") continue;
      std::cout << '\n';
      Label("  " + name);
      Cells(comparison, name);
    }
    std::cout << '\n' << std::flush;
  }

  void Finish() const {
    if (ratios_ < 2) return;
    Label("geometric mean of " + std::to_string(ratios_));
    std::cout << std::string(kCacheNames.size() * kWidth, ' ');
    Ratio(std::exp(log_sum_ / ratios_));
    std::cout << '\n';
  }

 private:
  static constexpr int kWidth = 16;

  void Label(const std::string& text) const {
    std::cout << std::left << std::setw(label_width_) << text << std::right;
  }
  static void Ratio(double ratio) {
    std::cout << std::setw(kWidth) << std::setprecision(3) << ratio;
  }
  static void Cells(const Comparison& comparison, const std::string& name) {
    for (const Figures& figures : comparison.figures) {
      const double value = figures.at(name);
      const bool whole = value >= 100 || name.find("misses") == 0;
      std::cout << std::setw(kWidth) << std::setprecision(whole ? 0 : 2)
                << value;
    }
  }

  int label_width_ = 22;
  double log_sum_ = 0;
  int ratios_ = 0;
};

void Run(const Flags& flags) {
  if (flags.help) {
    std::cout << kUsage;
    return;
  }
  if (flags.list) return PrintList();
  // A mistake should not wait for the runs before it.
  for (const std::string& text : flags.workloads) ParseWorkload(text);

  const Settings& settings = flags.settings;
  std::cout << "RocksDB " << rdb::GetRocksVersionAsString() << ", seed "
            << settings.seed;
  if (!settings.talus_options.empty()) {
    std::cout << ", Talus with " << settings.talus_options;
  }
  if (settings.peer_share != 1) {
    std::cout << ", built-in caches at " << settings.peer_share
              << " of the capacity";
  }
  std::cout << ".\n" << std::fixed;
  Table table(flags.workloads);
  for (const std::string& text : flags.workloads) {
    table.Add(text, Compare(ParseWorkload(text), settings));
  }
  table.Finish();
  if (!std::cout.flush()) {
    throw std::runtime_error("cannot write to standard output");
  }
}

}  // namespace
}  // namespace talus::workloads

int main(int argc, char** argv) {
  try {
    talus::workloads::Run(talus::workloads::ParseFlags(argc, argv));
    return 0;
  } catch (const std::invalid_argument& error) {
    std::cerr << "talus_workloads: " << error.what() << '\n';
    return 2;
  } catch (const std::exception& error) {
    std::cerr << "talus_workloads: " << error.what() << '\n';
    return 1;
  }
}
