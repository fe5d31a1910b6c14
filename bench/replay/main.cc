// talus_replay: hit ratios of a trace on Talus and RocksDB's own caches.

#include <getopt.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <iomanip>
#include <iostream>
#include <sstream>
#include <stdexcept>

#include "bench/replay/caches.h"
#include "bench/replay/optimum.h"
#include "bench/replay/trace_file.h"
#include "engine/util/text.h"

namespace talus::replay {
namespace {

constexpr const char* kUsage = R"(Usage: talus_replay [OPTION]... TRACE...

Replays each TRACE through Talus and RocksDB's caches at several capacities, and
prints their hit ratios in percent beside the optimum.

A TRACE is a path, or - for standard input. It is text with one key on each
line, a CSV or TSV table, or a RocksDB block cache trace
(DB::StartBlockCacheTrace, db_bench --block_cache_trace_file).

  -c, --capacity LIST  capacities, with commas between: entries, sizes such as
                       512M if the trace has sizes, or shares such as 5% of all
                       that the trace reads (default 1%,2%,5%,10%,20%,40%)
  -k, --key-column COLUMN
                       read text as a table with the key in this column: a name
                       in its header, or a number from 1
  -s, --size-column COLUMN
                       and the size in bytes in this one; otherwise each is 1
      --talus OPTIONS  add a column for Talus with these URI options, such as
                       policy:lru; may be repeated
      --csv            print CSV, which `./run plot` draws
  -h, --help           print this text
)";

// A number of entries or bytes, or else a share of the trace's footprint.
struct CapacitySpec {
  size_t absolute = 0;
  double percent = 0;
};

struct Flags {
  std::vector<CapacitySpec> capacities;
  std::vector<std::string> talus_options;
  std::vector<std::string> paths;
  Columns columns;
  bool csv = false;
  bool help = false;
};

CapacitySpec ParseCapacity(std::string_view text) {
  CapacitySpec spec;
  std::string cause = "it must be above 0";
  if (!text.empty() && text.back() == '%') {
    const std::string_view number = Trim(text.substr(0, text.size() - 1));
    const char* end = number.data() + number.size();
    if (std::from_chars(number.data(), end, spec.percent).ptr == end &&
        spec.percent > 0 && spec.percent <= 1000) {
      return spec;
    }
    cause = "a share is above 0% and at most 1000%";
  } else {
    spec.absolute = ParseSize(text, &cause).value_or(0);
    if (spec.absolute > 0) return spec;
  }
  throw std::invalid_argument("capacity " + Quote(text) + ": " + cause);
}

void ParseCapacities(std::string_view list, std::vector<CapacitySpec>* specs) {
  for (size_t start = 0; start <= list.size();) {
    const size_t end = std::min(list.find(',', start), list.size());
    specs->push_back(ParseCapacity(Trim(list.substr(start, end - start))));
    start = end + 1;
  }
}

Flags ParseFlags(int argc, char** argv) {
  static constexpr std::array<option, 7> kOptions = {
      {{"capacity", required_argument, nullptr, 'c'},
       {"key-column", required_argument, nullptr, 'k'},
       {"size-column", required_argument, nullptr, 's'},
       {"talus", required_argument, nullptr, 't'},
       {"csv", no_argument, nullptr, 'v'},
       {"help", no_argument, nullptr, 'h'},
       {}}};
  Flags flags;
  int code = 0;
  // NOLINTNEXTLINE(concurrency-mt-unsafe): there is one thread.
  while ((code = getopt_long(argc, argv, "c:k:s:h", kOptions.data(),
                             nullptr)) != -1) {
    if (code == 'c') {
      ParseCapacities(optarg, &flags.capacities);
    } else if (code == 'k' || code == 's') {
      std::string& column =
          code == 'k' ? flags.columns.key : flags.columns.size;
      column = Trim(optarg);
      if (column.empty()) {
        throw std::invalid_argument("a column is a name, or a number from 1");
      }
    } else if (code == 't') {
      flags.talus_options.emplace_back(optarg);
    } else if (code == 'v') {
      flags.csv = true;
    } else if (code == 'h') {
      flags.help = true;
    } else {
      throw std::invalid_argument("see --help");
    }
  }
  flags.paths.assign(argv + optind, argv + argc);
  if (flags.paths.empty() && !flags.help) {
    throw std::invalid_argument(
        "name a trace, or - for standard input; see --help");
  }
  if (flags.columns.key.empty() && !flags.columns.size.empty()) {
    throw std::invalid_argument("--size-column needs --key-column");
  }
  if (flags.capacities.empty()) {
    ParseCapacities("1%,2%,5%,10%,20%,40%", &flags.capacities);
  }
  return flags;
}

// The capacity that would hold every block of the trace.
size_t Footprint(const Trace& trace) {
  std::vector<bool> seen(trace.keys.size());
  size_t total = 0;
  for (const Request& request : trace.requests) {
    if (!request.fill || seen[request.key]) continue;
    seen[request.key] = true;
    total += request.size;
  }
  return total;
}

std::vector<size_t> Resolve(const std::vector<CapacitySpec>& specs,
                            size_t footprint) {
  std::vector<size_t> capacities;
  for (const CapacitySpec& spec : specs) {
    const double share =
        std::round(spec.percent / 100 * static_cast<double>(footprint));
    const size_t capacity =
        spec.absolute > 0 ? spec.absolute
                          : static_cast<size_t>(std::clamp(share, 1.0, 1e18));
    if (std::count(capacities.begin(), capacities.end(), capacity) == 0) {
      capacities.push_back(capacity);
    }
  }
  return capacities;
}

std::string Amount(size_t amount, bool sized) {
  if (!sized || amount < 1024) return std::to_string(amount);
  auto value = static_cast<double>(amount) / 1024;
  const char* unit = "KMGTPE";
  for (; value >= 1024; value /= 1024) ++unit;
  std::ostringstream text;
  text << std::setprecision(4) << value << *unit;
  return text.str();
}

std::string CsvField(const std::string& text) {
  if (text.find_first_of(",\"\r\n") == std::string::npos) return text;
  std::ostringstream quoted;
  quoted << std::quoted(text, '"', '"');
  return quoted.str();
}

void Report(const std::string& name, const Trace& trace, const Flags& flags) {
  const std::vector<Contender> caches = Contenders(flags.talus_options, trace);
  std::vector<std::string> columns;
  columns.reserve(caches.size() + 1);
  for (const Contender& cache : caches) columns.push_back(cache.name);
  columns.emplace_back("Optimum");
  const auto width = [](const std::string& column) {
    return std::setw(static_cast<int>(std::max<size_t>(column.size(), 6)) + 2);
  };

  const size_t footprint = Footprint(trace);
  if (!trace.advice.empty()) {
    std::cerr << "talus_replay: " << name << ": " << trace.advice << '\n';
  } else if (trace.keys.size() == trace.requests.size()) {
    std::cerr << "talus_replay: " << name << ": no key comes twice"
              << (trace.blocks || !flags.columns.key.empty()
                      ? "\n"
                      : "; a whole line is one key, unless --key-column names "
                        "a part of it\n");
  }
  if (!flags.csv) {
    std::cout << name << ": " << trace.requests.size() << " requests, "
              << trace.keys.size() << " distinct keys";
    if (trace.sized) std::cout << ", " << Amount(footprint, true) << " in all";
    std::cout << '\n' << std::setw(10) << (trace.sized ? "bytes" : "entries");
    for (const std::string& column : columns) {
      std::cout << width(column) << column;
    }
    std::cout << '\n';
  }
  for (const size_t capacity : Resolve(flags.capacities, footprint)) {
    if (!flags.csv) std::cout << std::setw(10) << Amount(capacity, trace.sized);
    for (size_t i = 0; i < columns.size(); ++i) {
      // A cache far larger than the trace behaves the same, but HyperClockCache
      // would reserve a table for all of it.
      const size_t useful = 2 * footprint + (trace.sized ? size_t{1} << 36 : 0);
      const uint64_t hits =
          i == caches.size()
              ? OptimalHits(trace, capacity)
              : ReplayHits(trace,
                           caches[i].make(std::min(capacity, useful)).get());
      const double percent = 100.0 * static_cast<double>(hits) /
                             static_cast<double>(trace.requests.size());
      if (flags.csv) {
        std::cout << CsvField(name) << ',' << capacity << ','
                  << CsvField(columns[i]) << ',' << percent << '\n';
      } else {
        std::cout << width(columns[i]) << percent;
      }
    }
    std::cout << (flags.csv ? "" : "\n") << std::flush;
  }
}

void Run(const Flags& flags) {
  if (flags.help) {
    std::cout << kUsage;
    return;
  }
  // Wrong options should not wait for a long trace to load.
  for (const Contender& cache : Contenders(flags.talus_options, {})) {
    cache.make(size_t{1} << 20);
  }
  std::cout << std::fixed << std::setprecision(2);
  for (const std::string& path : flags.paths) {
    const Trace trace = LoadTrace(path, flags.columns);
    if (&path == &flags.paths.front()) {
      if (flags.csv) std::cout << "trace,capacity,cache,hit_ratio\n";
    } else if (!flags.csv) {
      std::cout << '\n';
    }
    Report(NameOf(path), trace, flags);
  }
  if (!std::cout) throw std::runtime_error("cannot write to standard output");
}

}  // namespace
}  // namespace talus::replay

int main(int argc, char** argv) {
  try {
    talus::replay::Run(talus::replay::ParseFlags(argc, argv));
    return 0;
  } catch (const std::invalid_argument& error) {
    std::cerr << "talus_replay: " << error.what() << '\n';
    return 2;
  } catch (const std::bad_alloc&) {
    std::cerr << "talus_replay: out of memory; replay a shorter trace\n";
    return 1;
  } catch (const std::exception& error) {
    std::cerr << "talus_replay: " << error.what() << '\n';
    return 1;
  }
}
