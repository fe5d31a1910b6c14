#include "engine/store/block.h"

#include <new>

namespace talus {

void StoreHandle::Reset() noexcept {
  if (block_ != nullptr) std::exchange(block_, nullptr)->Release();
  key_ = value_ = {};
}

namespace store {

Block::Hold Block::New(const std::shared_ptr<SharedHeap>& memory,
                       size_t bytes) {
  void* start = memory->heap->Allocate(sizeof(Block) + bytes);
  if (start == nullptr) return nullptr;
  const size_t footprint = Heap::Footprint(start);
  memory->block_bytes.fetch_add(footprint, std::memory_order_relaxed);
  memory->allocated_bytes.fetch_add(footprint, std::memory_order_relaxed);
  return Hold(new (start) Block(memory));
}

void Block::Free() {
  const std::shared_ptr<SharedHeap> memory = std::move(memory_);
  memory->block_bytes.fetch_sub(footprint(), std::memory_order_relaxed);
  this->~Block();
  memory->heap->Free(this);
}

}  // namespace store
}  // namespace talus
