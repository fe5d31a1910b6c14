// How many of a cache's misses a larger one would have hit, at every size.
//
// It keeps a sample of the keys that have left the cache, in the order in which
// they left. When one comes back, the bytes that left after it are its stack
// distance (Mattson, Gecsei, Slutz and Traiger, "Evaluation techniques for
// storage hierarchies", 1970): the cache would have needed that much more room.
// It hears of no hit, so for smaller caches it can only extrapolate.

#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "engine/util/relaxed.h"

namespace talus {

// One thread at a time, but for Samples.
class MissCurve {
 public:
  // Whether the key with this hash is one for Departed and Entered.
  bool Samples(uint64_t hash) const { return (hash & mask_.get()) == 0; }
  // How many keys each sampled one stands for.
  size_t sampling() const { return mask_.get() + 1; }

  // Makes the curve reach kMaxReach times `capacity`, for entries of about this
  // weight. A large change in either clears it.
  void Fit(size_t capacity, size_t mean_weight);
  void Clear();

  void Departed(uint64_t hash, size_t weight);
  // Counts a miss in a cache that holds `cached` bytes.
  void Entered(uint64_t hash, size_t cached);
  // Counts hits in the cache, on any keys.
  void AddHits(uint64_t count) {
    hits_ += static_cast<double>(count) / static_cast<double>(sampling());
  }
  // Makes the hits and misses so far count for less.
  void Fade(double kept);

  // The sampled misses that the cache, which now holds `cached` bytes, would
  // have had if it held `bytes`.
  double MissesAt(double bytes, double cached) const;

 private:
  static constexpr size_t kBins = 256;

  // The misses that were seen to need more than this many bytes.
  double RecordedBeyond(double bytes) const;
  // Returns within this distance tell how much the cache's last bytes hit.
  double NearBytes() const;

  Relaxed<uint64_t> mask_;
  double bin_bytes_ = 1;
  // The keys that have left, oldest first: 32 bits of each hash, and its
  // weight.
  std::vector<uint32_t> tags_;
  std::vector<uint32_t> weights_;
  size_t total_weight_ = 0;
  // Misses, by the size at which they would have hit. The last: at none.
  std::array<double, kBins + 1> misses_{};
  double near_misses_ = 0;
  double hits_ = 0;
};

}  // namespace talus
