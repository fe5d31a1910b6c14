// talus_load: a load generator for talus::Store.

#include <algorithm>
#include <chrono>
#include <cinttypes>
#include <cstdio>
#include <exception>
#include <future>
#include <optional>
#include <random>
#include <stdexcept>
#include <string>
#include <thread>
#include <vector>

#include "bench/load/csv_file.h"
#include "bench/load/flags.h"
#include "bench/load/latencies.h"
#include "talus/store.h"

namespace talus::load {
namespace {

using Clock = std::chrono::steady_clock;
using Seconds = std::chrono::duration<double>;

struct Outcome {
  Latencies gets;
  Latencies puts;
  uint64_t hits = 0;
  uint64_t failed_puts = 0;
  std::string failure;
  double seconds = 0;
};

Outcome Work(const Flags& flags, Store* store, Clock::time_point deadline,
             uint64_t seed) {
  Outcome outcome;
  std::mt19937_64 random(seed);
  std::bernoulli_distribution reads(flags.read_share);
  std::string key(flags.key_length, 'k');
  std::string written;
  std::string read;
  for (Clock::time_point end; end < deadline;) {
    const bool is_read = reads(random);
    const uint64_t number =
        (is_read ? flags.read_keys : flags.write_keys).Sample(&random);
    for (size_t i = 0; i < std::min<size_t>(key.size(), 8); ++i) {
      key[i] = static_cast<char>(number >> 8 * i);
    }
    const size_t size = is_read ? 0 : flags.value_sizes.Sample(&random);
    if (written.size() < size) written.resize(size, 'v');

    const Clock::time_point start = Clock::now();
    if (is_read) {
      outcome.hits += store->Get(key, &read) ? 1 : 0;
    } else if (const StoreStatus status =
                   store->Put(key, {written.data(), size});
               !status.ok() && outcome.failed_puts++ == 0) {
      outcome.failure = status.message();
    }
    end = Clock::now();
    (is_read ? outcome.gets : outcome.puts)
        .Add(std::chrono::nanoseconds(end - start).count());
  }
  return outcome;
}

// Adds the work of all threads for `seconds` to `total`.
void RunSlice(const Flags& flags, Store* store, double seconds, uint64_t seed,
              Outcome* total) {
  const Clock::time_point start = Clock::now();
  const Clock::time_point deadline =
      start + std::chrono::duration_cast<Clock::duration>(Seconds(seconds));
  std::vector<std::future<Outcome>> workers;
  workers.reserve(flags.threads);
  for (uint64_t thread = 0; thread < flags.threads; ++thread) {
    workers.push_back(std::async(std::launch::async, Work, std::cref(flags),
                                 store, deadline, seed << 32 | thread));
  }
  for (std::future<Outcome>& worker : workers) {
    const Outcome outcome = worker.get();
    total->gets.Merge(outcome.gets);
    total->puts.Merge(outcome.puts);
    total->hits += outcome.hits;
    total->failed_puts += outcome.failed_puts;
    if (total->failure.empty()) total->failure = outcome.failure;
  }
  total->seconds += Seconds(Clock::now() - start).count();
}

// `phase` is 0 for the warm-up and 1 for the measurement. `csv` may be null.
Outcome RunPhase(const Flags& flags, Store* store, double seconds,
                 uint64_t phase, CsvFile* csv) {
  const double slice = csv != nullptr ? CsvFile::kSecondsPerRow : seconds;
  Outcome total;
  for (uint64_t seed = phase; total.seconds < seconds; seed += 2) {
    RunSlice(flags, store, std::min(slice, seconds - total.seconds), seed,
             &total);
    if (csv != nullptr) csv->AddRow(total.seconds, total.gets, total.puts);
  }
  if (csv != nullptr) csv->EndPhase(phase == 0 ? "warm up" : "benchmark");
  return total;
}

void PrintRow(const char* name, const Latencies& latencies, double seconds) {
  std::printf("%-4s %12.0f", name,
              static_cast<double>(latencies.count()) / seconds);
  for (const double share : {0.5, 0.9, 0.99, 0.999, 1.0}) {
    if (latencies.count() == 0) {
      std::printf(" %10s", "-");
    } else {
      std::printf(" %10.2f",
                  static_cast<double>(latencies.Quantile(share)) / 1000);
    }
  }
  std::printf("\n");
}

void PrintReport(const Flags& flags, const Outcome& outcome,
                 const StoreStats& stats) {
  std::printf("\n%-4s %12s %10s %10s %10s %10s %10s\n", "", "per second",
              "p50 us", "p90 us", "p99 us", "p99.9 us", "max us");
  PrintRow("gets", outcome.gets, outcome.seconds);
  PrintRow("puts", outcome.puts, outcome.seconds);
  if (outcome.gets.count() > 0) {
    std::printf("\nhit ratio    %.2f%%",
                100.0 * static_cast<double>(outcome.hits) /
                    static_cast<double>(outcome.gets.count()));
  }
  std::printf("\nentries      %zu in %zu segments\n", stats.entries,
              stats.segments.size());
  std::printf("bytes        %zu used of %zu, %zu resident\n", stats.usage,
              stats.capacity, stats.resident_bytes);
  std::printf("evictions    %" PRIu64 ", warm-up included\n", stats.evictions);
  if (outcome.failed_puts > 0) {
    std::printf("failed puts  %" PRIu64 ", such as: %s\n", outcome.failed_puts,
                outcome.failure.c_str());
  }
  if (!flags.histogram) return;
  std::printf("\nbuckets probed      entries\n");
  for (size_t i = 0; i < stats.probe_lengths.size(); ++i) {
    std::printf("%14zu %12" PRIu64 "\n", i + 1, stats.probe_lengths[i]);
  }
}

void Main(const std::vector<std::string_view>& arguments) {
  std::string error;
  const std::optional<Flags> flags = ParseFlags(arguments, &error);
  if (!flags) throw std::invalid_argument(error);
  if (flags->help) {
    std::printf("%s", Usage().c_str());
    return;
  }
  const std::unique_ptr<Store> store = Store::Create(flags->store, &error);
  if (store == nullptr) throw std::invalid_argument(error);
  std::optional<CsvFile> csv_file;
  CsvFile* const csv = flags->csv_path.empty()
                           ? nullptr
                           : &csv_file.emplace(flags->csv_path, arguments);
  std::printf(
      "%zu thread(s), %g%% reads: warming up for %g s, sleeping for %g s, "
      "measuring for %g s\n",
      flags->threads, 100 * flags->read_share, flags->warm_up_seconds,
      flags->sleep_seconds, flags->seconds);
  std::fflush(stdout);
  if (flags->warm_up_seconds > 0) {
    RunPhase(*flags, store.get(), flags->warm_up_seconds, 0, csv);
  }
  std::this_thread::sleep_for(Seconds(flags->sleep_seconds));
  const Outcome outcome = RunPhase(*flags, store.get(), flags->seconds, 1, csv);
  PrintReport(*flags, outcome, store->Stats());
}

}  // namespace
}  // namespace talus::load

int main(int argc, char** argv) {
  try {
    talus::load::Main({argv + 1, argv + argc});
    return 0;
  } catch (const std::exception& error) {
    std::fprintf(stderr, "talus_load: %s\n", error.what());
    return 2;
  }
}
