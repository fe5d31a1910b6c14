#include "bench/cache/contenders.h"

#include <rocksdb/convenience.h>

#include <chrono>
#include <condition_variable>
#include <cstring>
#include <mutex>
#include <stdexcept>
#include <thread>
#include <utility>

#include "bench/rounds.h"
#include "engine/util/hash.h"
#include "talus/talus.h"

namespace talus::bench {
namespace {

using ROCKSDB_NAMESPACE::MemoryAllocator;
using ROCKSDB_NAMESPACE::Slice;
using ROCKSDB_NAMESPACE::Status;

// The limit for any cache behind this interface: a table that is filled once by
// one thread, with no policy, no pins and no write on a hit.
class BareTable final : public ROCKSDB_NAMESPACE::CacheWrapper {
 public:
  explicit BareTable(size_t blocks)
      : CacheWrapper(ROCKSDB_NAMESPACE::NewLRUCache(0)),
        slots_(size_t{8} << FloorLog2(blocks)) {}

  const char* Name() const override { return kBareTable; }

  Status Insert(const Slice& key, ObjectPtr value, const CacheItemHelper*,
                size_t, Handle** handle, Priority, const Slice&,
                ROCKSDB_NAMESPACE::CompressionType) override {
    Slot* slot = Probe(key);
    std::memcpy(slot->key, key.data(), sizeof(slot->key));
    slot->value = value;
    *handle = slot;
    return Status::OK();
  }
  Handle* Lookup(const Slice& key, const CacheItemHelper*, CreateContext*,
                 Priority, ROCKSDB_NAMESPACE::Statistics*) override {
    Slot* slot = Probe(key);
    return slot->value != nullptr ? slot : nullptr;
  }
  ObjectPtr Value(Handle* handle) override {
    return static_cast<Slot*>(handle)->value;
  }
  using CacheWrapper::Release;
  bool Release(Handle*, bool) override { return false; }

 private:
  struct Slot : Handle {
    char key[16] = {};
    ObjectPtr value = nullptr;
  };

  Slot* Probe(const Slice& key) {
    for (size_t i = Hash16(key.data(), 0);; ++i) {
      Slot& slot = slots_[i & (slots_.size() - 1)];
      if (std::memcmp(slot.key, key.data(), sizeof(slot.key)) == 0 ||
          slot.value == nullptr) {
        return &slot;
      }
    }
  }

  std::vector<Slot> slots_;
};

}  // namespace

const std::vector<std::string>& Contenders() {
  static const std::vector<std::string> names = {kTalus, "LRUCache", "AutoHCC",
                                                 "FixedHCC"};
  return names;
}

std::shared_ptr<Cache> NewCache(const std::string& name, size_t blocks) {
  const size_t capacity = blocks * kBlockBytes;
  if (name == kBareTable) return std::make_shared<BareTable>(blocks);
  if (name == "LRUCache") return ROCKSDB_NAMESPACE::NewLRUCache(capacity);
  if (name != kTalus) {
    return ROCKSDB_NAMESPACE::HyperClockCacheOptions(
               capacity, name == "FixedHCC" ? kBlockBytes : 0)
        .MakeSharedCache();
  }
  CacheOptions options;
  options.capacity = capacity;
  std::shared_ptr<Cache> cache;
  const Status status = talus::NewCache(options, &cache);
  if (!status.ok()) throw std::runtime_error(status.ToString());
  return cache;
}

Object TokenObject() {
  static const Cache::CacheItemHelper helper(
      ROCKSDB_NAMESPACE::CacheEntryRole::kDataBlock);
  static char token;
  return {&token, &helper};
}

void DeleteBlock(Cache::ObjectPtr block, MemoryAllocator* allocator) {
  if (allocator != nullptr) {
    allocator->Deallocate(block);
  } else {
    delete[] static_cast<char*>(block);
  }
}

Object BlockObject(Cache* cache) {
  static const Cache::CacheItemHelper helper(
      ROCKSDB_NAMESPACE::CacheEntryRole::kDataBlock, DeleteBlock);
  MemoryAllocator* allocator = cache->memory_allocator();
  char* block = allocator != nullptr
                    ? static_cast<char*>(allocator->Allocate(kBlockBytes))
                    : new char[kBlockBytes];
  block[0] = 1;
  return {block, &helper};
}

double RunThreads(int threads, double seconds, const Work& work) {
  std::mutex mutex;
  std::condition_variable changed;
  int waiting = 0;
  bool started = false;
  struct alignas(64) {
    std::atomic<bool> flag{false};
  } stop;

  std::vector<std::thread> pool;
  pool.reserve(threads);
  for (int thread = 0; thread < threads; ++thread) {
    pool.emplace_back([&, thread] {
      TakeProcessor(thread, threads);
      {
        std::unique_lock<std::mutex> guard(mutex);
        ++waiting;
        changed.notify_all();
        changed.wait(guard, [&] { return started; });
      }
      work(thread, stop.flag);
    });
  }
  std::unique_lock<std::mutex> guard(mutex);
  changed.wait(guard, [&] { return waiting == threads; });
  started = true;
  const auto start = std::chrono::steady_clock::now();
  guard.unlock();
  changed.notify_all();
  if (seconds > 0) {
    std::this_thread::sleep_for(std::chrono::duration<double>(seconds));
    stop.flag = true;
  }
  for (std::thread& thread : pool) thread.join();
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - start)
      .count();
}

void RegisterCase(const std::string& name, const std::string& contender,
                  std::function<double(benchmark::State&)> run) {
  benchmark::RegisterBenchmark((name + "/" + contender).c_str(),
                               [run = std::move(run)](benchmark::State& state) {
                                 while (state.KeepRunning())
                                   state.SetIterationTime(run(state));
                               })
      ->Iterations(1)
      ->UseManualTime();
}

}  // namespace talus::bench
