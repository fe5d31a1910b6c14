#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <utility>

#include "engine/memory/heap.h"
#include "engine/store/record.h"
#include "engine/util/assert.h"
#include "talus/store.h"

namespace talus::store {

// A store's heap. Its blocks keep it alive, so a handle may outlive the store.
struct SharedHeap {
  std::unique_ptr<Heap> heap;
  std::atomic<size_t> block_bytes{0};
  // Never falls; it paces the store's upkeep.
  std::atomic<size_t> allocated_bytes{0};
};

// A chunk or one large entry, with a count of those who hold it: its log, and
// any readers, writers and handles.
class Block {
 public:
  struct Releaser {
    void operator()(Block* block) const { block->Release(); }
  };
  using Hold = std::unique_ptr<Block, Releaser>;

  // Null if the system has no memory.
  static Hold New(const std::shared_ptr<SharedHeap>& memory, size_t bytes);

  char* data() { return reinterpret_cast<char*>(this + 1); }
  size_t footprint() const { return Heap::Footprint(this); }
  // Acquire: those who have let go are done with the bytes.
  bool shared() const { return holders_.load(std::memory_order_acquire) > 1; }

  // For both, the caller must hold the block, or the lock of the log that does.
  void Acquire() {
    const size_t before = holders_.fetch_add(1, std::memory_order_relaxed);
    TALUS_ASSERT(before > 0);
  }
  StoreHandle Pin(const Record& record) {
    Acquire();
    StoreHandle handle;
    handle.block_ = this;
    handle.key_ = record.key();
    handle.value_ = record.value();
    return handle;
  }

  void Release() {
    const size_t before = holders_.fetch_sub(1, std::memory_order_acq_rel);
    TALUS_ASSERT(before > 0);
    if (before == 1) Free();
  }

 private:
  explicit Block(std::shared_ptr<SharedHeap> memory)
      : memory_(std::move(memory)) {}
  void Free();

  std::atomic<size_t> holders_{1};
  std::shared_ptr<SharedHeap> memory_;
};

}  // namespace talus::store
