#include "bench/load/csv_file.h"

#include <algorithm>
#include <cerrno>
#include <cinttypes>
#include <cmath>
#include <system_error>
#include <utility>

namespace talus::load {
namespace {

constexpr const char* kCsvColumns[] = {
    "count",      "oneMinuteRate", "fiveMinuteRate", "fifteenMinuteRate",
    "meanRate",   "snapMin",       "snapMax",        "snapMean",
    "snapStdDev", "snap75",        "snap95",         "snap98",
    "snap99",     "snap999",       "snapMedian"};
constexpr double kAveragedSeconds[] = {60, 300, 900};

[[noreturn]] void CannotWrite(const std::string& path) {
  const int cause = errno;
  throw std::system_error(cause, std::generic_category(),
                          "-csv: cannot write " + path);
}

}  // namespace

CsvFile::CsvFile(std::string path,
                 const std::vector<std::string_view>& arguments)
    : path_(std::move(path)), file_(std::fopen(path_.c_str(), "w")) {
  if (file_ == nullptr) CannotWrite(path_);
  std::string heading = "# talus_load";
  for (const std::string_view argument : arguments) {
    heading.append(" ").append(argument);
  }
  std::replace(heading.begin(), heading.end(), '\n', ' ');
  std::fprintf(file_.get(), "%s\n\"runtime\"", heading.c_str());
  for (const char kind : {'r', 'w'}) {
    for (const char* column : kCsvColumns) {
      std::fprintf(file_.get(), ";\"%c_%s\"", kind, column);
    }
  }
  Flush();
}

void CsvFile::AddRow(double seconds, const Latencies& gets,
                     const Latencies& puts) {
  std::fprintf(file_.get(), "%.0f", seconds * 1000);
  AddColumns(seconds, gets, &get_rates_);
  AddColumns(seconds, puts, &put_rates_);
  Flush();
}

void CsvFile::AddColumns(double seconds, const Latencies& latencies,
                         Rates* rates) {
  const double elapsed = seconds - rates->seconds;
  const double rate =
      static_cast<double>(latencies.count() - rates->count) / elapsed;
  std::fprintf(file_.get(), ";%" PRIu64, latencies.count());
  for (size_t i = 0; i < rates->averages.size(); ++i) {
    const double kept =
        rates->seconds == 0 ? 0 : std::exp(-elapsed / kAveragedSeconds[i]);
    rates->averages[i] = kept * rates->averages[i] + (1 - kept) * rate;
    std::fprintf(file_.get(), ";%.0f", rates->averages[i]);
  }
  rates->seconds = seconds;
  rates->count = latencies.count();
  std::fprintf(file_.get(), ";%.0f",
               static_cast<double>(latencies.count()) / seconds);

  const auto add_millis = [this](auto nanos) {
    std::fprintf(file_.get(), ";%.5f", static_cast<double>(nanos) / 1e6);
  };
  add_millis(latencies.min());
  add_millis(latencies.max());
  add_millis(latencies.Mean());
  add_millis(latencies.Deviation());
  for (const double share : {0.75, 0.95, 0.98, 0.99, 0.999, 0.5}) {
    add_millis(latencies.Quantile(share));
  }
}

void CsvFile::EndPhase(const char* name) {
  get_rates_ = put_rates_ = {};
  std::fprintf(file_.get(), "# %s complete", name);
  Flush();
}

// Ends the line.
void CsvFile::Flush() {
  std::fputc('\n', file_.get());
  if (std::fflush(file_.get()) != 0 || std::ferror(file_.get()) != 0) {
    CannotWrite(path_);
  }
}

}  // namespace talus::load
