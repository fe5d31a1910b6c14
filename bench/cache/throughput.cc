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
    // To the steady state: at first 32 reads of each key, or as many as 5 s
    // allow. Later, a few reads undo what other cases did to the processor's
    // caches.
    const double wanted = (first ? 32.0 : 2.0) * static_cast<double>(keys);
    for (double reads = 0, seconds = 0;
         reads < wanted && seconds < (first ? 5 : 0.1);) {
      const double taken = Measure(state, 2, 0.01, hit);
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

void RegisterHitRow(const std::string& name, uint64_t keys, int threads) {
  for (const std::string& contender : Contenders()) {
    RegisterHits(name, contender, keys, threads);
  }
  RegisterHits(name, kBareTable, keys, threads);
}

void RegisterMissRow(const std::string& name, size_t blocks, int threads,
                     bool allocate) {
  for (const std::string& contender : Contenders()) {
    RegisterMisses(name, contender, blocks, threads, allocate);
  }
}

}  // namespace

void RegisterThroughputCases() {
  RegisterHitRow("Hit/keys:1/threads:1", 1, 1);
  RegisterHitRow("Hit/keys:1/threads:2", 1, 2);
  RegisterHitRow("Hit/keys:4096/threads:2", 4096, 2);
  RegisterHitRow("Hit/keys:4096/threads:32", 4096, 32);
  RegisterHitRow("Hit/keys:262144/threads:2", 262144, 2);
  for (const int threads : {2, 32}) {
    const std::string suffix = "/threads:" + std::to_string(threads);
    RegisterMissRow("Miss/tokens" + suffix, kFullCacheBlocks, threads, false);
    RegisterMissRow("Miss/blocks" + suffix, kFullCacheBlocks, threads, true);
  }
  for (uint64_t entries = 10000; entries <= 10000000; entries *= 10) {
    const std::string suffix = "/entries:" + std::to_string(entries);
    RegisterHitRow("Scale/hit" + suffix, entries, 2);
    RegisterMissRow("Scale/miss" + suffix, entries, 2, false);
  }
}

}  // namespace talus::bench
