#include "plugin/memory_limit.h"

#include <unistd.h>

#include "tests/plugin/support.h"

namespace talus::test {
namespace {

// A made-up /proc and /sys, on a machine with 1,024,000 bytes.
class MemoryLimitTest : public testing::Test {
 protected:
  MemoryLimitTest() {
    Write("proc/meminfo", "MemTotal:  1000 kB\nMemFree: 5 kB");
  }

  void Write(const std::string& name, const std::string& text) {
    const std::filesystem::path path = root_ / name;
    std::filesystem::create_directories(path.parent_path());
    std::ofstream(path) << text << "\n";
  }
  void Place(const std::string& mounts, const std::string& cgroups) {
    Write("proc/self/mountinfo", "20 1 8:1 / / rw - ext4 /dev/a rw\n" + mounts);
    Write("proc/self/cgroup", cgroups);
  }
  MemoryLimit Limit() const { return ReadMemoryLimit(root_ / ".").value(); }

  const Folder root_;
};

TEST_F(MemoryLimitTest, IsTheMachinesMemoryWithoutALowerLimit) {
  EXPECT_EQ(Limit().bytes, 1024000U);
  Place("30 20 0:9 / /cg rw - cgroup2 cgroup2 rw", "0::/a/b");
  Write("cg/a/b/memory.max", "max");
  Write("cg/a/memory.max", "2000000");
  EXPECT_EQ(Limit().bytes, 1024000U);
  EXPECT_TRUE(Has(Limit().source, "/proc/meminfo"));
  EXPECT_FALSE(ReadMemoryLimit(root_ / "nothing"));
}

TEST_F(MemoryLimitTest, IsTheLeastAlongTheOwnPathInV2) {
  Place("30 20 0:9 / /my\\040cg rw shared:4 - cgroup2 none rw", "0::/a/b:c/d");
  Write("my cg/memory.max", "9000");
  Write("my cg/a/memory.max", "7000");
  Write("my cg/a/b:c/memory.max", "max");
  Write("my cg/a/b:c/d/memory.max", "8000");
  Write("my cg/a/sibling/memory.max", "1");
  Write("my cg/a/b:c/d/child/memory.max", "1");
  EXPECT_EQ(Limit().bytes, 7000U);
  EXPECT_TRUE(Has(Limit().source, "/my cg/a/memory.max"));
  Write("my cg/a/b:c/memory.high", "6000");
  EXPECT_EQ(Limit().bytes, 6000U);
  // The top of a cgroup namespace has a limit too.
  Write("my cg/memory.max", "5000");
  EXPECT_EQ(Limit().bytes, 5000U);
}

TEST_F(MemoryLimitTest, FollowsTheMemoryControllerInV1) {
  Place(
      "30 20 0:9 / /cg/cpu rw - cgroup cgroup rw,cpu\n"
      "31 20 0:8 / /cg/memory rw - cgroup cgroup rw,blkio,memory\n"
      "32 20 0:7 / /cg/unified rw - cgroup2 cgroup2 rw",
      "5:cpu:/other\n4:blkio,memory:/a/b\n0::/");
  Write("cg/memory/other/memory.limit_in_bytes", "1");
  Write("cg/memory/a/b/memory.limit_in_bytes", "9223372036854771712");
  EXPECT_EQ(Limit().bytes, 1024000U);
  Write("cg/memory/a/memory.limit_in_bytes", "7000");
  EXPECT_EQ(Limit().bytes, 7000U);
}

TEST_F(MemoryLimitTest, AContainerSeesItsOwnCgroupAtTheMountPoint) {
  const std::string mount =
      "30 20 0:9 /pod/c1 /cg ro - cgroup cgroup rw,memory";
  Place(mount, "4:memory:/pod/c1/job");
  Write("cg/memory.limit_in_bytes", "9000");
  Write("cg/job/memory.limit_in_bytes", "8000");
  EXPECT_EQ(Limit().bytes, 8000U);
  Write("cg/memory.stat", "cache 5\nhierarchical_memory_limit 7000\nrss 6");
  EXPECT_EQ(Limit().bytes, 7000U);
  Place(mount, "4:memory:/pod/c10");
  EXPECT_EQ(Limit().bytes, 1024000U);
}

TEST(ShareOfMemoryTest, EverySizeCanBeAShareAndTheLogShowsOfWhat) {
  const size_t limit = ProcessMemoryLimit().value().bytes;
  EXPECT_LE(limit, sysconf(_SC_PHYS_PAGES) * size_t(sysconf(_SC_PAGESIZE)));
  const auto cache = CacheOf("talus://12.5%,name:share");
  EXPECT_EQ(cache->GetCapacity(), limit / 8);
  EXPECT_EQ(CacheOf("id=talus://1M;capacity=12.5 %;name=share"), cache);
  const std::string log = cache->GetPrintableOptions();
  EXPECT_TRUE(Has(log, "capacity : " + std::to_string(limit / 8) + "\n"));
  EXPECT_TRUE(Has(log, "memory_limit : " + std::to_string(limit) + " (/"));

  std::shared_ptr<SecondaryCache> secondary;
  ASSERT_TRUE(Ok(NewSecondaryCacheFromString("talus://25%", &secondary)));
  EXPECT_EQ(StatsOf(secondary).secondary->capacity, limit / 4);
}

TEST(ShareOfMemoryTest, BadSharesAreRefused) {
  std::shared_ptr<Cache> cache;
  for (const std::string share :
       {"0%", "100.1%", "-5%", "%", "40%%", "4G%", "nan%", "inf%"}) {
    EXPECT_TRUE(Refused(NewCacheFromString("talus://" + share, &cache),
                        "'" + share + "' is not a share of the memory limit"));
  }
  EXPECT_TRUE(Refused(NewCacheFromString("talus://inherit", &cache),
                      "only TALUS_CACHE takes talus://inherit"));
}

}  // namespace
}  // namespace talus::test
