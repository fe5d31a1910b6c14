// Runs each trial in a process of its own, so that its memory is its own too.

#pragma once

#include <array>

#include "bench/workloads/trial.h"
#include "bench/workloads/workloads.h"

namespace talus::workloads {

// Of this process. The first counts anonymous memory only.
double ResidentMiB();
double MappedMiB();
double CountMappings();

struct Comparison {
  const Figures& of(CacheKind kind) const {
    return figures[static_cast<size_t>(kind)];
  }
  // Talus's misses over those of the better built-in cache. Both get a few
  // hundred more, so that a handful cannot decide the ratio.
  double MissRatio() const;

  std::array<Figures, kCacheNames.size()> figures;
};

// Runs the workload on each cache in turn, in a temporary folder. The caller
// must have no other threads. Throws std::runtime_error if a run fails.
Comparison Compare(const Workload& workload, const Settings& settings);

}  // namespace talus::workloads
