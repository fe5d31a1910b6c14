#include "engine/memory/topology.h"

#include <numa.h>
#include <numaif.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <limits>
#include <mutex>
#include <numeric>
#include <system_error>

#include "engine/memory/node_mask.h"

namespace talus {
namespace {

// The kernel leaves nodes without memory out of this mask.
std::vector<int> AllowedNodes() {
  NodeMask mask;
  const bool asked = get_mempolicy(nullptr, mask.words(), NodeMask::kMaxNodeArg,
                                   nullptr, MPOL_F_MEMS_ALLOWED) == 0;
  std::vector<int> nodes;
  for (int node = 0; node < NodeMask::kNodes; ++node) {
    // libnuma read its copy from /proc, which works where the call is denied.
    if (asked ? mask.Has(node)
              : numa_all_nodes_ptr != nullptr &&
                    numa_bitmask_isbitset(numa_all_nodes_ptr, node) != 0) {
      nodes.push_back(node);
    }
  }
  if (nodes.empty()) nodes.push_back(0);
  return nodes;
}

void ReadDistances(Topology* topology) {
  // libnuma fills its tables on first use, without a lock.
  static std::mutex mutex;
  std::lock_guard<std::mutex> guard(mutex);
  const int limit = numa_max_node() + 1;
  topology->distance.assign(limit, std::vector<int>(limit));
  for (int from = 0; from < limit; ++from) {
    if (numa_bitmask_isbitset(numa_nodes_ptr, from) == 0) continue;
    for (int to = 0; to < limit; ++to) {
      topology->distance[from][to] = numa_distance(from, to);
    }
  }
  for (size_t cpu = 0; cpu < topology->node_of_cpu.size(); ++cpu) {
    topology->node_of_cpu[cpu] = numa_node_of_cpu(static_cast<int>(cpu));
  }
}

int Distance(const Topology& topology, int from, int to) {
  if (from == to) return 0;
  const bool known = from >= 0 &&
                     static_cast<size_t>(from) < topology.distance.size() &&
                     static_cast<size_t>(to) < topology.distance[from].size() &&
                     topology.distance[from][to] > 0;
  return known ? topology.distance[from][to] : std::numeric_limits<int>::max();
}

std::vector<size_t> DomainsByDistance(const Topology& topology, int from,
                                      const std::vector<int>& nodes) {
  std::vector<size_t> order(nodes.size());
  std::iota(order.begin(), order.end(), 0);
  std::sort(order.begin(), order.end(), [&](size_t a, size_t b) {
    return std::make_pair(Distance(topology, from, nodes[a]), a) <
           std::make_pair(Distance(topology, from, nodes[b]), b);
  });
  return order;
}

std::string CheckNodeList(const MemoryOptions& options,
                          const Topology& topology) {
  if (options.numa == NumaMode::kOff && !options.numa_nodes.empty()) {
    return "a list of NUMA nodes needs numa:auto, local or interleave, not off";
  }
  for (int node : options.numa_nodes) {
    if (std::binary_search(topology.nodes.begin(), topology.nodes.end(),
                           node)) {
      continue;
    }
    std::string error = "NUMA node " + std::to_string(node) +
                        " does not exist, has no memory or is outside this "
                        "process's cpuset; usable nodes:";
    for (int usable : topology.nodes) error += " " + std::to_string(usable);
    return error;
  }
  return "";
}

// Sets the mode, or the reason why it stays kOff.
void ChooseMode(const MemoryOptions& options, const Topology& topology,
                Placement* plan) {
  plan->error = CheckNodeList(options, topology);
  if (!plan->error.empty() || options.numa == NumaMode::kOff) return;
  const bool automatic = options.numa == NumaMode::kAuto;
  const bool several = topology.nodes.size() > 1;
  if (topology.mbind_error != 0) {
    const std::string cause =
        "mbind is refused (" +
        std::generic_category().message(topology.mbind_error) + ")";
    if (automatic || !several) {
      plan->problem = cause + ", so the kernel chooses the NUMA nodes.";
    } else {
      plan->error = cause +
                    ", so memory cannot be placed on NUMA nodes; use numa:auto "
                    "or numa:off, or give the container CAP_SYS_NICE";
    }
  } else if (!automatic) {
    plan->mode = options.numa;
  } else if (several && (!topology.has_policy || !options.numa_nodes.empty())) {
    plan->mode = NumaMode::kLocal;
  }
}

}  // namespace

Topology Topology::Detect() {
  Topology topology;
  topology.nodes = AllowedNodes();
  static const auto cpus =
      static_cast<size_t>(std::max(1L, sysconf(_SC_NPROCESSORS_CONF)));
  topology.node_of_cpu.assign(cpus, topology.nodes.front());
  if (topology.nodes.size() > 1) ReadDistances(&topology);
  // An empty range changes nothing, but meets the same filters as any other.
  if (mbind(nullptr, 0, MPOL_DEFAULT, nullptr, 0, 0) != 0) {
    topology.mbind_error = errno;
  }
  int policy = MPOL_DEFAULT;
  topology.has_policy = get_mempolicy(&policy, nullptr, 0, nullptr, 0) == 0 &&
                        policy != MPOL_DEFAULT;
  return topology;
}

Placement Placement::Plan(const MemoryOptions& options,
                          const Topology& topology) {
  Placement plan;
  ChooseMode(options, topology, &plan);
  std::vector<int>& nodes = plan.node_of_domain;
  if (plan.mode == NumaMode::kOff) {
    nodes = {topology.nodes.size() == 1 ? topology.nodes.front() : kAnyNode};
  } else {
    nodes = options.numa_nodes.empty() ? topology.nodes : options.numa_nodes;
    std::sort(nodes.begin(), nodes.end());
    nodes.erase(std::unique(nodes.begin(), nodes.end()), nodes.end());
  }
  for (int node : nodes) {
    plan.nearest.push_back(DomainsByDistance(topology, node, nodes));
  }
  for (int node : topology.node_of_cpu) {
    plan.domain_of_cpu.push_back(DomainsByDistance(topology, node, nodes)[0]);
  }
  return plan;
}

}  // namespace talus
