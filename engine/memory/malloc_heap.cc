#include "engine/memory/malloc_heap.h"

#include <malloc.h>

#include <algorithm>
#include <cstdlib>
#include <limits>

#include "engine/memory/size_class.h"
#include "engine/util/assert.h"

namespace talus {

void* MallocHeap::Allocate(size_t bytes) {
  if (bytes > std::numeric_limits<size_t>::max() / 4) return nullptr;
  // malloc aligns a block of this size or more as chunks do.
  void* block = std::malloc(std::max(bytes, kBlockAlignment));
  if (block == nullptr) return nullptr;
  if (!ever_used_.load(std::memory_order_relaxed)) ever_used_.store(true);
  TALUS_ASSERT(Made(block));
  used_.fetch_add(Footprint(block), std::memory_order_relaxed);
  return block;
}

void MallocHeap::Free(void* block) {
  TALUS_ASSERT(Footprint(block) <= used());
  used_.fetch_sub(Footprint(block), std::memory_order_relaxed);
  std::free(block);
}

size_t MallocHeap::Footprint(const void* block) {
  return malloc_usable_size(const_cast<void*>(block));
}

void MallocHeap::Observe(size_t owner_bytes, size_t capacity) {
  // Blocks that went to malloc as a last resort earn no allowance.
  const size_t allowed = std::min(used(), allowance_.get());
  peak_ = std::min(std::max(peak_, owner_bytes + allowed), capacity);
  // The margin keeps small changes in `owner_bytes` from sending blocks to
  // malloc.
  const size_t allowance = SaturatingSub(peak_, owner_bytes + capacity / 64);
  if (allowance != allowance_.get()) allowance_.set(allowance);
}

}  // namespace talus
