#pragma once

#include <array>
#include <cstdint>
#include <cstdio>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "bench/load/latencies.h"

namespace talus::load {

// The file of -csv, with the columns of OHC's benchmark. Each function throws
// std::runtime_error, naming the file and the cause, if it cannot write.
class CsvFile {
 public:
  static constexpr double kSecondsPerRow = 10;

  // Writes the heading, which repeats the `arguments`.
  CsvFile(std::string path, const std::vector<std::string_view>& arguments);

  // All three count from the start of the phase.
  void AddRow(double seconds, const Latencies& gets, const Latencies& puts);
  void EndPhase(const char* name);

 private:
  // Operations a second, averaged exponentially over 1, 5 and 15 minutes.
  struct Rates {
    double seconds = 0;
    uint64_t count = 0;
    std::array<double, 3> averages{};
  };
  struct Closer {
    void operator()(std::FILE* file) const { std::fclose(file); }
  };

  void AddColumns(double seconds, const Latencies& latencies, Rates* rates);
  void Flush();

  const std::string path_;
  const std::unique_ptr<std::FILE, Closer> file_;
  Rates get_rates_;
  Rates put_rates_;
};

}  // namespace talus::load
