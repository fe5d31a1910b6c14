// Settings that the block cache, the secondary cache and the Store share.

#pragma once

#include <cstdint>
#include <vector>

namespace talus {

enum class EvictionPolicy : uint8_t {
  kWTinyLfu,
  kLru,
  kNone,  // Store only: a put that does not fit fails.
};

enum class NumaMode : uint8_t {
  kAuto,        // kLocal where the machine has several nodes and permits it.
  kLocal,       // A block lies on the node of the thread that read it.
  kInterleave,  // Blocks are spread evenly over the nodes.
  kOff,         // The kernel decides.
};

enum class HugePages : uint8_t {
  kTransparent,
  kHugetlb,  // From the kernel's reserved pool, while it lasts.
  kOff,
};

struct MemoryOptions {
  NumaMode numa = NumaMode::kAuto;
  // The nodes to use. Empty means all that the process may use.
  std::vector<int> numa_nodes;
  HugePages huge_pages = HugePages::kTransparent;
  // False leaves the cache's memory out of core dumps.
  bool core_dump = true;
};

}  // namespace talus
