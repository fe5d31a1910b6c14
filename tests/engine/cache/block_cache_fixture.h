#pragma once

#include <gtest/gtest.h>

#include <atomic>
#include <cstdint>
#include <cstring>
#include <functional>
#include <future>
#include <memory>
#include <string>
#include <thread>
#include <vector>

#include "engine/cache/block_cache.h"

namespace talus {

inline constexpr size_t kMiB = size_t{1} << 20;
using Handle = PinHandle;

class BlockCacheTest : public ::testing::Test, protected Disposer {
 protected:
  void Open(size_t capacity, bool charge_metadata = false) {
    BlockCacheOptions options;
    options.capacity = capacity;
    options.charge_metadata = charge_metadata;
    options.hash_seed = 7;
    std::string error;
    cache_ = BlockCache::Create(options, this, &error);
    ASSERT_NE(cache_, nullptr) << error;
  }
  void TearDown() override {
    on_dispose_ = nullptr;
    cache_.reset();
    EXPECT_EQ(disposed_, inserted_);
  }

  static std::string Key(uint64_t number) {
    std::string key(16, 'k');
    std::memcpy(key.data() + 8, &number, sizeof(number));
    return key;
  }
  static uint64_t ValueOf(Handle* handle) {
    return *static_cast<uint64_t*>(EntryOf(handle).value);
  }
  // False if the cache refuses it.
  bool Put(uint64_t number, size_t charge, Handle** handle = nullptr) {
    auto* value = new uint64_t(number);
    if (cache_->Insert(Key(number), {value, nullptr, charge}, handle) ==
        InsertOutcome::kFull) {
      delete value;
      return false;
    }
    ++inserted_;
    return true;
  }
  // Holds capacity, as a write buffer manager does.
  Handle* Reserve(size_t charge) {
    CacheItem item;
    item.charge = charge;
    item.placeholder = true;
    Handle* handle = nullptr;
    cache_->Insert(Key(--last_reservation_), item, &handle);
    if (handle != nullptr) ++inserted_;
    return handle;
  }
  // Reads a cached entry until it is pinned through a slot, if one is free.
  Handle* PinHot(uint64_t number) {
    EXPECT_TRUE(Read(number, 20));
    return cache_->Lookup(Key(number), 0);
  }
  void ReleaseAll(const std::vector<Handle*>& handles) {
    for (Handle* handle : handles) cache_->Release(handle, false);
  }
  bool Read(uint64_t number, int times = 1) {
    for (int i = 0; i < times; ++i) {
      Handle* handle = cache_->Lookup(Key(number), 0);
      if (handle == nullptr) return false;
      EXPECT_EQ(ValueOf(handle), number);
      cache_->Release(handle, false);
    }
    return true;
  }

  void Dispose(Handle* handle, Departure /*cause*/) override {
    ++disposed_;
    delete static_cast<uint64_t*>(EntryOf(handle).value);
    if (on_dispose_) on_dispose_();
  }

  std::unique_ptr<BlockCache> cache_;
  std::atomic<size_t> inserted_{0};
  std::atomic<size_t> disposed_{0};
  std::function<void()> on_dispose_;
  uint64_t last_reservation_ = UINT64_MAX;
};

// Threads that each do their work, one after another, and all stay alive until
// the crowd ends, so that none inherits the slots of another.
class Crowd {
 public:
  Crowd(size_t count, const std::function<void(size_t)>& work) {
    const std::shared_future<void> ended = end_.get_future().share();
    for (size_t i = 0; i < count; ++i) {
      std::promise<void> done;
      std::future<void> finished = done.get_future();
      threads_.emplace_back(
          [&work, i, ended, done = std::move(done)]() mutable {
            work(i);
            done.set_value();
            ended.wait();
          });
      finished.wait();
    }
  }
  Crowd(const Crowd&) = delete;
  Crowd& operator=(const Crowd&) = delete;
  ~Crowd() {
    end_.set_value();
    for (std::thread& thread : threads_) thread.join();
  }

 private:
  std::promise<void> end_;
  std::vector<std::thread> threads_;
};

}  // namespace talus
