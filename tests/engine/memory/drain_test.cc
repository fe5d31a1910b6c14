#include <gtest/gtest.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <functional>
#include <set>
#include <utility>

#include "engine/memory/heap.h"
#include "tests/engine/memory/heap_testing.h"

namespace talus::test {
namespace {

// Runs once, just before this thread next gives pages back.
thread_local const std::function<void()>* before_discard = nullptr;

}  // namespace

// NOLINTNEXTLINE(readability-*): it replaces libc's.
extern "C" int madvise(void* address, size_t bytes, int advice) noexcept {
  if (advice == MADV_DONTNEED && before_discard != nullptr) {
    (*std::exchange(before_discard, nullptr))();
  }
  return static_cast<int>(syscall(SYS_madvise, address, bytes, advice));
}

namespace {

// Sixteen full chunks of 2 MiB, and no other.
class DrainTest : public testing::Test {
 protected:
  static constexpr size_t kExtent = 2 * kMiB;
  static constexpr size_t kPerChunk = 511;
  static constexpr size_t kBytes = 4096 - ChunkBlock::kHeaderBytes;

  // Frees all but every `step`th block of a chunk.
  void Thin(size_t chunk, size_t step) {
    for (size_t i = 0; i < kPerChunk; ++i) {
      if (i % step != 0) Free(chunk * kPerChunk + i);
    }
  }
  void ThinAll(size_t step) {
    for (size_t chunk = 0; chunk < 16; ++chunk) Thin(chunk, step);
  }
  void Free(size_t index) {
    heap_->Free(std::exchange(blocks_[index], nullptr));
  }
  bool IsDraining(size_t chunk) const {
    return heap_->IsDraining(Heap::TagOf(addresses_[chunk * kPerChunk]));
  }
  size_t Resident() const { return heap_->Stats().resident_bytes; }

  std::vector<char*> FillChunks() {
    // A heap's first 4 MiB are in small chunks.
    const std::vector<char*> first = AllocateMany(heap_.get(), 16 * 63, kBytes);
    std::vector<char*> blocks =
        AllocateMany(heap_.get(), 16 * kPerChunk, kBytes);
    FreeAll(heap_.get(), first);
    DrainIdly(heap_.get(), 512 * kKiB);
    return blocks;
  }

  size_t ResidentByKernel() const {
    size_t bytes = 0;
    std::vector<unsigned char> pages(kExtent / PageSource::PageSize());
    for (size_t chunk = 0; chunk < 16; ++chunk) {
      EXPECT_EQ(
          mincore(PageOf(addresses_[chunk * kPerChunk]), kExtent, pages.data()),
          0);
      for (unsigned char page : pages)
        bytes += (page & 1) * PageSource::PageSize();
    }
    return bytes;
  }

  std::unique_ptr<Heap> heap_ = MakeHeap(256 * kMiB);
  std::vector<char*> blocks_ = FillChunks();
  const std::vector<char*> addresses_ = blocks_;
};

TEST_F(DrainTest, ClosesTheSparsestChunksAndReleasesThemOnceEmpty) {
  Thin(3, 2);
  Thin(7, 50);
  Thin(11, 10);
  ASSERT_EQ(BeginDrain(*heap_, 2 * kExtent), 2 * kExtent);
  for (size_t chunk = 0; chunk < 16; ++chunk) {
    EXPECT_EQ(IsDraining(chunk), chunk == 7 || chunk == 11) << chunk;
  }
  for (size_t i = 0; i < blocks_.size(); ++i) {
    if (blocks_[i] && heap_->IsDraining(Heap::TagOf(blocks_[i]))) Free(i);
  }
  EndDrain(*heap_);
  EXPECT_EQ(Resident(), 14 * kExtent);
  EXPECT_EQ(ResidentByKernel(), 14 * kExtent);
}

TEST_F(DrainTest, ClosesTheChunksThatTheOwnerValuesLeastOneAtATime) {
  heap_->StartDrain(2 * kExtent);
  for (size_t i = 0; i < kPerChunk; ++i) {
    heap_->Discount(Heap::TagOf(blocks_[4 * kPerChunk + i]), kBytes / 2);
    heap_->Discount(Heap::TagOf(blocks_[9 * kPerChunk + i]), kBytes / 4);
    heap_->Discount(Heap::TagOf(blocks_[12 * kPerChunk + i]), kBytes / 8);
  }
  for (size_t closed = 0; heap_->CloseSome(); closed = heap_->closed_bytes()) {
    EXPECT_LE(heap_->closed_bytes(), closed + kExtent);
  }
  for (size_t chunk = 0; chunk < 16; ++chunk) {
    EXPECT_EQ(IsDraining(chunk), chunk == 4 || chunk == 9) << chunk;
  }
  ASSERT_TRUE(heap_->FinishSome());
  EXPECT_NE(IsDraining(4), IsDraining(9));
  EndDrain(*heap_);
}

TEST_F(DrainTest, NothingIsAllocatedInAClosedChunk) {
  Thin(5, 10);
  ASSERT_EQ(BeginDrain(*heap_, 1), kExtent);
  Free(5 * kPerChunk + 10);
  for (const char* block : AllocateMany(heap_.get(), 600, kBytes)) {
    ASSERT_FALSE(heap_->IsDraining(Heap::TagOf(block)));
  }
  EndDrain(*heap_);
  EXPECT_FALSE(IsDraining(5));
}

TEST_F(DrainTest, SurvivorsKeepOnlyTheirOwnPages) {
  ThinAll(100);
  DrainIdly(heap_.get());
  // Six survivors in each chunk, and its end, on at most two pages each.
  EXPECT_LE(Resident(), PageSource::PageSize() * 16 * 7 * 2);
  EXPECT_EQ(Resident(), ResidentByKernel());

  for (size_t i = 0; i < blocks_.size(); ++i) {
    if (blocks_[i] == nullptr) continue;
    ASSERT_TRUE(IsFilled(blocks_[i], kBytes));
    Free(i);
    ASSERT_EQ(Resident(), ResidentByKernel());
  }
  EXPECT_EQ(Resident(), 0U);
}

// These two would hang if the arena stayed locked during the system call.
TEST_F(DrainTest, NoBlockIsPutOnPagesThatAreBeingGivenBack) {
  ThinAll(100);
  std::vector<char*> added;
  const std::function<void()> allocate = [&] {
    // More than all the holes could hold.
    const std::vector<char*> more = AllocateMany(heap_.get(), 2100, 16 * kKiB);
    added.insert(added.end(), more.begin(), more.end());
  };
  const auto check_and_free = [&] {
    EXPECT_FALSE(added.empty());
    for (const char* block : added) ASSERT_TRUE(IsFilled(block, 16 * kKiB));
    FreeAll(heap_.get(), std::exchange(added, {}));
  };
  BeginDrain(*heap_, SIZE_MAX);
  before_discard = &allocate;
  EndDrain(*heap_);
  check_and_free();

  DrainIdly(heap_.get());
  before_discard = &allocate;
  Free(100);
  check_and_free();
}

TEST_F(DrainTest, AChunkThatEmptiesWhileItsPagesGoBackIsReleased) {
  ThinAll(100);
  const std::function<void()> free_all = [&] {
    for (size_t i = 0; i < blocks_.size(); ++i) {
      if (blocks_[i] != nullptr) Free(i);
    }
  };
  BeginDrain(*heap_, SIZE_MAX);
  before_discard = &free_all;
  EndDrain(*heap_);
  EXPECT_EQ(std::exchange(before_discard, nullptr), nullptr);
  EXPECT_EQ(Resident(), 0U);
  EXPECT_EQ(ResidentByKernel(), 0U);
}

TEST_F(DrainTest, ParkedChunksAreReopenedBeforeTheHeapGrows) {
  ThinAll(100);
  DrainIdly(heap_.get());
  std::set<uint32_t> chunks;
  for (const char* block : blocks_) {
    if (block != nullptr) chunks.insert(TagChunk(Heap::TagOf(block)));
  }
  for (const char* block : AllocateMany(heap_.get(), 1500, 16 * kKiB)) {
    ASSERT_EQ(chunks.count(TagChunk(Heap::TagOf(block))), 1U);
  }
}

TEST_F(DrainTest, ParkedChunksStayParkedForBlocksThatTheirHolesCannotHold) {
  ThinAll(40);
  DrainIdly(heap_.get());
  const size_t before = Resident();
  const char* block = AllocateFilled(heap_.get(), 250 * kKiB);
  EXPECT_LE(Resident(), before + kMiB);
  for (const char* survivor : blocks_) {
    if (survivor == nullptr) continue;
    ASSERT_NE(TagChunk(Heap::TagOf(survivor)), TagChunk(Heap::TagOf(block)));
  }
}

TEST_F(DrainTest, AHeapThatHasShrunkDrainsItsParkedChunksAgain) {
  ThinAll(100);
  DrainIdly(heap_.get());
  EXPECT_EQ(heap_->ParkingRoom(), 0U);
  const size_t before = Resident();
  ASSERT_GT(BeginDrain(*heap_, 0), 0U);
  EXPECT_EQ(Resident(), before);
  for (size_t i = 0; i < blocks_.size(); ++i) {
    if (blocks_[i] && heap_->IsDraining(Heap::TagOf(blocks_[i]))) Free(i);
  }
  EndDrain(*heap_);
  EXPECT_LE(Resident(), before / 4);
  EXPECT_EQ(Resident(), ResidentByKernel());
}

TEST_F(DrainTest, AChunkWithNoPageToGiveStaysInUseAndIsPassedOver) {
  Thin(2, 2);  // Its holes are smaller than a page and its tags.
  DrainIdly(heap_.get(), 1);
  ASSERT_EQ(BeginDrain(*heap_, 1), kExtent);
  EXPECT_FALSE(IsDraining(2));
  EndDrain(*heap_);
  AllocateMany(heap_.get(), kPerChunk / 2, kBytes);
  EXPECT_EQ(Resident(), 16 * kExtent);
}

}  // namespace
}  // namespace talus::test
