// The ways in which people use RocksDB's cache that db_bench does not show.

#pragma once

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

}  // namespace talus::workloads
