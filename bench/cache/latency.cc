// The 99.9th percentile of Lookup and of Insert, the clock's own cost included.

#include <algorithm>
#include <chrono>
#include <memory>
#include <string>
#include <thread>
#include <utility>
#include <vector>

#include "bench/cache/contenders.h"

namespace talus::bench {
namespace {

constexpr uint64_t kTimedReads = 1 << 20;

enum class Scene {
  kSteady,  // A full cache.
  kScan,    // The same, while another thread keeps calling ApplyToAllEntries.
  kGrowth,  // A cache that starts empty and never fills.
};

class Timings {
 public:
  Timings() = default;
  // Touches the memory now, so that no page fault falls in a measurement.
  explicit Timings(size_t most) : nanoseconds_(most) { nanoseconds_.clear(); }

  template <typename Call>
  void Time(Call&& call) {
    const auto start = std::chrono::steady_clock::now();
    call();
    const auto time = std::chrono::steady_clock::now() - start;
    nanoseconds_.push_back(std::chrono::nanoseconds(time).count());
  }

  static double Tail(const std::vector<Timings>& parts) {
    std::vector<int64_t> all;
    for (const Timings& part : parts) {
      all.insert(all.end(), part.nanoseconds_.begin(), part.nanoseconds_.end());
    }
    const auto rank =
        all.begin() + static_cast<int64_t>(all.size() * 999 / 1000);
    std::nth_element(all.begin(), rank, all.end());
    return static_cast<double>(*rank);
  }

 private:
  std::vector<int64_t> nanoseconds_;
};

// Skewed reads of `keys` blocks, inserting each that misses.
double ReadThrough(benchmark::State& state, Cache* cache, uint64_t keys,
                   int threads) {
  static uint64_t seed = 0;
  seed += threads;
  const uint64_t reads = kTimedReads / threads;
  std::vector<Timings> lookups(threads);
  std::vector<Timings> inserts(threads);
  const double elapsed = RunThreads(threads, 0, [&](int thread, const auto&) {
    Picker picker(seed + thread);
    Timings lookup_times(reads);
    Timings insert_times(reads);
    const Object object = TokenObject();
    for (uint64_t i = 0; i < reads; ++i) {
      const BlockKey key(
          picker.Below(picker.Below(picker.Below(keys) + 1) + 1));
      Cache::Handle* handle = nullptr;
      lookup_times.Time([&] { handle = cache->Lookup(key.slice()); });
      if (handle == nullptr) {
        insert_times.Time([&] {
          cache
              ->Insert(key.slice(), object.value, object.helper, kBlockBytes,
                       &handle)
              .PermitUncheckedError();
        });
      }
      cache->Release(handle);
    }
    lookups[thread] = std::move(lookup_times);
    inserts[thread] = std::move(insert_times);
  });
  state.counters["lookup p99.9 ns"] = Timings::Tail(lookups);
  state.counters["insert p99.9 ns"] = Timings::Tail(inserts);
  return elapsed;
}

void RegisterScene(const std::string& name, const std::string& contender,
                   Scene scene, int threads) {
  auto full = std::make_shared<std::shared_ptr<Cache>>();
  RegisterCase(name, contender, [=](benchmark::State& state) {
    if (scene == Scene::kGrowth) {
      return ReadThrough(state, NewCache(contender, kTimedReads).get(),
                         4 * kTimedReads, threads);
    }
    constexpr uint64_t kBlocks = 65536;
    if (*full == nullptr) {
      *full = NewCache(contender, kBlocks);
      ReadThrough(state, full->get(), 8 * kBlocks, 2);
    }
    std::atomic<bool> scanning{scene == Scene::kScan};
    std::thread scanner([&] {
      while (scanning) {
        size_t total = 0;
        (*full)->ApplyToAllEntries(
            [&](const auto&, auto, size_t charge, auto) { total += charge; },
            {});
        benchmark::DoNotOptimize(total);
      }
    });
    const double elapsed =
        ReadThrough(state, full->get(), 8 * kBlocks, threads);
    scanning = false;
    scanner.join();
    return elapsed;
  });
}

}  // namespace

void RegisterLatencyCases() {
  const std::pair<std::string, Scene> scenes[] = {{"steady", Scene::kSteady},
                                                  {"scan", Scene::kScan},
                                                  {"growth", Scene::kGrowth}};
  for (const auto& [name, scene] : scenes) {
    for (const int threads : {2, 32}) {
      for (const std::string& contender : Contenders()) {
        RegisterScene("Tail/" + name + "/threads:" + std::to_string(threads),
                      contender, scene, threads);
      }
    }
  }
}

}  // namespace talus::bench
