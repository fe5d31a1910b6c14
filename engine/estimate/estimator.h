#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include "engine/estimate/mini_cache.h"
#include "engine/index/entry.h"
#include "engine/policy/policy.h"
#include "engine/util/mutex.h"
#include "engine/util/relaxed.h"
#include "engine/util/spin_lock.h"
#include "talus/cache_stats.h"

namespace talus {

// Estimates a cache's hit ratio at other capacities, by running its policy on a
// sample of the keys in caches scaled down alike (Waldspurger, Saemundsson,
// Ahmad and Park, "Cache Modeling and Optimization using Miniature
// Simulations", 2017).
//
// Only misses are counted. They are set against the real cache's own counts and
// a miniature of its own size, which cancels most of the sampling error, and
// means that hits which any of the sizes would have had need not be reported.
// Thread-safe. Only the constructor and Estimates may throw std::bad_alloc.
class Estimator {
 public:
  // What the real cache holds.
  struct Contents {
    size_t capacity = 0;  // For entries.
    size_t entries = 0;
    size_t evictable = 0;  // The weight that is subject to the policy.
    size_t fixed = 0;      // The rest, such as reservations.
  };

  // `charged` says that the capacity is in bytes and this memory is part of it.
  Estimator(const PolicyOptions& options, bool charged,
            const PageSource* pages);

  // Called before the first insert, and whenever the contents have changed.
  void Fit(const Contents& contents);

  void OnInsert(uint64_t hash, size_t weight, Priority priority) {
    if (IsSampled(hash)) Simulate(hash, weight, priority, false);
  }
  // Reports a hit on a pinned entry whose heat is not Heat::Steady. A sampled
  // entry is marked as watched, so that all its later hits are reported too.
  void OnHit(uint64_t hash, Entry* entry, bool repeat);

  // The hit ratio at each of kScales, from the capacity and counters in `real`.
  // Empty until there have been lookups.
  std::vector<BlockCacheStats::Estimate> Estimates(const BlockCacheStats& real);

  size_t resident_bytes() const { return resident_bytes_.get(); }

 private:
  static constexpr std::array<double, 5> kScales = {0.25, 0.5, 1, 2, 4};
  static constexpr size_t kOwnScale = 2;

  struct Counts {
    double lookups = 0;
    double misses = 0;
    // Each miniature's misses, scaled up to all keys.
    std::array<double, kScales.size()> simulated{};
  };

  bool IsSampled(uint64_t hash) const {
    return SampleRank(hash) <= max_rank_.get();
  }
  // Plays one access of a sampled key in every miniature, and counts their
  // misses. Takes the lock.
  void Simulate(uint64_t hash, size_t weight, Priority priority, bool repeat);
  // Brings `resident_bytes_` up to date.
  void CountMemory() TALUS_REQUIRES(lock_);

  const bool charged_;
  // Keys are sampled up to this SampleRank.
  Relaxed<uint64_t> max_rank_;
  Relaxed<size_t> resident_bytes_;
  // A round ends after a few misses of the smallest miniature. A key that was
  // simulated in this round would hit in all of them, and takes no lock.
  Relaxed<uint64_t> round_;
  // For each recently simulated key, the sum of its hash and the round.
  alignas(kCacheLine) std::array<Relaxed<uint64_t>, 512> simulated_;

  alignas(kCacheLine) SpinLock lock_;
  double rate_ TALUS_GUARDED_BY(lock_) = 1;
  size_t max_weight_ TALUS_GUARDED_BY(lock_) = 0;
  size_t round_misses_ TALUS_GUARDED_BY(lock_) = 0;
  size_t accesses_ TALUS_GUARDED_BY(lock_) =
      0;  // Simulated since the last Estimates.
  Counts total_ TALUS_GUARDED_BY(lock_);
  Counts reported_ TALUS_GUARDED_BY(lock_);  // total_ at the last Estimates.
  Counts recent_ TALUS_GUARDED_BY(lock_);
  std::array<std::unique_ptr<MiniCache>, kScales.size()> caches_
      TALUS_GUARDED_BY(lock_);
};

}  // namespace talus
