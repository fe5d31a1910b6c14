#include <gtest/gtest.h>

#include <random>
#include <string>

#include "engine/memory/heap.h"
#include "tests/engine/memory/heap_testing.h"

namespace talus::test {
namespace {

// The least that an owner must do: it evicts at random, and follows advice.
class BalanceTest : public testing::Test {
 protected:
  void Churn(size_t smallest, size_t largest, double turnovers) {
    const auto total =
        static_cast<size_t>(turnovers * static_cast<double>(capacity_));
    for (size_t inserted = 0; inserted < total;) {
      const size_t bytes = smallest + random_() % (largest - smallest + 1);
      blocks_.push_back(heap_->Allocate(bytes));
      usage_ += Heap::Footprint(blocks_.back());
      Evict();
      const size_t step = capacity_ / 512;
      if ((inserted + bytes) / step != inserted / step) FollowAdvice();
      inserted += bytes;
    }
  }

  void Reset(size_t capacity) {
    capacity_ = capacity;
    heap_ = MakeHeap(capacity);
    blocks_.clear();
    usage_ = reserve_ = 0;
  }

  void Evict() {
    while (usage_ + reserve_ > capacity_) Drop(random_() % blocks_.size());
  }

  void Drop(size_t index) {
    usage_ -= Heap::Footprint(blocks_[index]);
    heap_->Free(blocks_[index]);
    blocks_[index] = blocks_.back();
    blocks_.pop_back();
  }

  void FollowAdvice() {
    const Heap::Advice advice =
        heap_->Balance(static_cast<int64_t>(capacity_ - usage_));
    reserve_ = advice.reserve;
    if (advice.excess == 0) return;
    ++drains_;
    if (BeginDrain(*heap_, advice.excess) == 0) return;
    for (size_t i = blocks_.size(); i-- > 0;) {
      if (heap_->IsDraining(Heap::TagOf(blocks_[i]))) Drop(i);
    }
    EndDrain(*heap_);
  }

  double OfCapacity(size_t bytes) const {
    return static_cast<double>(bytes) / static_cast<double>(capacity_);
  }
  double Resident() const { return OfCapacity(heap_->Stats().resident_bytes); }

  size_t capacity_ = 32 * kMiB;
  std::unique_ptr<Heap> heap_ = MakeHeap(capacity_);
  std::vector<void*> blocks_;
  size_t usage_ = 0;
  size_t reserve_ = 0;
  int drains_ = 0;
  std::mt19937 random_{1};
};

TEST_F(BalanceTest, SteadyChurnSettlesAtOneSize) {
  for (const auto& [smallest, largest] :
       {std::pair<size_t, size_t>{4000, 4300}, {kKiB, 64 * kKiB}}) {
    Churn(smallest, largest, 5);
    drains_ = 0;
    const double settled = Resident();
    Churn(smallest, largest, 5);
    EXPECT_LE(drains_, 1) << largest;  // In 2,560 chances.
    EXPECT_NEAR(Resident(), settled, 0.02) << largest;
    EXPECT_LE(Resident(), 1.04) << largest;
    EXPECT_GE(OfCapacity(usage_), largest == 4300 ? 0.95 : 0.85);
  }
}

TEST_F(BalanceTest, ShiftingSizesStayWithinTheCapacity) {
  for (const auto& [smallest, largest] : {std::pair<size_t, size_t>{500, 3000},
                                          {16000, 17000},
                                          {100 * kKiB, 900 * kKiB},
                                          {kMiB, 2 * kMiB},
                                          {4000, 4300}}) {
    Churn(smallest, largest, 2.5);
    EXPECT_LE(Resident(), 1.10) << largest;
    EXPECT_GE(OfCapacity(usage_), 0.75) << largest;
  }
}

TEST_F(BalanceTest, APassingLargeBlockCostsNoRoom) {
  Churn(4096, 4096, 2);
  for (int i = 0; i < 100; ++i) {
    if (i % 25 == 0) heap_->Free(heap_->Allocate(30000 + i * 4000));
    Churn(4096, 4096, 0.02);
    ASSERT_GE(OfCapacity(usage_), 0.97) << i;
  }
}

TEST_F(BalanceTest, TheReserveRecoversOnceSizesAreAlikeAgain) {
  Reset(8 * kMiB);
  Churn(kKiB, 20 * kKiB, 3);
  Churn(4200, 4200, 20);
  EXPECT_GE(OfCapacity(usage_), 0.97);
}

TEST_F(BalanceTest, BlocksOfAnySizePackWellInAHeapOfAnySize) {
  for (size_t capacity : {2 * kMiB, 16 * kMiB, 128 * kMiB}) {
    for (size_t bytes :
         {17 * kKiB, 65 * kKiB, 257 * kKiB, 1100 * kKiB, 4200 * kKiB}) {
      if (bytes > capacity / 4) continue;
      SCOPED_TRACE(std::to_string(bytes) + " in " + std::to_string(capacity));
      Reset(capacity);
      Churn(bytes, bytes, 3);
      // All but the block that no longer fits.
      EXPECT_GE(OfCapacity((blocks_.size() + 1) * bytes),
                bytes < 100 * kKiB && capacity < 128 * kMiB ? 0.90 : 0.96);
      EXPECT_LE(Resident(), 1.05);
    }
  }
}

TEST_F(BalanceTest, LostRoomComesBackAsExcess) {
  Churn(4000, 4300, 2);
  capacity_ /= 2;
  heap_->SetCapacity(capacity_);
  Evict();
  ASSERT_GT(Resident(), 1.9);
  FollowAdvice();
  EXPECT_LE(Resident(), 1.03);
}

TEST_F(BalanceTest, BlocksThatTheOwnerDoesNotCountCauseNoDrain) {
  Churn(4000, 4300, 3);
  drains_ = 0;
  AllocateMany(heap_.get(), 100, 100 * kKiB);
  Churn(4000, 4300, 1);
  EXPECT_LE(drains_, 1);
  EXPECT_GE(OfCapacity(usage_), 0.95);
}

}  // namespace
}  // namespace talus::test
