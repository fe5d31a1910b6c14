// The longest single Lookup or Insert of one thread while another gives the
// cache a large job, at one size and at ten times that. `idle` has no job, and
// shows what the machine alone adds.

#include <rocksdb/env.h>
#include <rocksdb/file_system.h>
#include <rocksdb/system_clock.h>
#include <rocksdb/utilities/cache_dump_load.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <cstring>
#include <filesystem>
#include <future>
#include <mutex>
#include <stdexcept>
#include <thread>

#include "bench/cache/contenders.h"
#include "talus/talus.h"

namespace talus::bench {
namespace {

namespace rdb = ROCKSDB_NAMESPACE;
using WaitClock = std::chrono::steady_clock;

constexpr size_t kMiB = size_t{1} << 20;
constexpr size_t kLargeBlockBytes = 6 * kBlockBytes;

enum class Job {
  kIdle,
  kShrink,        // SetCapacity to a quarter.
  kShrinkTiered,  // The same, with a secondary cache that takes the victims.
  kDrain,         // Larger blocks replace all the others.
  kSave,          // A snapshot; for LRUCache, RocksDB's CacheDumper.
  kReserved,      // Reservations fill the cache while many blocks are held.
};

void Require(const rdb::Status& status) {
  if (!status.ok()) throw std::runtime_error(status.ToString());
}

// Blocks that compress about 2:1, and begin with their size.
class SavableBlock {
 public:
  static void* New(Cache* cache, size_t size) {
    static const std::string bytes = [] {
      std::string text(kLargeBlockBytes, 'a');
      Picker picker(1);
      for (size_t i = 0; i < text.size(); ++i) {
        if (i % 100 < 50) text[i] = static_cast<char>(picker.Below(256));
      }
      return text;
    }();
    rdb::MemoryAllocator* allocator = cache->memory_allocator();
    void* block =
        allocator != nullptr ? allocator->Allocate(size) : new char[size];
    std::memcpy(block, bytes.data(), size);
    std::memcpy(block, &size, sizeof(size));
    return block;
  }

  static const Cache::CacheItemHelper* Helper() {
    static const Cache::CacheItemHelper basic(rdb::CacheEntryRole::kDataBlock,
                                              &DeleteBlock);
    static const Cache::CacheItemHelper helper(basic.role, basic.del_cb, &Size,
                                               &Save, &Create, &basic);
    return &helper;
  }

 private:
  static size_t Size(void* block) { return *static_cast<size_t*>(block); }
  static rdb::Status Save(void* block, size_t from, size_t size, char* out) {
    std::memcpy(out, static_cast<char*>(block) + from, size);
    return rdb::Status::OK();
  }
  static rdb::Status Create(const rdb::Slice&, rdb::CompressionType,
                            rdb::CacheTier, Cache::CreateContext*,
                            rdb::MemoryAllocator*, void**, size_t*) {
    return rdb::Status::NotSupported("no case promotes a block");
  }
};

// A full cache, and a job for it.
class WaitScene {
 public:
  WaitScene(const std::string& contender, Job job, size_t capacity)
      : job_(job), capacity_(capacity), blocks_(capacity / kBlockBytes) {
    const size_t secondary = job == Job::kShrinkTiered ? capacity : 0;
    if (contender == kTalus) {
      CacheOptions options;
      options.capacity = capacity;
      options.secondary_capacity = secondary;
      if (job == Job::kSave) options.snapshot = file_;
      Require(talus::NewCache(options, &cache_));
    } else {
      rdb::LRUCacheOptions options;
      options.capacity = capacity;
      if (secondary != 0) {
        SecondaryCacheOptions tier;
        tier.capacity = secondary;
        Require(NewSecondaryCache(tier, &options.secondary_cache));
      }
      cache_ = options.MakeSharedCache();
    }
    while (next_key_ < blocks_) cache_->Release(Insert(kBlockBytes));
    if (job == Job::kReserved) HoldBlocks();
  }
  WaitScene(const WaitScene&) = delete;
  WaitScene& operator=(const WaitScene&) = delete;
  ~WaitScene() {
    for (Cache::Handle* handle : held_) cache_->Release(handle);
    // Otherwise Talus would save it all again.
    cache_->EraseUnRefEntries();
    cache_.reset();
    std::error_code ignored;
    std::filesystem::remove(file_, ignored);
  }

  // Returns the other thread's longest call, in microseconds.
  double Run() {
    std::atomic<bool> done{false};
    std::promise<void> started;
    std::future<double> longest = std::async(std::launch::async, [&] {
      // A thread's first calls set it up.
      Probe(0);
      started.set_value();
      double most = 0;
      for (uint64_t i = 1; !done; ++i) most = std::max(most, Probe(i));
      return most;
    });
    started.get_future().wait();
    try {
      DoJob();
    } catch (...) {
      done = true;
      throw;
    }
    done = true;
    return longest.get();
  }

 private:
  Cache::Handle* Insert(size_t size) {
    Cache::Handle* handle = nullptr;
    Require(cache_->Insert(BlockKey(next_key_++).slice(),
                           SavableBlock::New(cache_.get(), size),
                           SavableBlock::Helper(), size, &handle));
    return handle;
  }

  // A read and a miss, at the same pace on every cache.
  double Probe(uint64_t number) {
    const WaitClock::time_point start = WaitClock::now();
    ReadBlock(cache_.get(), BlockKey(Picker(number).Below(blocks_)));
    const WaitClock::time_point read = WaitClock::now();
    cache_->Release(Insert(kBlockBytes));
    const WaitClock::time_point end = WaitClock::now();
    while (WaitClock::now() < start + std::chrono::microseconds(50)) {
    }
    const std::chrono::duration<double, std::micro> longer =
        std::max(read - start, end - read);
    return longer.count();
  }

  // One block in 16: half read often and held by threads that then end, eight
  // each, and half held by this thread.
  void HoldBlocks() {
    const auto hold = [this](int reads) {
      const BlockKey key(held_.size() * 16);
      for (int i = 0; i < reads; ++i) ReadBlock(cache_.get(), key);
      Cache::Handle* handle = cache_->Lookup(key.slice());
      held_.push_back(handle != nullptr ? handle : Insert(kBlockBytes));
    };
    std::mutex one_at_a_time;
    RunThreads(static_cast<int>(blocks_ / 32 / 8), 0, [&](int, const auto&) {
      const std::lock_guard<std::mutex> guard(one_at_a_time);
      for (int i = 0; i < 8; ++i) hold(20);
    });
    while (held_.size() < blocks_ / 16) hold(0);
  }

  void DoJob() {
    switch (job_) {
      case Job::kIdle:
        return std::this_thread::sleep_for(
            std::chrono::microseconds(2 * blocks_));
      case Job::kShrink:
      case Job::kShrinkTiered:
        return cache_->SetCapacity(capacity_ / 4);
      case Job::kDrain:
        for (size_t i = 0; i < 2 * capacity_ / kLargeBlockBytes; ++i) {
          cache_->Release(Insert(kLargeBlockBytes));
        }
        return;
      case Job::kSave:
        return Save();
      case Job::kReserved:
        return ReserveAll();
    }
  }

  void Save() {
    if (IsTalus(cache_.get())) {
      Require(SaveSnapshot(*cache_));
    } else {
      std::unique_ptr<rdb::CacheDumpWriter> writer;
      Require(rdb::NewToFileCacheDumpWriter(rdb::FileSystem::Default(), {},
                                            file_, &writer));
      rdb::CacheDumpOptions options;
      options.clock = rdb::SystemClock::Default().get();
      std::unique_ptr<rdb::CacheDumper> dumper;
      Require(rdb::NewDefaultCacheDumper(options, cache_, std::move(writer),
                                         &dumper));
      Require(dumper->DumpCacheEntriesToWriter());
    }
    if (std::filesystem::file_size(file_) < capacity_ / 8) {
      throw std::runtime_error("the save left out most of the cache");
    }
  }

  // In the steps of a WriteBufferManager; then this thread misses too.
  void ReserveAll() {
    static const Cache::CacheItemHelper helper(
        rdb::CacheEntryRole::kWriteBuffer);
    constexpr size_t kStep = kMiB / 4;
    for (size_t bytes = 0; bytes < capacity_; bytes += kStep) {
      Require(cache_->Insert(BlockKey(next_key_++).slice(), nullptr, &helper,
                             kStep, &held_.emplace_back()));
    }
    for (int i = 0; i < 20000; ++i) cache_->Release(Insert(kBlockBytes));
  }

  const Job job_;
  const size_t capacity_;
  const size_t blocks_;
  const std::string file_ = std::filesystem::temp_directory_path() /
                            ("talus-waits-" + std::to_string(getpid()));
  std::shared_ptr<Cache> cache_;
  std::atomic<uint64_t> next_key_{0};
  std::vector<Cache::Handle*> held_;
};

}  // namespace

void RegisterWaitCases() {
  const std::pair<const char*, Job> jobs[] = {
      {"idle", Job::kIdle},
      {"shrink", Job::kShrink},
      {"shrink_tiered", Job::kShrinkTiered},
      {"drain", Job::kDrain},
      {"save", Job::kSave},
      {"reserved", Job::kReserved}};
  for (const auto& named : jobs) {
    for (const size_t mebibytes : {32, 320}) {
      for (const std::string contender : {kTalus, "LRUCache"}) {
        RegisterCase(std::string("Wait/") + named.first +
                         "/MiB:" + std::to_string(mebibytes),
                     contender,
                     [=, job = named.second](benchmark::State& state) {
                       const double longest =
                           WaitScene(contender, job, mebibytes * kMiB).Run();
                       state.counters["longest call us"] = longest;
                       return longest / 1e6;
                     });
      }
    }
  }
}

}  // namespace talus::bench
