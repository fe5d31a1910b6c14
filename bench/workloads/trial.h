// One run of a workload on one kind of cache: its settings and its figures.

#pragma once

#include <rocksdb/cache.h>
#include <rocksdb/status.h>

#include <array>
#include <cstddef>
#include <cstdint>
#include <map>
#include <memory>
#include <random>
#include <string>

namespace talus::workloads {

namespace rdb = ROCKSDB_NAMESPACE;

inline constexpr size_t kMiB = size_t{1} << 20;

// Throws std::runtime_error unless the status is OK.
void Require(const rdb::Status& status);

enum class CacheKind : uint8_t { kTalus, kLru, kHyperClock };
inline constexpr std::array<const char*, 3> kCacheNames = {"Talus", "LRUCache",
                                                           "HyperClockCache"};

// Numbers by name: a workload's parameters, or what it measured.
using Knobs = std::map<std::string, double>;
using Figures = std::map<std::string, double>;

struct Settings {
  // As in a URI, after the capacity.
  std::string talus_options;
  // The part of the capacity that the built-in caches get.
  double peer_share = 1;
  // Of the requests and of every cache's hash.
  uint32_t seed = 1;
};

// Its methods throw std::exception with the cause of a failure.
class Trial {
 public:
  // Databases are made in `folder`.
  Trial(CacheKind kind, Settings settings, Knobs knobs, std::string folder);

  double Knob(const std::string& name) const { return knobs_.at(name); }
  uint64_t Count(const std::string& name) const {
    return static_cast<uint64_t>(Knob(name));
  }
  // The knob `cache` in bytes, whatever share of it a built-in cache gets.
  size_t capacity() const { return static_cast<size_t>(Knob("cache") * kMiB); }
  // How many rows of 1 KiB fill that many capacities.
  uint64_t Rows(double capacities) const;

  std::shared_ptr<rdb::Cache> NewCache() const;
  void Resize(rdb::Cache* cache, double capacities) const;
  // In capacities.
  double Usage(const rdb::Cache& cache) const;
  std::string NewPath();

  // These give the same numbers with every standard library.
  double Fraction();
  bool Chance(double probability) { return Fraction() < probability; }
  uint64_t Uniform(uint64_t bound);
  // A rank from 0, whose chance falls as 1 / rank.
  uint64_t Zipf(uint64_t bound);
  // The same, with the popular numbers scattered over the range.
  uint64_t Skewed(uint64_t bound);

  // The blocks and blobs that this thread has read from files since the last
  // call. Compaction's reads, which no cache can save, are on other threads.
  static double TakeMisses();
  void Report(const std::string& name, double value) { figures_[name] = value; }
  const Figures& figures() const { return figures_; }

 private:
  size_t BytesFor(double capacities) const;

  const CacheKind kind_;
  const Settings settings_;
  const Knobs knobs_;
  const std::string folder_;
  std::mt19937_64 random_;
  int paths_ = 0;
  Figures figures_;
};

}  // namespace talus::workloads
