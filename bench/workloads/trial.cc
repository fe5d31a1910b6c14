#include "bench/workloads/trial.h"

#include <rocksdb/advanced_cache.h>
#include <rocksdb/perf_context.h>

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <utility>

#include "bench/workloads/repeatable_cache.h"
#include "engine/util/text.h"
#include "talus/talus.h"

namespace talus::workloads {
namespace {

std::shared_ptr<rdb::Cache> NewTalus(size_t capacity,
                                     const Settings& settings) {
  std::string uri = "talus://" + std::to_string(capacity);
  if (ToLower(settings.talus_options).find("hash_seed") == std::string::npos) {
    uri += ",hash_seed:" + std::to_string(settings.seed);
  }
  if (!settings.talus_options.empty()) uri += "," + settings.talus_options;
  std::shared_ptr<rdb::Cache> cache;
  Require(NewCacheFromString(uri, &cache));
  return cache;
}

}  // namespace

void Require(const rdb::Status& status) {
  if (!status.ok()) throw std::runtime_error(status.ToString());
}

Trial::Trial(CacheKind kind, Settings settings, Knobs knobs, std::string folder)
    : kind_(kind),
      settings_(std::move(settings)),
      knobs_(std::move(knobs)),
      folder_(std::move(folder)),
      random_(settings_.seed) {
  rdb::SetPerfLevel(rdb::kEnableCount);
}

uint64_t Trial::Rows(double capacities) const {
  return static_cast<uint64_t>(capacities * Knob("cache") * 1024);
}

size_t Trial::BytesFor(double capacities) const {
  const double share = kind_ == CacheKind::kTalus ? 1 : settings_.peer_share;
  return static_cast<size_t>(std::max(capacities, 0.0) * share *
                             static_cast<double>(capacity()));
}

std::shared_ptr<rdb::Cache> Trial::NewCache() const {
  const size_t bytes = BytesFor(1);
  const auto built_in = [&](auto options) {
    options.capacity = bytes;
    options.hash_seed = static_cast<int32_t>(settings_.seed);
    return options.MakeSharedCache();
  };
  // LRUCacheOptions has the defaults of NewLRUCache, which takes no seed.
  return MakeRepeatable(kind_ == CacheKind::kTalus ? NewTalus(bytes, settings_)
                        : kind_ == CacheKind::kLru
                            ? built_in(rdb::LRUCacheOptions())
                            : built_in(rdb::HyperClockCacheOptions(0, 0)));
}

void Trial::Resize(rdb::Cache* cache, double capacities) const {
  cache->SetCapacity(BytesFor(capacities));
}

double Trial::Usage(const rdb::Cache& cache) const {
  return static_cast<double>(cache.GetUsage()) /
         static_cast<double>(capacity());
}

std::string Trial::NewPath() {
  return folder_ + "/" + std::to_string(paths_++);
}

double Trial::Fraction() {
  return std::ldexp(static_cast<double>(random_() >> 11), -53);
}

uint64_t Trial::Uniform(uint64_t bound) {
  if (bound == 0) throw std::invalid_argument("the knobs leave no row to read");
  return random_() % bound;
}

uint64_t Trial::Zipf(uint64_t bound) {
  if (bound == 0) return Uniform(bound);
  const double rank = std::pow(static_cast<double>(bound + 1), Fraction());
  return std::min(static_cast<uint64_t>(rank), bound) - 1;
}

uint64_t Trial::Skewed(uint64_t bound) {
  constexpr uint64_t kPrime = 2654435761;
  const uint64_t rank = Zipf(bound);
  return rank * kPrime % bound;
}

double Trial::TakeMisses() {
  rdb::PerfContext* perf = rdb::get_perf_context();
  const uint64_t reads = perf->block_read_count + perf->blob_read_count;
  perf->Reset();
  return static_cast<double>(reads);
}

}  // namespace talus::workloads
