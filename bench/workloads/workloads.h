// The ways in which people use RocksDB's cache that db_bench does not show.

#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "bench/workloads/trial.h"

namespace talus::workloads {

struct Workload {
  const char* name;
  const char* summary;
  // All that it reads, with their values.
  Knobs knobs;
  // Reports "misses", unless the workload is about memory alone.
  void (*run)(Trial* trial);
};

// With their default knobs.
const std::vector<Workload>& AllWorkloads();

// Reads "NAME" or "NAME,KNOB=VALUE,...". Throws std::invalid_argument.
Workload ParseWorkload(std::string_view text);
// A finite number from 0 up. Throws std::invalid_argument, naming `what`.
double ParseAmount(std::string_view text, std::string_view what);

}  // namespace talus::workloads
