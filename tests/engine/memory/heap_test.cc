#include "engine/memory/heap.h"

#include <gtest/gtest.h>

#include <cstring>
#include <random>
namespace talus {
TEST(HeapTest, BlocksKeepTheirBytes) {
  auto heap = Heap::Create({}, 32 << 20, nullptr);
  std::mt19937 random(1);
  std::vector<std::pair<char*, size_t>> blocks(500);
  for (int i = 0; i < 20000; ++i) {
    auto& [block, size] = blocks[random() % blocks.size()];
    if (block != nullptr) {
      ASSERT_EQ(block[size - 1], static_cast<char>(size));
    }
    heap->Free(block);
    size = 1 + random() % (size_t{2} << random() % (i % 50 == 0 ? 22 : 16));
    block = static_cast<char*>(heap->Allocate(size));
    std::memset(block, static_cast<char>(size), size);
    if (i % 500 == 0 && heap->BeginDrain(heap->Balance(0).excess) != 0)
      heap->EndDrain();
  }
  for (auto& block : blocks) heap->Free(block.first);
  EXPECT_EQ(heap->Stats().live_bytes, 0U);
  EXPECT_EQ(heap->BeginDrain(SIZE_MAX), 0U);
  EXPECT_EQ(heap->Stats().resident_bytes, 0U);
}
}  // namespace talus
