// How much memory this process may use: what "40%" is a share of.

#pragma once

#include <cstddef>
#include <optional>
#include <string>

namespace talus {

struct MemoryLimit {
  size_t bytes = 0;
  // The file that says so.
  std::string source;
};

// The least of the machine's memory and the limits of the process's cgroup and
// its ancestors, in cgroup v1 and v2. /proc and /sys lie under `root`. Empty if
// the machine's memory cannot be read.
std::optional<MemoryLimit> ReadMemoryLimit(const std::string& root);

// Read once, so that two uses of one URI always mean the same capacity.
const std::optional<MemoryLimit>& ProcessMemoryLimit();

}  // namespace talus
