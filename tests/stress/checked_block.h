#pragma once

#include <atomic>
#include <cstdint>

#include "tests/adapters/support.h"

namespace talus::test {

// A cached object that fails the run if it is misused. Its atomics are relaxed,
// so that ThreadSanitizer sees no ordering but the cache's own.
class CheckedBlock {
 public:
  // Blocks with the second can move to a secondary cache and back.
  static const Cache::CacheItemHelper kHelper;
  static const Cache::CacheItemHelper kSavingHelper;

  // From the ordinary heap if `allocator` is null.
  static CheckedBlock* New(rdb::MemoryAllocator* allocator, uint64_t id,
                           size_t size);
  static void Delete(Cache::ObjectPtr object, rdb::MemoryAllocator* allocator);
  // How many blocks exist.
  static int64_t live();

  void Verify(uint64_t id) const;
  void Pin() { pins_.fetch_add(1, std::memory_order_relaxed); }
  void Unpin() { pins_.fetch_sub(1, std::memory_order_relaxed); }

  uint64_t id() const { return id_; }
  size_t size() const { return size_; }

 private:
  CheckedBlock(uint64_t id, size_t size, bool from_allocator);

  const uint64_t id_;
  const size_t size_;
  // Volatile, or the store that breaks it on deletion would be dropped.
  volatile uint64_t seal_;
  std::atomic<int> pins_{0};
  const bool from_allocator_;
};

}  // namespace talus::test
