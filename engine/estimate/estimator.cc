#include "engine/estimate/estimator.h"

#include <algorithm>
#include <cmath>

#include "engine/policy/heat.h"

namespace talus {
namespace {

// The entries that the miniature of the cache's own size should hold.
constexpr size_t kSampleEntries = 4096;
// Each of them stands for about this much memory in all the miniatures, which
// may take a share of the capacity.
constexpr size_t kBytesPerSampleEntry = 880;
constexpr size_t kCapacityPerEstimateByte = 32;
// How far the sample may drift from its size before the rate is changed.
constexpr double kRateTolerance = 1.5;

constexpr size_t kMissesPerRound = 4;

// Counts fade by a factor of e over this many simulated accesses.
constexpr double kMemoryAccesses = 256 * kSampleEntries;

size_t WholeBytes(double bytes) {
  return static_cast<size_t>(std::clamp(bytes, 0.0, 0x1p62));
}

}  // namespace

Estimator::Estimator(const PolicyOptions& options, bool charged,
                     const PageSource* pages)
    : charged_(charged) {
  for (auto& cache : caches_) {
    cache = std::make_unique<MiniCache>(options, pages);
  }
}

void Estimator::Fit(const Contents& contents) {
  size_t sample = kSampleEntries;
  if (charged_) {
    // A power of two, so that a wavering capacity seldom changes it.
    const size_t affordable =
        contents.capacity / kCapacityPerEstimateByte / kBytesPerSampleEntry;
    sample = std::min(sample, size_t{1} << FloorLog2(affordable | 1));
  }
  const auto capacity = static_cast<double>(contents.capacity);
  const auto fixed = static_cast<double>(contents.fixed);

  const LockGuard<SpinLock> guard(lock_);
  if (contents.evictable > 0 && capacity > fixed) {
    const double entries_when_full = static_cast<double>(contents.entries) *
                                     (capacity - fixed) /
                                     static_cast<double>(contents.evictable);
    const double wanted =
        static_cast<double>(sample) /
        std::max(entries_when_full, static_cast<double>(sample));
    if (wanted > rate_ * kRateTolerance || wanted < rate_ / kRateTolerance) {
      rate_ = wanted;
    }
  }
  const uint64_t max_rank =
      rate_ < 1 ? static_cast<uint64_t>(rate_ * 0x1p64) : UINT64_MAX;
  if (max_rank != max_rank_.get()) max_rank_.set(max_rank);
  // One sampled filter must not fill a miniature, as it would not the cache.
  max_weight_ =
      rate_ < 1 ? WholeBytes(std::ceil(capacity * rate_ / 32)) : SIZE_MAX;
  for (size_t i = 0; i < kScales.size(); ++i) {
    caches_[i]->Resize(
        WholeBytes(std::round((capacity * kScales[i] - fixed) * rate_)),
        WholeBytes(static_cast<double>(sample) * kScales[i] * 2), max_rank);
  }
  CountMemory();
}

void Estimator::OnHit(uint64_t hash, Entry* entry, bool repeat) {
  const bool sampled = IsSampled(hash);
  const uint32_t before = entry->policy.heat.get();
  const uint32_t after = Heat(before).Watched(sampled).word();
  if (after != before) entry->policy.heat.set(after);
  if (sampled &&
      simulated_[hash % simulated_.size()].get() != hash + round_.get()) {
    Simulate(hash, entry->weight(), entry->priority(), repeat);
  }
}

void Estimator::Simulate(uint64_t hash, size_t weight, Priority priority,
                         bool repeat) {
  const LockGuard<SpinLock> guard(lock_);
  weight = std::min(weight, max_weight_);
  for (size_t i = 0; i < kScales.size(); ++i) {
    if (caches_[i]->Access(hash, weight, priority, repeat)) continue;
    total_.simulated[i] += 1 / rate_;
    if (i == 0 && ++round_misses_ % kMissesPerRound == 0) round_ += 1;
  }
  simulated_[hash % simulated_.size()].set(hash + round_.get());
  if (++accesses_ % 64 == 0) CountMemory();
}

void Estimator::CountMemory() {
  size_t bytes = 0;
  for (const auto& cache : caches_) bytes += cache->resident_bytes();
  if (bytes != resident_bytes_.get()) resident_bytes_.set(bytes);
}

std::vector<BlockCacheStats::Estimate> Estimator::Estimates(
    const BlockCacheStats& real) {
  uint64_t hits = 0;
  uint64_t misses = 0;
  for (const BlockCacheStats::Counters& counters : real.kinds) {
    hits += counters.hits;
    misses += counters.misses;
  }
  Counts counts;
  {
    const LockGuard<SpinLock> guard(lock_);
    // Concurrent callers can bring their counts out of order.
    total_.lookups =
        std::max(total_.lookups, static_cast<double>(hits + misses));
    total_.misses = std::max(total_.misses, static_cast<double>(misses));
    const double kept =
        std::exp(-static_cast<double>(accesses_) / kMemoryAccesses);
    recent_.lookups =
        recent_.lookups * kept + total_.lookups - reported_.lookups;
    recent_.misses = recent_.misses * kept + total_.misses - reported_.misses;
    for (size_t i = 0; i < kScales.size(); ++i) {
      recent_.simulated[i] = recent_.simulated[i] * kept + total_.simulated[i] -
                             reported_.simulated[i];
    }
    reported_ = total_;
    accesses_ = 0;
    counts = recent_;
  }

  std::vector<BlockCacheStats::Estimate> estimates;
  if (counts.lookups < 1) return estimates;
  const double own = counts.simulated[kOwnScale];
  for (size_t i = 0; i < kScales.size(); ++i) {
    // If this miniature misses less than the one of the cache's own size, scale
    // the real misses by their ratio. If it misses more, add the difference: a
    // ratio would magnify noise where the real cache hardly misses.
    const double simulated = counts.simulated[i];
    const double estimated = simulated < own ? counts.misses * simulated / own
                                             : counts.misses + simulated - own;
    estimates.push_back(
        {kScales[i],
         WholeBytes(static_cast<double>(real.capacity) * kScales[i]),
         std::max(1 - estimated / counts.lookups, 0.0)});
  }
  return estimates;
}

}  // namespace talus
