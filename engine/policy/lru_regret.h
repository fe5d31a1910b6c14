// Keeps score between the policy and a simulated LRU of the same capacity, and
// says how much like LRU the policy should behave.
//
// LRU holds exactly the keys read since some tick, its horizon. Entries and
// ghosts know when their key was last read, so the simulation needs no keys of
// its own: only the bytes whose last read falls in each tick, from which the
// horizon follows. It is fed a sample of the keys (Waldspurger, Park,
// Garthwaite and Ahmad, "Efficient MRC Construction with SHARDS", 2015), and
// only a key's first read in a tick.

#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "engine/policy/parameters.h"
#include "engine/policy/policy_clock.h"
#include "engine/util/compiler.h"
#include "engine/util/mutex.h"
#include "engine/util/relaxed.h"
#include "engine/util/spin_lock.h"

namespace talus {

// Thread-safe, and never waits.
class LruRegret {
 public:
  void SetCapacity(size_t capacity);

  // Counts a read that came `pause` ticks after the key's last. A long pause
  // stands for an unknown one.
  void Read(uint64_t hash, size_t weight, int pause, bool hit, Tick now) {
    // The chance of a key is in proportion to its weight, so all that are
    // smaller than a sample count alike.
    const int shift = sample_shift_.get();
    if (TALUS_UNLIKELY((hash >> 20 & ((uint64_t{1} << shift) - 1)) < weight)) {
      Count(std::max(weight, size_t{1} << shift), pause, hit, now);
    }
  }

  // Called when the clock has moved.
  void Advance(Tick now) TALUS_EXCLUDES(lock_);

  // From 0, while the policy is not behind LRU, to 1, where it should be LRU.
  double recency() const { return recency_.get(); }

 private:
  // Beyond this the policy would be missing twice as often as LRU.
  static constexpr int kTicks = 2 * kTicksPerTurnover;

  // Records a sampled read that stands for `bytes`: moves them to the present
  // tick, and adds to the regret if only one of LRU and the policy hit.
  void Count(size_t bytes, int pause, bool hit, Tick now);
  std::atomic<int64_t>& BytesOf(int tick) {
    return bytes_[static_cast<Tick>(tick) % kTicks];
  }

  alignas(kCacheLine) Relaxed<int> sample_shift_;
  Relaxed<size_t> capacity_{1};
  Relaxed<double> recency_;
  // LRU has lost what was last read before this tick, and part of this tick.
  Relaxed<Tick> horizon_;

  // Since the last Advance: bytes that only LRU hit, less those that only the
  // policy did.
  alignas(kCacheLine) std::atomic<int64_t> regret_{0};
  std::array<std::atomic<int64_t>, kTicks> bytes_{};

  SpinLock lock_;
  Tick advanced_to_ TALUS_GUARDED_BY(lock_) = 0;
};

}  // namespace talus
