// talus::Store beside RocksDB's LRUCache holding heap copies: 90% gets by copy
// and 10% puts, of 16-byte keys and 512-byte values, on two threads.

#include <benchmark/benchmark.h>
#include <rocksdb/advanced_cache.h>
#include <rocksdb/cache.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <cstring>
#include <memory>
#include <optional>
#include <random>
#include <string>

#include "bench/rounds.h"
#include "talus/store.h"

namespace {

using Clock = std::chrono::steady_clock;
using ROCKSDB_NAMESPACE::Cache;

constexpr size_t kValueBytes = 512;

struct Workload {
  const char* name;
  uint64_t keys;
  size_t capacity;
};
constexpr Workload kWorkloads[] = {
    {"10k_keys", 10000, size_t{256} << 20},
    {"250k_keys", 250000, size_t{256} << 20},
    {"250k_keys_half_fit", 250000, size_t{64} << 20},
};

class TalusPeer {
 public:
  static constexpr const char* kName = "Store";

  explicit TalusPeer(size_t capacity) {
    talus::StoreOptions options;
    options.capacity = capacity;
    store_ = talus::Store::Create(options, nullptr);
  }
  bool Get(std::string_view key, std::string* value) {
    return store_->Get(key, value);
  }
  bool Put(std::string_view key, std::string_view value) {
    return store_->Put(key, value).ok();
  }

 private:
  std::unique_ptr<talus::Store> store_;
};

class LruPeer {
 public:
  static constexpr const char* kName = "LRUCache";

  explicit LruPeer(size_t capacity)
      : cache_(ROCKSDB_NAMESPACE::NewLRUCache(capacity)) {}
  bool Get(std::string_view key, std::string* value) {
    Cache::Handle* const handle = cache_->Lookup(key);
    if (handle == nullptr) return false;
    value->assign(static_cast<const char*>(cache_->Value(handle)), kValueBytes);
    cache_->Release(handle);
    return true;
  }
  bool Put(std::string_view key, std::string_view value) {
    static const Cache::CacheItemHelper kHelper(
        ROCKSDB_NAMESPACE::CacheEntryRole::kMisc,
        [](void* copy, ROCKSDB_NAMESPACE::MemoryAllocator* /*allocator*/) {
          delete[] static_cast<char*>(copy);
        });
    char* const copy = new char[value.size()];
    value.copy(copy, value.size());
    return cache_->Insert(key, copy, &kHelper, value.size()).ok();
  }

 private:
  const std::shared_ptr<Cache> cache_;
};

template <typename Peer>
class Client {
 public:
  explicit Client(uint64_t seed) : random_(seed) {}

  void Put(Peer* peer, uint64_t number) {
    std::memcpy(written_.data(), &number, sizeof(number));
    wrong_ += peer->Put(Key(number), written_) ? 0 : 1;
  }

  void Step(Peer* peer, uint64_t keys) {
    const uint64_t draw = random_();
    const uint64_t number = (draw >> 32) * keys >> 32;
    if (static_cast<uint32_t>(draw) % 10 == 0) return Put(peer, number);
    ++gets_;
    if (!peer->Get(Key(number), &read_)) return;
    ++hits_;
    wrong_ += std::memcmp(read_.data(), &number, sizeof(number)) != 0 ? 1 : 0;
  }

  // The library's own rates are per thread in some versions, and not in others.
  void Report(benchmark::State& state, double seconds) const {
    if (wrong_ > 0) state.SkipWithError("a put failed or a value was wrong");
    state.counters["Mops/s"] =
        static_cast<double>(state.iterations()) / seconds / 1e6;
    state.counters["hit ratio"] = {
        static_cast<double>(hits_) / std::max(static_cast<double>(gets_), 1.0),
        benchmark::Counter::kAvgThreads};
  }

 private:
  std::string_view Key(uint64_t number) {
    key_ = {number, ~number};
    return {reinterpret_cast<const char*>(key_.data()), sizeof(key_)};
  }

  std::mt19937_64 random_;
  std::array<uint64_t, 2> key_{};
  std::string written_ = std::string(kValueBytes, 'v');
  std::string read_;
  uint64_t gets_ = 0;
  uint64_t hits_ = 0;
  uint64_t wrong_ = 0;
};

// One cache, kept across repetitions, and written over until its memory is as
// scattered as it will stay.
template <typename Peer>
class Case {
 public:
  explicit Case(const Workload& workload) : workload_(workload) {}

  void Run(benchmark::State& state) {
    talus::bench::TakeProcessor(state.thread_index(), state.threads());
    // The other thread waits at the start of the loop.
    if (state.thread_index() == 0 && peer_ == nullptr) WarmUp();
    Client<Peer> client(++seeds_);
    std::optional<Clock::time_point> start;
    for ([[maybe_unused]] auto iteration : state) {
      if (!start) start = Clock::now();
      client.Step(peer_.get(), workload_.keys);
    }
    const Clock::time_point end = Clock::now();
    client.Report(
        state,
        std::chrono::duration<double>(end - start.value_or(end)).count());
  }

 private:
  void WarmUp() {
    peer_ = std::make_unique<Peer>(workload_.capacity);
    Client<Peer> client(0);
    std::mt19937_64 random(++seeds_);
    for (uint64_t i = 0; i < 4 * workload_.keys; ++i) {
      client.Put(peer_.get(),
                 i < workload_.keys ? i : random() % workload_.keys);
    }
  }

  const Workload workload_;
  std::unique_ptr<Peer> peer_;
  std::atomic<uint64_t> seeds_{0};
};

template <typename Peer>
void Register(const Workload& workload) {
  const auto one = std::make_shared<Case<Peer>>(workload);
  benchmark::RegisterBenchmark(
      (std::string(workload.name) + "/" + Peer::kName).c_str(),
      [one](benchmark::State& state) { one->Run(state); })
      ->Threads(2)
      ->MinTime(0.1)
      ->UseRealTime();
}

}  // namespace

int main(int argc, char** argv) {
  for (const Workload& workload : kWorkloads) {
    Register<TalusPeer>(workload);
    Register<LruPeer>(workload);
  }
  return talus::bench::RunInRounds(argc, argv, {"--benchmark_repetitions=25"},
                                   {{TalusPeer::kName, LruPeer::kName}, 1});
}
