// Chooses the share of a cache's capacity that holds blocks compressed.
//
// A larger share holds more blocks, so fewer reads miss, but more of them must
// decompress. For each share, the MissCurve gives the number of both, and
// sampled timings give the cost of each. The controller takes the share with
// the least total, if that is clearly less than the present one's. It reads no
// clock.

#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <utility>

#include "engine/policy/miss_curve.h"
#include "engine/policy/parameters.h"
#include "engine/util/compiler.h"
#include "engine/util/mutex.h"
#include "engine/util/relaxed.h"
#include "talus/tier_stats.h"

namespace talus {

// The usual time of an operation, from its latest samples.
class Timing {
 public:
  void Add(double nanos) { samples_[count_++ % samples_.size()] = nanos; }
  // The mean without the highest and lowest eighth, so that a thread that was
  // preempted changes nothing. 0 until there are eight samples.
  double nanos() const;

 private:
  std::array<double, kTimingSamples> samples_{};
  size_t count_ = 0;
};

// Thread-safe.
class SplitController {
 public:
  enum Operation : uint8_t {
    kMiss,        // Getting a block that neither part has.
    kDecompress,  // Getting one from the compressed part.
    kCompress,
    kOperations
  };
  struct Sizes {
    size_t shared = 0;    // The capacity that the two parts divide.
    size_t primary = 0;   // What the uncompressed part holds now.
    size_t extra = 0;     // Further capacity for compressed blocks alone.
    bool moving = false;  // The parts are still far from their share.
  };

  // With a `fixed` share it only measures. Once in a round it calls
  // `count_hits` for all the hits so far in the uncompressed part.
  SplitController(std::optional<double> fixed,
                  std::function<uint64_t()> count_hits)
      : adaptive_(!fixed),
        count_hits_(std::move(count_hits)),
        share_(fixed.value_or(0)) {}

  double share() const { return share_.get(); }

  // Whether the key with this hash is one for Departed and Entered.
  bool Samples(uint64_t hash) const { return curve_.Samples(hash); }
  // A block has left the uncompressed part. True if the caller should try
  // compressing it and the next, and tell AddProbe of the second.
  bool Departed(uint64_t hash, size_t weight, const Sizes& sizes);
  // A block has entered it, from the compressed part or from below.
  // `compressions` counts all so far. This may change the share.
  void Entered(uint64_t hash, const Sizes& sizes, uint64_t compressions);

  void AddTiming(Operation operation, double nanos);
  // A block of this weight would take `stored` bytes in the compressed part,
  // and a hit on it perhaps this long.
  void AddProbe(size_t weight, size_t stored, double hit_nanos);
  // Whether to let a lookup miss although the compressed part has its block.
  // Where nothing misses, that is the only way to notice that misses have
  // become cheap. `hits` is the number of such lookups that this one stands
  // for.
  bool WantsMiss(size_t hits);

  // Sets the share, the measurements and the time saved.
  void AddStats(CompressedStats* stats) const;

 private:
  // In nanoseconds, and the bytes of blocks that one compressed byte holds.
  struct Costs {
    double miss;
    double decompress;
    double compress;  // For each block that enters the uncompressed part.
    double ratio;
  };

  Costs MeasuredCosts() const TALUS_REQUIRES(mutex_);
  // The time that the curve's misses would have taken with this share.
  double TimeAt(double share, const Sizes& sizes, const Costs& costs) const
      TALUS_REQUIRES(mutex_);
  // Moves the share if another would take clearly less than `present`.
  void Choose(const Sizes& sizes, const Costs& costs, double present)
      TALUS_REQUIRES(mutex_);
  // Ends a round of kRoundSamples.
  void Decide(const Sizes& sizes, uint64_t compressions) TALUS_REQUIRES(mutex_);

  const bool adaptive_;
  const std::function<uint64_t()> count_hits_;
  Relaxed<double> share_;
  MissCurve curve_;  // The mutex guards all but Samples.

  alignas(kCacheLine) mutable Mutex mutex_;
  std::array<Timing, kOperations> timings_ TALUS_GUARDED_BY(mutex_);
  // Nothing is compressed and it could not pay, so the curve is left empty.
  bool dormant_ TALUS_GUARDED_BY(mutex_) = false;
  // The change of share that the last round called for, and that was not made.
  double last_move_ TALUS_GUARDED_BY(mutex_) = 0;
  // The last change is still being carried out, so its costs are not yet known.
  bool unsettled_ TALUS_GUARDED_BY(mutex_) = false;
  // One probe in this many stands in for real hits while there are none. It
  // rises whenever compression stops, so that a probe that flatters it does not
  // start it again and again.
  size_t probes_per_timing_ TALUS_GUARDED_BY(mutex_) = 1;
  size_t round_samples_ TALUS_GUARDED_BY(mutex_) = 0;
  size_t departures_ TALUS_GUARDED_BY(mutex_) = 0;
  double mean_weight_ TALUS_GUARDED_BY(mutex_) = 0;
  // Fading sums over the probes.
  double probed_weight_ TALUS_GUARDED_BY(mutex_) = 0;
  double probed_stored_ TALUS_GUARDED_BY(mutex_) = 0;
  size_t probes_ TALUS_GUARDED_BY(mutex_) = 0;
  // Of the blocks that enter the uncompressed part, the share that costs a
  // compression, and the count at the end of the last round.
  double compressed_entries_ TALUS_GUARDED_BY(mutex_) = kFirstCompressedEntries;
  uint64_t compressions_ TALUS_GUARDED_BY(mutex_) = 0;
  uint64_t hits_ TALUS_GUARDED_BY(mutex_) = 0;  // At the end of the last round.
  size_t hits_since_miss_ TALUS_GUARDED_BY(mutex_) = 0;
  double saved_nanos_ TALUS_GUARDED_BY(mutex_) = 0;
};

}  // namespace talus
