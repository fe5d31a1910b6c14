#pragma once

#include <array>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <functional>
#include <memory>
#include <stdexcept>
#include <string>

#include "engine/cache/block_cache.h"
#include "engine/cache/block_hint.h"
#include "tests/engine/memory/heap_testing.h"

namespace talus::test {

// A block cache whose objects are blocks of its own heap, or of malloc.
class CacheOfBlocks : Disposer {
 public:
  static constexpr size_t kBlockBytes = 4200;

  explicit CacheOfBlocks(size_t capacity) {
    BlockCacheOptions options;
    options.capacity = capacity;
    options.hash_seed = 1;
    std::string error;
    cache_ = BlockCache::Create(options, this, &error);
    if (cache_ == nullptr) throw std::runtime_error(error);
    heap_ = cache_->heap();
  }
  CacheOfBlocks(const CacheOfBlocks&) = delete;
  CacheOfBlocks& operator=(const CacheOfBlocks&) = delete;
  virtual ~CacheOfBlocks() {
    on_dispose = nullptr;
    cache_.reset();
  }

  BlockCache* operator->() const { return cache_.get(); }

  void Put(uint64_t id, bool in_malloc = false) {
    CacheItem item;
    item.charge = kBlockBytes;
    item.helper = in_malloc ? this : nullptr;
    item.value =
        in_malloc ? std::malloc(kBlockBytes) : heap_->Allocate(kBlockBytes);
    std::memset(item.value, 1, kBlockBytes);
    if (!in_malloc) HintBlock(heap_.get(), item.value);
    cache_->Insert(KeyOf(id), item, nullptr);
  }
  // Puts this many bytes of blocks that are never read.
  void Fill(size_t bytes, bool in_malloc = false) {
    for (size_t i = 0; i < bytes / kBlockBytes; ++i) Put(++filler_, in_malloc);
  }
  bool Read(uint64_t id) {
    PinHandle* handle = cache_->Lookup(KeyOf(id), 0);
    if (handle != nullptr) cache_->Release(handle, false);
    return handle != nullptr;
  }

  std::function<void()> on_dispose;

 private:
  static std::string KeyOf(uint64_t id) {
    const std::array<uint64_t, 2> words = {1, id};
    return {reinterpret_cast<const char*>(words.data()), sizeof(words)};
  }

  void Dispose(PinHandle* handle, Departure /*cause*/) override {
    const Entry& entry = EntryOf(handle);
    if (entry.helper() != nullptr) {
      std::free(entry.value);
    } else {
      heap_->Free(entry.value);
    }
    if (on_dispose) on_dispose();
  }

  std::shared_ptr<Heap> heap_;
  std::unique_ptr<BlockCache> cache_;
  uint64_t filler_ = uint64_t{1} << 32;
};

}  // namespace talus::test
