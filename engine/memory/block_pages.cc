#include "engine/memory/block_pages.h"

#include <algorithm>
#include <array>
#include <atomic>
#include <cstdint>
#include <new>

namespace talus {
namespace {

// A radix tree over 48-bit addresses, beyond which Linux maps nothing unasked.
// A leaf covers 1 GiB, and is never freed.
constexpr int kGrainShift = 12;
constexpr size_t kGrainsPerLeaf = size_t{1} << 18;
constexpr size_t kFanOut = 512;
using PageLeaf = std::array<std::atomic<uint64_t>, kGrainsPerLeaf / 64>;
using PageBranch = std::array<std::atomic<PageLeaf*>, kFanOut>;
std::array<std::atomic<PageBranch*>, kFanOut> page_root;

template <typename Node>
Node* Descend(std::atomic<Node*>& link, bool create) {
  Node* node = link.load(std::memory_order_acquire);
  if (node != nullptr || !create) return node;
  auto* fresh = new (std::nothrow) Node();
  if (fresh == nullptr || link.compare_exchange_strong(node, fresh)) {
    return fresh;
  }
  delete fresh;
  return node;
}

size_t GrainOf(const void* address) {
  return reinterpret_cast<uintptr_t>(address) >> kGrainShift;
}

std::atomic<uint64_t>* WordOf(size_t grain, bool create) {
  const size_t number = grain / kGrainsPerLeaf;
  if (number >= kFanOut * kFanOut) return nullptr;
  PageBranch* branch = Descend(page_root[number / kFanOut], create);
  if (branch == nullptr) return nullptr;
  PageLeaf* leaf = Descend((*branch)[number % kFanOut], create);
  return leaf != nullptr ? &(*leaf)[grain % kGrainsPerLeaf / 64] : nullptr;
}

bool MarkPages(const void* start, size_t bytes, bool ours) {
  const size_t end = GrainOf(start) + (bytes >> kGrainShift);
  for (size_t grain = GrainOf(start); grain < end;) {
    const size_t count = std::min(64 - grain % 64, end - grain);
    const uint64_t bits = ~uint64_t{0} >> (64 - count) << grain % 64;
    if (std::atomic<uint64_t>* word = WordOf(grain, ours)) {
      ours ? word->fetch_or(bits) : word->fetch_and(~bits);
    } else if (ours) {
      return false;
    }
    grain += count;
  }
  return true;
}

}  // namespace

bool AddBlockPages(const void* start, size_t bytes) {
  if (MarkPages(start, bytes, true)) return true;
  RemoveBlockPages(start, bytes);
  return false;
}

void RemoveBlockPages(const void* start, size_t bytes) {
  MarkPages(start, bytes, false);
}

bool IsInBlockPages(const void* address) {
  const size_t grain = GrainOf(address);
  const std::atomic<uint64_t>* word = WordOf(grain, false);
  return word != nullptr && (word->load() >> grain % 64 & 1) != 0;
}

}  // namespace talus
