#include "engine/memory/line_pool.h"

#include <gtest/gtest.h>

#include <numeric>
#include <vector>

namespace talus {
namespace {

struct alignas(kCacheLine) NumberedLine {
  uint32_t number;
};

TEST(LinePool, HandsOutTheLowestFreeLinesAndNeverZero) {
  const PageSource pages;
  LinePool<NumberedLine> pool(&pages);
  std::vector<uint32_t> ids(70000);
  ASSERT_EQ(pool.Allocate(ids.data(), ids.size()), ids.size());
  std::vector<uint32_t> expected(ids.size());
  std::iota(expected.begin(), expected.end(), 1);
  EXPECT_EQ(ids, expected);

  const uint32_t freed[] = {69000, 5, 40000};
  pool.Free(freed, 3);
  std::vector<uint32_t> again(4);
  ASSERT_EQ(pool.Allocate(again.data(), 4), 4U);
  EXPECT_EQ(again, (std::vector<uint32_t>{5, 40000, 69000, 70001}));
}

TEST(LinePool, TrimReleasesOnlyEmptyGroupsAndLeavesThemReadable) {
  const PageSource pages;
  LinePool<NumberedLine> pool(&pages);
  std::vector<uint32_t> ids(50000);
  ASSERT_EQ(pool.Allocate(ids.data(), ids.size()), ids.size());
  for (const uint32_t id : ids) pool[id].number = id;

  pool.Free(ids.data() + 1, ids.size() - 2);
  while (!pool.Trim()) {
  }
  EXPECT_EQ(pool.resident_bytes(), 2 * pool.group_lines() * kCacheLine);
  EXPECT_EQ(pool[1].number, 1U);
  EXPECT_EQ(pool[25000].number, 0U);
  EXPECT_EQ(pool[50000].number, 50000U);
}

}  // namespace
}  // namespace talus
