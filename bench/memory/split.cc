// compressed:auto while the cost of a miss changes twentyfold, up and down: its
// resident memory, and its speed beside that of the fixed shares.
//
//   talus_split_bench [CAPACITY]

#include <rocksdb/advanced_cache.h>

#include <algorithm>
#include <chrono>
#include <cstdio>
#include <cstring>
#include <memory>
#include <random>
#include <stdexcept>
#include <string>
#include <vector>

#include "bench/memory/process.h"
#include "talus/talus.h"

namespace talus::memory_bench {
namespace {

using Clock = std::chrono::steady_clock;
using Micros = std::chrono::duration<double, std::micro>;
using ROCKSDB_NAMESPACE::Cache;
using ROCKSDB_NAMESPACE::CacheEntryRole;
using ROCKSDB_NAMESPACE::MemoryAllocator;
using ROCKSDB_NAMESPACE::Slice;
using ROCKSDB_NAMESPACE::Status;

constexpr size_t kBlockBytes = 3900;
constexpr double kMissMicros[] = {2, 40, 2};
constexpr const char* kFixedShares[] = {"off", "50%", "75%", "94%"};
// A little more than fits compressed, so that misses never stop.
constexpr double kDataPerCapacity = 2;

void* CopyBlock(const char* bytes, MemoryAllocator* allocator) {
  return std::memcpy(allocator->Allocate(kBlockBytes), bytes, kBlockBytes);
}

const Cache::CacheItemHelper* BlockHelper() {
  const auto free = [](void* block, MemoryAllocator* allocator) {
    allocator->Deallocate(block);
  };
  static const Cache::CacheItemHelper kPlain(CacheEntryRole::kDataBlock, free);
  static const Cache::CacheItemHelper kHelper(
      CacheEntryRole::kDataBlock, free, [](void*) { return kBlockBytes; },
      [](void* block, size_t from, size_t size, char* out) {
        std::memcpy(out, static_cast<char*>(block) + from, size);
        return Status::OK();
      },
      [](const Slice& bytes, auto, auto, auto, MemoryAllocator* allocator,
         void** block, size_t* charge) {
        *block = CopyBlock(bytes.data(), allocator);
        *charge = kBlockBytes;
        return Status::OK();
      },
      &kPlain);
  return &kHelper;
}

// Uniform reads through one cache, of blocks that compress 2:1.
class Reader {
 public:
  Reader(const std::string& capacity, const std::string& share) {
    const Status status = NewCacheFromString(
        "talus://" + capacity + ",compressed:" + share, &cache_);
    if (!status.ok()) throw std::invalid_argument(status.ToString());
    for (size_t i = 0; i < source_.size(); ++i) {
      source_[i] =
          i % 100 < 50 ? static_cast<char>(random_()) : source_[i - 50];
    }
  }

  Cache& cache() const { return *cache_; }

  // Until the misses total three times the capacity.
  void Settle(Micros miss) {
    for (size_t bytes = 0; bytes < 3 * cache_->GetCapacity();) {
      bytes += Read(miss) ? 0 : kBlockBytes;
    }
  }

  Micros Time(int reads, Micros miss) {
    const Clock::time_point start = Clock::now();
    for (int i = 0; i < reads; ++i) Read(miss);
    return (Clock::now() - start) / static_cast<double>(reads);
  }

 private:
  // False on a miss, which takes `miss`.
  bool Read(Micros miss) {
    const auto blocks = static_cast<uint64_t>(
        kDataPerCapacity * static_cast<double>(cache_->GetCapacity()) /
        kBlockBytes);
    const uint64_t block = random_() % blocks;
    const uint64_t words[] = {1 + block / 1000, block};
    const Slice key(reinterpret_cast<const char*>(words), sizeof(words));
    Cache::CreateContext context;
    Cache::Handle* handle = cache_->Lookup(key, BlockHelper(), &context);
    const bool hit = handle != nullptr;
    if (!hit) {
      for (const auto end = Clock::now() + miss; Clock::now() < end;) {
      }
      void* bytes =
          CopyBlock(&source_[block % 100 * 100], cache_->memory_allocator());
      const Status status =
          cache_->Insert(key, bytes, BlockHelper(), kBlockBytes, &handle);
      if (!status.ok()) throw std::runtime_error(status.ToString());
    }
    cache_->Release(handle);
    return hit;
  }

  std::mt19937_64 random_{1};
  std::string source_ = std::string(10000 + kBlockBytes, '\0');
  std::shared_ptr<Cache> cache_;
};

void MeasureMemory(const std::string& capacity) {
  const size_t before = ResidentBytes();
  Reader reader(capacity, "auto");
  for (const double miss : kMissMicros) {
    ResetPeak();
    reader.Settle(Micros(miss));
    Stats stats;
    GetStats(reader.cache(), &stats).PermitUncheckedError();
    std::printf("miss %2.0f us: share %.2f, peak resident %.3fx the capacity\n",
                miss, stats.compressed.value_or(CompressedStats()).share,
                static_cast<double>(PeakResidentBytes() - before) /
                    static_cast<double>(reader.cache().GetCapacity()));
  }
}

// The caches take short turns, and each figure is the median of its turns.
void MeasureSpeed(const std::string& capacity) {
  constexpr size_t kTurns = 21;
  constexpr int kReadsPerTurn = 1000;
  std::vector<Reader> readers;
  readers.emplace_back(capacity, "auto");
  for (const char* share : kFixedShares) {
    readers.emplace_back(capacity, share).Settle(Micros(0));
  }
  for (const double miss : kMissMicros) {
    readers[0].Settle(Micros(miss));
    std::vector<std::vector<double>> turns(readers.size());
    for (size_t turn = 0; turn < kTurns * readers.size(); ++turn) {
      const size_t i = turn % readers.size();
      turns[i].push_back(readers[i].Time(kReadsPerTurn, Micros(miss)).count());
    }
    std::vector<double> medians;
    for (std::vector<double>& times : turns) {
      std::sort(times.begin(), times.end());
      medians.push_back(times[kTurns / 2]);
    }
    const auto best = std::min_element(medians.begin() + 1, medians.end());
    std::printf(
        "miss %2.0f us: auto %.2f us a read, %.3fx the speed of %s at %.2f "
        "us\n",
        miss, medians[0], *best / medians[0],
        kFixedShares[best - medians.begin() - 1], *best);
  }
}

}  // namespace
}  // namespace talus::memory_bench

int main(int argc, char** argv) {
  try {
    if (argc > 2) throw std::invalid_argument("give one capacity, such as 32M");
    const std::string capacity = argc == 2 ? argv[1] : "32M";
    talus::memory_bench::MeasureMemory(capacity);
    talus::memory_bench::MeasureSpeed(capacity);
    return 0;
  } catch (const std::exception& error) {
    std::fprintf(stderr, "talus_split_bench: %s\n", error.what());
    return 2;
  }
}
