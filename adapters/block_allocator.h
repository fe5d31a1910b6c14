#pragma once

#include <rocksdb/memory_allocator.h>

#include <memory>
#include <utility>

#include "engine/cache/block_hint.h"

namespace talus {

// Lets RocksDB read blocks straight into a cache's heap.
class BlockAllocator : public ROCKSDB_NAMESPACE::MemoryAllocator {
 public:
  // Must precede the first Allocate. RocksDB may be given the allocator
  // earlier.
  void Attach(std::shared_ptr<Heap> heap) { heap_ = std::move(heap); }

  const char* Name() const override { return "TalusAllocator"; }

  void* Allocate(size_t size) override {
    void* block = heap_->Allocate(size);
    if (block != nullptr) HintBlock(heap_.get(), block);
    return block;
  }

  void Deallocate(void* block) override {
    if (block == nullptr) return;
    ForgetBlockHint(block);
    heap_->Free(block);
  }

  // RocksDB asks this of a block to work out its charge, just before Insert.
  size_t UsableSize(void* block, size_t /*requested*/) const override {
    HintBlock(heap_.get(), block);
    return Heap::UsableBytes(block);
  }

 private:
  std::shared_ptr<Heap> heap_;
};

}  // namespace talus
