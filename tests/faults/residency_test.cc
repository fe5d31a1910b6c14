// A small form of bench/memory: the kernel's count against the capacity.

#include <gtest/gtest.h>
#include <rocksdb/write_buffer_manager.h>

#include <fstream>
#include <string>
#include <utility>
#include <vector>

#include "tests/faults/child.h"

namespace talus::test {
namespace {

constexpr size_t kCapacity = 64 * kMiB;

double AnonymousBytes() {
  std::ifstream rollup("/proc/self/smaps_rollup");
  double kib = 0;
  for (std::string word; rollup >> word;) {
    if (word == "Anonymous:") rollup >> kib;
  }
  Check(kib > 0, "/proc/self/smaps_rollup gives no figure");
  return kib * kKiB;
}

class ShiftingLoad {
 public:
  // Inserts two capacities. Every hundredth block stays hot for good.
  void Run(size_t smallest, size_t largest) {
    for (int round = 0; round < 16; ++round) {
      for (size_t inserted = 0; inserted < kCapacity / 8;) {
        const size_t size = random_.Between(smallest, largest);
        ReadBlock(cache.get(), ++last_id_, size);
        if (last_id_ % 100 == 0) hot_.emplace_back(last_id_, size);
        inserted += size;
      }
      for (const auto& [id, size] : hot_) ReadBlock(cache.get(), id, size);
    }
    CheckResident(1.10 * kCapacity);
    Check(cache->GetUsage() >= kCapacity / 4 * 3, "too little is cached");
  }

  void CheckResident(double most) const {
    const double growth = AnonymousBytes() - start_;
    if (growth > most) {
      Fail(std::to_string(growth) + " bytes, over " + std::to_string(most));
    }
  }

  std::shared_ptr<Cache> cache =
      CacheFromString("talus://" + std::to_string(kCapacity));

 private:
  const double start_ = AnonymousBytes();
  Random random_{1};
  uint64_t last_id_ = 0;
  std::vector<std::pair<uint64_t, size_t>> hot_;
};

TEST(Residency, FollowsTheCapacityThroughShiftsShrinkingAndReservations) {
  if (kSanitized) GTEST_SKIP() << "the sanitizer's own memory would count";
  InChild([] {
    ShiftingLoad load;
    load.Run(200, 1000);
    load.Run(15600, 17600);
    load.Run(100 * kKiB, 900 * kKiB);
    load.Run(3900, 4400);
    load.cache->SetCapacity(kCapacity / 2);
    load.CheckResident(1.15 * kCapacity / 2);

    load.cache->SetCapacity(kCapacity);
    load.Run(3900, 4400);
    {
      rdb::WriteBufferManager memtables(kCapacity, load.cache);
      memtables.ReserveMem(kCapacity / 2);
      load.CheckResident(1.15 * kCapacity / 2);
      memtables.FreeMem(kCapacity / 2);
    }
    load.cache.reset();
    load.CheckResident(kMiB);
  });
}

}  // namespace
}  // namespace talus::test
