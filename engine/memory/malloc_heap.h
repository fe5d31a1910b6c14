#pragma once

#include <atomic>
#include <cstddef>

#include "engine/memory/block_pages.h"
#include "engine/util/compiler.h"
#include "engine/util/relaxed.h"

namespace talus {

// Blocks from the host's malloc. It is the last resort when the system refuses
// to map more, and it has a second use. Some of the owner's objects lie in
// malloc, which keeps their memory after they are evicted. If the heap grew for
// their successors, the process would hold that memory twice, so the successors
// go to malloc too. They have no header, so that they fit the very same places.
// Thread-safe.
class MallocHeap {
 public:
  // Whether a live block of any heap came from here.
  static bool Made(const void* block) {
    return TALUS_UNLIKELY(ever_used_.load(std::memory_order_relaxed)) &&
           !IsInBlockPages(block);
  }

  // Null if malloc has no memory.
  void* Allocate(size_t bytes);
  void Free(void* block);
  static size_t Footprint(const void* block);
  size_t used() const { return used_.load(std::memory_order_relaxed); }

  // Reports the bytes that the owner's objects take in malloc. Their fall from
  // the peak is the space that HasRoomFor offers. One thread at a time.
  void Observe(size_t owner_bytes, size_t capacity);
  // Whether malloc probably has this much that such objects have left free.
  bool HasRoomFor(size_t bytes) const {
    const size_t allowance = allowance_.get();
    return TALUS_UNLIKELY(allowance != 0) &&
           bytes <= SaturatingSub(allowance, used());
  }

 private:
  static inline std::atomic<bool> ever_used_{false};
  Relaxed<size_t> allowance_;
  alignas(kCacheLine) std::atomic<size_t> used_{0};
  size_t peak_ = 0;  // Of the owner's objects and these blocks together.
};

}  // namespace talus
