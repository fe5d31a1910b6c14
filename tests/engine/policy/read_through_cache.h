#pragma once

#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <memory>
#include <random>
#include <string>
#include <string_view>

#include "engine/cache/block_cache.h"

namespace talus {

struct TestBlock {
  uint64_t number = 0;
  uint64_t file = 1;
  size_t size = 1;
  Priority priority = Priority::kLow;
};

// A BlockCache that counts charges alone, and inserts what a read misses.
class ReadThroughCache final : private Disposer {
 public:
  static BlockCacheOptions Options(
      size_t capacity, EvictionPolicy policy = EvictionPolicy::kWTinyLfu) {
    BlockCacheOptions options;
    options.capacity = capacity;
    options.policy = policy;
    options.charge_metadata = false;
    options.hash_seed = 7;
    options.file_of = [](std::string_view key) {
      Key words = {};
      if (key.size() == sizeof(Key))
        std::memcpy(words.data(), key.data(), sizeof(Key));
      return words[0];
    };
    return options;
  }

  explicit ReadThroughCache(const BlockCacheOptions& options)
      : cache_(BlockCache::Create(options, this, &error_)) {}
  explicit ReadThroughCache(size_t capacity,
                            EvictionPolicy policy = EvictionPolicy::kWTinyLfu)
      : ReadThroughCache(Options(capacity, policy)) {}

  // True on a hit.
  bool Read(const TestBlock& block) {
    if (Has(block)) return true;
    CacheItem item;
    item.value = this;
    item.charge = block.size;
    item.priority = block.priority;
    const Key key = {block.file, block.number};
    cache_->Insert(Bytes(key), item, nullptr);
    return false;
  }

  // A lookup that inserts nothing.
  bool Has(const TestBlock& block) {
    const Key key = {block.file, block.number};
    PinHandle* handle = cache_->Lookup(Bytes(key), 0);
    if (handle != nullptr) cache_->Release(handle, false);
    return handle != nullptr;
  }

  // Reads `count` blocks that `next` makes. In percent.
  template <typename Next>
  double HitRatio(int count, Next next) {
    int hits = 0;
    for (int i = 0; i < count; ++i) hits += Read(next()) ? 1 : 0;
    return 100.0 * hits / count;
  }

  // These visit `count` blocks like `block`, numbered from its number.
  void ReadRun(TestBlock block, int count) {
    for (int i = 0; i < count; ++i, ++block.number) Read(block);
  }
  int CountRun(TestBlock block, int count) {
    int found = 0;
    for (int i = 0; i < count; ++i, ++block.number) found += Has(block) ? 1 : 0;
    return found;
  }

  BlockCache& engine() { return *cache_; }

 private:
  using Key = std::array<uint64_t, 2>;

  static std::string_view Bytes(const Key& key) {
    return {reinterpret_cast<const char*>(key.data()), sizeof(key)};
  }

  void Dispose(PinHandle*, Departure) override {}

  std::string error_;
  std::unique_ptr<BlockCache> cache_;
};

// Seeded numbers, the same with every standard library.
class Draws {
 public:
  explicit Draws(uint64_t seed = 1) : random_(seed) {}

  uint64_t Uniform(uint64_t limit) { return random_() % limit; }
  // The chance of a number falls as 1/rank.
  uint64_t Skewed(uint64_t limit) {
    const double unit = static_cast<double>(random_() >> 11) * 0x1p-53;
    return static_cast<uint64_t>(std::pow(static_cast<double>(limit), unit));
  }

 private:
  std::mt19937_64 random_;
};

}  // namespace talus
