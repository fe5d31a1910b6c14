// What RocksDB expects of the cache's MemoryAllocator.

#include <algorithm>
#include <thread>

#include "tests/adapters/cache_fixture.h"
#include "tests/adapters/engine_of.h"

namespace talus::test {
namespace {

class Allocator : public CacheFixture {
 protected:
  void SetUp() override {
    Open(TalusKinds().front(), 2 * kMiB);
    allocator_ = cache_->memory_allocator();
    ASSERT_NE(allocator_, nullptr);
  }

  rdb::MemoryAllocator* allocator_ = nullptr;
};

// RocksDB allocates a block with its 5-byte trailer, and asks about it without.
TEST_F(Allocator, UsableSizeComesFromThePointer) {
  for (const size_t size : {0, 1, 5, 100, 4101, 65541, 1048581, 5000005}) {
    auto* block = static_cast<char*>(allocator_->Allocate(size));
    ASSERT_NE(block, nullptr);
    EXPECT_TRUE(EngineOf(cache_.get()).heap()->Contains(block));
    const size_t usable = allocator_->UsableSize(block, 0);
    EXPECT_EQ(allocator_->UsableSize(block, size), usable);
    EXPECT_GE(usable, size);
    EXPECT_LE(usable, size + size / 4 + 64);
    std::memset(block, 1, usable);
    allocator_->Deallocate(block);
  }
}

// Open files hold blocks that are never inserted, and RocksDB does not check
// for null.
TEST_F(Allocator, ServesBeyondTheCapacityWithoutOverlap) {
  Random random(1);
  std::vector<std::pair<char*, std::string>> blocks;
  size_t total = 0;
  while (total < 5 * capacity_) {
    const size_t size = 1 + random.Skewed(200 * kKiB);
    auto* block = static_cast<char*>(allocator_->Allocate(size));
    ASSERT_NE(block, nullptr);
    std::string bytes(allocator_->UsableSize(block, size),
                      static_cast<char>(blocks.size()));
    total += bytes.copy(block, bytes.size());
    blocks.emplace_back(block, std::move(bytes));
  }
  EXPECT_EQ(cache_->GetUsage(), 0U);
  EXPECT_GE(EngineOf(cache_.get()).Stats().uncached_bytes, total);
  cache_->SetCapacity(0);
  std::thread([&] {
    for (const auto& [block, bytes] : blocks) {
      EXPECT_EQ(bytes.compare(0, bytes.size(), block, bytes.size()), 0);
      allocator_->Deallocate(block);
    }
  }).join();
  EXPECT_EQ(EngineOf(cache_.get()).Stats().uncached_bytes, 0U);
}

TEST_F(Allocator, OutlivesTheBlocksThatTheDestructorDeletes) {
  static int deletes;
  static const Cache::CacheItemHelper kHelper(
      rdb::CacheEntryRole::kDataBlock,
      [](Cache::ObjectPtr block, rdb::MemoryAllocator* allocator) {
        EXPECT_STREQ(static_cast<char*>(block), "block");
        allocator->Deallocate(block);
        ++deletes;
      });
  deletes = 0;
  for (const size_t size : {100, 4101, 500000}) {
    void* block = std::memcpy(allocator_->Allocate(size), "block", 6);
    ASSERT_TRUE(cache_->Insert(NewKey(), block, &kHelper, size).ok());
  }
  ASSERT_EQ(deletes, 0);
  cache_.reset();
  EXPECT_EQ(deletes, 3);
}

}  // namespace
}  // namespace talus::test
