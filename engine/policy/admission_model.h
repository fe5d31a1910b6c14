// Decides whether a candidate takes a victim's place, by predicting which of
// the two will be read first.
//
// The prediction is a logistic regression on a few features of the pair. It
// follows a sample of the contests until one of the two keys is read, cached or
// not, and learns from that. So it sees the outcome whichever way it decided,
// and comes to trust frequency, recency or the files as far as the workload
// bears out.

#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <cstring>

#include "engine/policy/parameters.h"
#include "engine/policy/policy_clock.h"
#include "engine/util/compiler.h"
#include "engine/util/mutex.h"
#include "engine/util/relaxed.h"
#include "engine/util/spin_lock.h"

namespace talus {

// The natural logarithm of a / b to within 0.06, from the bits of two floats.
inline float LogRatio(int a, int b) {
  const float reals[] = {static_cast<float>(a), static_cast<float>(b)};
  int32_t bits[2];
  std::memcpy(bits, reals, sizeof(bits));
  return static_cast<float>(bits[0] - bits[1]) * (0.693F / (1 << 23));
}

// Thread-safe. It never waits: a thread that finds it busy drops its sample.
class AdmissionModel {
 public:
  // Each is above 0 where it is thought to favour the candidate.
  enum Feature : uint8_t {
    kConstant,
    kFrequency,  // The logarithm of the ratio of the frequencies.
    kSooner,     // 1 if the candidate's last pause is under the victim's.
    kFileReuse,  // The difference in their files' shares of rereads.
    kFileYouth,  // The logarithm of the ratio of their files' ages.
    kFeatureCount
  };
  // From -7 to 7.
  using Features = std::array<float, kFeatureCount>;

  AdmissionModel();

  // The log-odds that the candidate is read before the victim.
  float LogOdds(const Features& features) const {
    float sum = 0;
#pragma GCC unroll 5
    for (size_t i = 0; i < kFeatureCount; ++i) {
      sum += weights_[i].get() * features[i];
    }
    return sum;
  }

  // Whether Follow may still take a contest in this tick.
  bool HasRoom(Tick now) const { return full_in_.get() != now; }
  // Offers a contest between the keys with these hashes to learn from.
  void Follow(uint64_t candidate, uint64_t victim, const Features& features,
              Tick now) TALUS_EXCLUDES(lock_);

  // Reports a read of any key, hit or miss.
  void Read(uint64_t hash, Tick now) TALUS_EXCLUDES(lock_) {
    if (TALUS_UNLIKELY(IsFollowed(hash))) Conclude(hash, now);
  }

 private:
  // A contest has two sides, numbered 2n for the candidate and 2n+1.
  static constexpr size_t kSides = 2 * kFollowedContests;

  struct Contest {
    Tick start;
    std::array<int8_t, kFeatureCount> features;  // In sixteenths.
  };

  // Never 0, which marks a side that is not in use.
  static uint32_t MarkOf(uint64_t hash) {
    return static_cast<uint32_t>(hash >> 32) | 1;
  }
  size_t SideOf(uint64_t hash) const {
    return side_of_[hash % side_of_.size()].get();
  }
  bool IsFollowed(uint64_t hash) const {
    return marks_[SideOf(hash)].get() == MarkOf(hash);
  }
  // Ends the contest in which this key is followed, and learns from it.
  void Conclude(uint64_t hash, Tick now) TALUS_EXCLUDES(lock_);
  // Whether the contest still awaits an outcome.
  bool IsOpen(size_t contest, Tick now) const TALUS_REQUIRES(lock_);
  // Whether a side of an open contest has this key's place in side_of_.
  bool IsPlaceTaken(uint64_t hash, Tick now) const TALUS_REQUIRES(lock_);

  // All are written under the lock.
  alignas(kCacheLine) std::array<Relaxed<float>, kFeatureCount> weights_;
  // The last tick that took all the contests it may.
  Relaxed<int> full_in_{-1};
  // For each place that a hash can have, the side that was last given it.
  alignas(kCacheLine) std::array<Relaxed<uint16_t>, 2 * kSides> side_of_;
  std::array<Relaxed<uint32_t>, kSides> marks_;

  alignas(kCacheLine) SpinLock lock_;
  Tick tick_ TALUS_GUARDED_BY(lock_) = 0;
  size_t offers_in_tick_ TALUS_GUARDED_BY(lock_) = 0;
  size_t next_contest_ TALUS_GUARDED_BY(lock_) = 0;
  std::array<Contest, kFollowedContests> contests_ TALUS_GUARDED_BY(lock_) = {};
  std::array<uint16_t, kSides> place_of_ TALUS_GUARDED_BY(lock_) = {};
};

}  // namespace talus
