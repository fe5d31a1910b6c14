// The caches under test, and what the benchmark cases do to them.

#pragma once

#include <benchmark/benchmark.h>
#include <rocksdb/advanced_cache.h>

#include <atomic>
#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <vector>

namespace talus::bench {

using ROCKSDB_NAMESPACE::Cache;

inline constexpr size_t kBlockBytes = 4096;
inline constexpr char kTalus[] = "Talus";
inline constexpr char kBareTable[] = "BareTable";

// Talus and RocksDB's own caches, all with default options.
const std::vector<std::string>& Contenders();
// A contender, or the bare table, sized for `blocks` blocks of kBlockBytes.
std::shared_ptr<Cache> NewCache(const std::string& name, size_t blocks);

// A key as RocksDB makes them: a file, and an offset in it.
class BlockKey {
 public:
  explicit BlockKey(uint64_t block)
      : words_{(block / kBlocksPerFile + 1) * 0x9e3779b97f4a7c15,
               0x5851f42d4c957f2d ^ (block % kBlocksPerFile * 1025)} {}
  ROCKSDB_NAMESPACE::Slice slice() const {
    return {reinterpret_cast<const char*>(words_), sizeof(words_)};
  }

 private:
  static constexpr uint64_t kBlocksPerFile = 16384;
  uint64_t words_[2];
};

// Cheap enough not to hide the cost of a hit.
class Picker {
 public:
  explicit Picker(uint64_t seed) : state_(seed * 0x9e3779b97f4a7c15 + 1) {}
  // Requires bound <= 2^32.
  uint64_t Below(uint64_t bound) {
    state_ = state_ * 6364136223846793005 + 1442695040888963407;
    return (state_ >> 32) * bound >> 32;
  }

 private:
  uint64_t state_;
};

// An object for a cache to hold, with the helper that deletes it.
struct Object {
  void* value;
  const Cache::CacheItemHelper* helper;
};
// Takes no memory, so that only the cache's own work is measured.
Object TokenObject();
// kBlockBytes from the cache's allocator or else the heap, as RocksDB takes it.
Object BlockObject(Cache* cache);
void DeleteBlock(void* block, ROCKSDB_NAMESPACE::MemoryAllocator* allocator);

// Inserts with a handle and releases it, as a read does after a miss.
inline void InsertBlock(Cache* cache, const BlockKey& key, Object object) {
  Cache::Handle* handle = nullptr;
  if (!cache
           ->Insert(key.slice(), object.value, object.helper, kBlockBytes,
                    &handle)
           .ok()) {
    std::abort();  // No contender has a strict limit.
  }
  cache->Release(handle);
}

// Lookup, Value and Release. False on a miss.
inline bool ReadBlock(Cache* cache, const BlockKey& key) {
  Cache::Handle* handle = cache->Lookup(key.slice());
  if (handle == nullptr) return false;
  benchmark::DoNotOptimize(cache->Value(handle));
  cache->Release(handle);
  return true;
}

// Runs `work` on each of `threads` threads, which start together, and raises
// `stop` after `seconds`. With 0 seconds, waits for them to end by themselves.
// Returns the seconds that passed.
using Work = std::function<void(int thread, const std::atomic<bool>& stop)>;
double RunThreads(int threads, double seconds, const Work& work);

// Registers "<name>/<contender>". Each repetition calls `run` once; it sets
// counters and returns the seconds that it measured.
void RegisterCase(const std::string& name, const std::string& contender,
                  std::function<double(benchmark::State&)> run);

void RegisterThroughputCases();
void RegisterLatencyCases();
void RegisterWaitCases();

}  // namespace talus::bench
