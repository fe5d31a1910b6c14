#include "engine/policy/miss_curve.h"

#include <algorithm>
#include <cmath>
#include <new>
#include <numeric>

#include "engine/policy/parameters.h"
#include "engine/util/compiler.h"

namespace talus {

void MissCurve::Fit(size_t capacity, size_t mean_weight) {
  const size_t keys = capacity / (mean_weight + 1);
  const size_t wanted =
      size_t{1} << FloorLog2(std::max(keys / kCurveSamples, kMinCurveSampling));
  const double bin_bytes =
      static_cast<double>(capacity) * kMaxReach / kBins + 1;
  if (wanted > sampling() || 2 * wanted < sampling() ||
      std::abs(bin_bytes - bin_bytes_) > bin_bytes_ / 4) {
    mask_.set(wanted - 1);
    bin_bytes_ = bin_bytes;
    Clear();
  }
}

void MissCurve::Clear() {
  tags_ = weights_ = {};
  total_weight_ = 0;
  Fade(0);
}

void MissCurve::Departed(uint64_t hash, size_t weight) {
  // The oldest eighth goes at once, so that few calls move the rest.
  if (static_cast<double>(total_weight_ * sampling()) > bin_bytes_ * kBins ||
      tags_.size() >= 4 * kMaxReach * kCurveSamples) {
    const auto old = static_cast<ptrdiff_t>(tags_.size() / 8 + 1);
    total_weight_ -=
        std::accumulate(weights_.begin(), weights_.begin() + old, size_t{0});
    tags_.erase(tags_.begin(), tags_.begin() + old);
    weights_.erase(weights_.begin(), weights_.begin() + old);
  }
  try {
    // One huge entry must not stand for a capacity's worth of its like.
    const double most = bin_bytes_ / static_cast<double>(sampling()) + 1;
    weights_.push_back(static_cast<uint32_t>(
        std::min({static_cast<double>(weight), 8 * most, 0x1p31})));
    tags_.push_back(static_cast<uint32_t>(hash >> 32));
    total_weight_ += weights_.back();
  } catch (const std::bad_alloc&) {
    Clear();
  }
}

void MissCurve::Entered(uint64_t hash, size_t cached) {
  const auto found = std::find(tags_.rbegin(), tags_.rend(),
                               static_cast<uint32_t>(hash >> 32));
  if (found == tags_.rend()) {
    ++misses_[kBins];
    return;
  }
  const ptrdiff_t place = tags_.rend() - found - 1;
  const auto distance = static_cast<double>(
      sampling() *
      std::accumulate(weights_.begin() + place, weights_.end(), size_t{0}));
  total_weight_ -= weights_[place];
  tags_.erase(tags_.begin() + place);
  weights_.erase(weights_.begin() + place);
  const double bin = (static_cast<double>(cached) + distance) / bin_bytes_;
  ++misses_[static_cast<size_t>(std::min<double>(bin, kBins))];
  if (distance <= NearBytes()) ++near_misses_;
}

void MissCurve::Fade(double kept) {
  for (double& count : misses_) count *= kept;
  near_misses_ *= kept;
  hits_ *= kept;
}

double MissCurve::NearBytes() const {
  return bin_bytes_ * kBins / kMaxReach / kNearMissPart;
}

double MissCurve::RecordedBeyond(double bytes) const {
  const double bin = std::min<double>(bytes / bin_bytes_, kBins);
  const auto whole = static_cast<ptrdiff_t>(bin);
  return std::accumulate(misses_.begin() + whole, misses_.end(), 0.0) -
         (bin - static_cast<double>(whole)) * misses_[whole];
}

double MissCurve::MissesAt(double bytes, double cached) const {
  if (bytes < cached) {
    // Take the hits to be a power of the size, which their number and their
    // slope at the present size give. The exponent is 1 for uniform reads, and
    // near 0 under Zipf's law, where each halving loses as many as the last.
    const double slope = near_misses_ / NearBytes() * cached;
    const double hits = std::max(hits_, slope) + 1e-9;
    return RecordedBeyond(cached) +
           hits * (1 - std::pow((bytes + 1) / cached, slope / hits));
  }
  // While few keys have left, a miss on an unknown key may yet be a return.
  // Take returns to go on beyond the oldest key as they come before it.
  const double unknown = misses_[kBins];
  const auto depth = static_cast<double>(total_weight_ * sampling());
  const double slope =
      (RecordedBeyond(cached) - unknown) / std::max(depth, NearBytes());
  return RecordedBeyond(bytes) -
         std::clamp(slope * (bytes - cached - depth), 0.0, unknown);
}

}  // namespace talus
