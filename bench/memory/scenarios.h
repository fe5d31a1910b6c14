#pragma once

#include <cstddef>
#include <string>

namespace talus::memory_bench {

struct Settings {
  size_t capacity = size_t{256} << 20;
  size_t threads = 16;
  size_t turnovers = 3;  // Capacities inserted in each phase.
};

// Whether `name` is lru, hcc, talus or talus,OPTIONS; if not, `error` says why.
bool IsContender(const std::string& name, std::string* error);

// Runs every scenario on one cache, and prints a table. Resident memory belongs
// to the process, so this is for a process that has done nothing else.
void RunScenarios(const std::string& name, const Settings& settings);

}  // namespace talus::memory_bench
