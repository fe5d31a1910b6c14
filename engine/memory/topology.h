#pragma once

#include <cstddef>
#include <string>
#include <vector>

#include "talus/engine_options.h"

namespace talus {

// The machine's NUMA nodes, as this process may use them.
struct Topology {
  // Asks the kernel. A machine that will not say is taken to have one node.
  static Topology Detect();

  // The ids of the nodes that have memory and are in the cpuset, ascending.
  std::vector<int> nodes;
  // The node of each processor, which may have no memory; -1 if unknown.
  std::vector<int> node_of_cpu;
  // distance[a][b] by node id. Missing entries count as equally far.
  std::vector<std::vector<int>> distance;
  // The errno with which the kernel refuses mbind, or 0.
  int mbind_error = 0;
  // Whether the process was given a memory policy, as by numactl.
  bool has_policy = false;
};

// Where a heap's memory goes. A domain is one node that the heap binds memory
// to or, if it binds none, the whole machine.
struct Placement {
  static constexpr int kAnyNode = -1;

  // If the options cannot be met, `error` says why and nothing is bound.
  static Placement Plan(const MemoryOptions& options, const Topology& topology);

  size_t domains() const { return node_of_domain.size(); }
  size_t cpus() const { return domain_of_cpu.size(); }

  NumaMode mode = NumaMode::kOff;  // Never kAuto.
  std::vector<int> node_of_domain;
  std::vector<size_t> domain_of_cpu;
  // For each domain, all the domains from the nearest, which is itself.
  std::vector<std::vector<size_t>> nearest;
  std::string error;
  std::string problem;
};

}  // namespace talus
