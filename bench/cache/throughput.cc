// Operations per second on hits and on misses.

#include <algorithm>
#include <memory>
#include <stdexcept>
#include <string>

#include "bench/cache/contenders.h"

namespace talus::bench {
namespace {

constexpr double kMeasuredSeconds = 0.05;
constexpr uint64_t kBatch = 256;
// A cache of 256 MiB.
constexpr size_t kFullCacheBlocks = 65536;

// Calls `operation(thread's picker)` for `seconds`, and returns the time taken.
// An operation returns false if it did not do what the case is about.
template <typename Operation>
double Measure(benchmark::State& state, int threads, double seconds,
               Operation operation) {
  std::atomic<uint64_t> done{0};
  std::atomic<uint64_t> failed{0};
  static uint64_t seed = 0;
  seed += threads;
  const double elapsed =
      RunThreads(threads, seconds, [&](int thread, const auto& stop) {
        Picker picker(seed + thread);
        Operation own = operation;
        uint64_t count = 0;
        uint64_t failures = 0;
        for (; !stop.load(std::memory_order_relaxed); count += kBatch) {
          for (uint64_t i = 0; i < kBatch; ++i)
            failures += own(&picker) ? 0 : 1;
        }
        done += count;
        failed += failures;
      });
  if (failed != 0) throw std::logic_error("a hit missed or a miss hit");
  state.counters["Mops/s"] = static_cast<double>(done) / elapsed / 1e6;
  return elapsed;
}

void RegisterHits(const std::string& name, const std::string& contender,
                  uint64_t keys, int threads) {
  auto cache = std::make_shared<std::shared_ptr<Cache>>();
  RegisterCase(name, contender, [=](benchmark::State& state) {
    const bool first = *cache == nullptr;
    if (first) {
      // With room to spare, so that no shard of a peer overflows.
      *cache = NewCache(contender,
                        contender == kBareTable
                            ? keys
                            : std::max(keys + keys / 4, kFullCacheBlocks));
      for (uint64_t key = 0; key < keys; ++key) {
        InsertBlock(cache->get(), BlockKey(key), TokenObject());
      }
    }
    const auto hit = [target = cache->get(), keys](Picker* picker) {
      return ReadBlock(target, BlockKey(picker->Below(keys)));
    };
    // To the steady state: 32 reads of each key, or as many as 5 s allow.
    for (double reads = 0, seconds = 0;
         first && reads < 32.0 * static_cast<double>(keys) && seconds < 5;) {
      const double taken = Measure(state, 2, 0.05, hit);
      reads += state.counters["Mops/s"] * 1e6 * taken;
      seconds += taken;
    }
    return Measure(state, threads, kMeasuredSeconds, hit);
  });
}

void RegisterMisses(const std::string& name, const std::string& contender,
                    size_t blocks, int threads, bool allocate) {
  struct Fixture {
    std::shared_ptr<Cache> cache;
    std::atomic<uint64_t> next_key{0};
  };
  auto fixture = std::make_shared<Fixture>();
  RegisterCase(name, contender, [=](benchmark::State& state) {
    const bool first = fixture->cache == nullptr;
    if (first) fixture->cache = NewCache(contender, blocks);
    auto miss = [cache = fixture->cache.get(), next = &fixture->next_key,
                 allocate, key = uint64_t{0}](Picker*) mutable {
      constexpr uint64_t kRun = 4096;
      if (key % kRun == 0) key = next->fetch_add(kRun);
      const BlockKey block(key++);
      if (ReadBlock(cache, block)) return false;
      InsertBlock(cache, block, allocate ? BlockObject(cache) : TokenObject());
      return true;
    };
    while (fixture->next_key < 2 * blocks) Measure(state, 2, 0.1, miss);
    return Measure(state, threads, kMeasuredSeconds, miss);
  });
}

}  // namespace

void RegisterThroughputCases() {
  std::vector<std::string> readers = Contenders();
  readers.emplace_back(kBareTable);
  for (const std::string& contender : readers) {
    RegisterHits("Hit/keys:1/threads:1", contender, 1, 1);
    RegisterHits("Hit/keys:1/threads:2", contender, 1, 2);
    RegisterHits("Hit/keys:4096/threads:2", contender, 4096, 2);
    RegisterHits("Hit/keys:4096/threads:32", contender, 4096, 32);
    RegisterHits("Hit/keys:262144/threads:2", contender, 262144, 2);
    for (uint64_t keys = 10000; keys <= 10000000; keys *= 10) {
      RegisterHits("Scale/hit/entries:" + std::to_string(keys), contender, keys,
                   2);
    }
  }
  for (const std::string& contender : Contenders()) {
    for (const int threads : {2, 32}) {
      const std::string suffix = "/threads:" + std::to_string(threads);
      RegisterMisses("Miss/tokens" + suffix, contender, kFullCacheBlocks,
                     threads, false);
      RegisterMisses("Miss/blocks" + suffix, contender, kFullCacheBlocks,
                     threads, true);
    }
    for (size_t blocks = 10000; blocks <= 10000000; blocks *= 10) {
      RegisterMisses("Scale/miss/entries:" + std::to_string(blocks), contender,
                     blocks, 2, false);
    }
  }
}

}  // namespace talus::bench
