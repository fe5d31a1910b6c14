#include "engine/store/block.h"

#include <new>

namespace talus {

void StoreHandle::Reset() noexcept {
  if (block_ != nullptr) std::exchange(block_, nullptr)->Release();
  key_ = value_ = {};
}

namespace store {

Block::Hold Block::New(const std::shared_ptr<Arena>& arena, size_t bytes) {
  void* memory = arena->heap->Allocate(sizeof(Block) + bytes);
  if (memory == nullptr) return nullptr;
  const size_t footprint = Heap::Footprint(memory);
  arena->block_bytes.fetch_add(footprint, std::memory_order_relaxed);
  arena->allocated_bytes.fetch_add(footprint, std::memory_order_relaxed);
  return Hold(new (memory) Block(arena));
}

void Block::Free() {
  const std::shared_ptr<Arena> arena = std::move(arena_);
  arena->block_bytes.fetch_sub(footprint(), std::memory_order_relaxed);
  this->~Block();
  arena->heap->Free(this);
}

}  // namespace store
}  // namespace talus
