#include "engine/memory/topology.h"

#include <gtest/gtest.h>

#include <cerrno>

namespace talus::test {
namespace {

using NodeIds = std::vector<int>;
using Domains = std::vector<size_t>;

// Nodes 0, 2 and 8 have memory. Node 1 has only processors and is nearest to 8.
Topology UnevenMachine() {
  Topology topology;
  topology.nodes = {0, 2, 8};
  topology.node_of_cpu = {0, 1, 2, 8, -1};
  topology.distance.assign(9, std::vector<int>(9, 30));
  topology.distance[1][8] = topology.distance[8][2] = 12;
  return topology;
}

Placement PlanFor(NumaMode mode, const NodeIds& nodes = {},
                  const Topology& topology = UnevenMachine()) {
  MemoryOptions options;
  options.numa = mode;
  options.numa_nodes = nodes;
  return Placement::Plan(options, topology);
}

TEST(PlacementTest, ProcessorsUseTheNearestNodeWithMemory) {
  const Placement plan = PlanFor(NumaMode::kAuto);
  EXPECT_EQ(plan.mode, NumaMode::kLocal);
  EXPECT_EQ(plan.node_of_domain, (NodeIds{0, 2, 8}));
  EXPECT_EQ(plan.domain_of_cpu, (Domains{0, 2, 1, 2, 0}));
  EXPECT_EQ(plan.nearest[2], (Domains{2, 1, 0}));
  EXPECT_EQ(plan.error + plan.problem, "");
}

TEST(PlacementTest, AListMayBeInAnyOrderAndRepeat) {
  const Placement plan = PlanFor(NumaMode::kInterleave, {2, 0, 2});
  EXPECT_EQ(plan.mode, NumaMode::kInterleave);
  EXPECT_EQ(plan.node_of_domain, (NodeIds{0, 2}));
  EXPECT_EQ(plan.domain_of_cpu[3], 1U);
}

TEST(PlacementTest, AnUnusableNodeIsNamedBesideTheUsableOnes) {
  for (int node : {-1, 1, 5, 1 << 30}) {
    const std::string error = PlanFor(NumaMode::kAuto, {0, node}).error;
    EXPECT_EQ(error.find("NUMA node " + std::to_string(node) + " "), 0U);
    EXPECT_NE(error.find("0 2 8"), std::string::npos) << error;
  }
}

TEST(PlacementTest, OffHasOneDomainAndTakesNoList) {
  EXPECT_EQ(PlanFor(NumaMode::kOff).node_of_domain,
            NodeIds{Placement::kAnyNode});
  EXPECT_NE(PlanFor(NumaMode::kOff, {0}).error, "");
}

TEST(PlacementTest, AutoBindsNothingOnOneNodeOrUnderTheUsersOwnPolicy) {
  Topology topology = UnevenMachine();
  topology.has_policy = true;
  EXPECT_EQ(PlanFor(NumaMode::kAuto, {}, topology).mode, NumaMode::kOff);
  EXPECT_EQ(PlanFor(NumaMode::kAuto, {2}, topology).mode, NumaMode::kLocal);
  topology.has_policy = false;
  topology.nodes = {2};
  const Placement plan = PlanFor(NumaMode::kAuto, {}, topology);
  EXPECT_EQ(plan.mode, NumaMode::kOff);
  EXPECT_EQ(plan.node_of_domain, NodeIds{2});
}

TEST(PlacementTest, WithoutMbindOnlyAModeThatCannotBeMetIsAnError) {
  Topology topology = UnevenMachine();
  topology.mbind_error = EPERM;
  const Placement automatic = PlanFor(NumaMode::kAuto, {}, topology);
  EXPECT_EQ(automatic.mode, NumaMode::kOff);
  EXPECT_EQ(automatic.error, "");
  EXPECT_EQ(automatic.problem.find("mbind"), 0U);
  EXPECT_EQ(PlanFor(NumaMode::kLocal, {}, topology).error.find("mbind"), 0U);
  EXPECT_EQ(PlanFor(NumaMode::kOff, {}, topology).problem, "");
  topology.nodes = {0};
  EXPECT_EQ(PlanFor(NumaMode::kLocal, {}, topology).error, "");
}

}  // namespace
}  // namespace talus::test
