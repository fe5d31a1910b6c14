#include "engine/policy/split_controller.h"

#include <algorithm>
#include <numeric>
#include <utility>

namespace talus {

double Timing::nanos() const {
  const size_t count = std::min(count_, samples_.size());
  const size_t trimmed = count / 8;
  if (trimmed == 0) return 0;
  auto sorted = samples_;
  std::sort(sorted.data(), sorted.data() + count);
  return std::accumulate(&sorted[trimmed], &sorted[count - trimmed], 0.0) /
         static_cast<double>(count - 2 * trimmed);
}

bool SplitController::Departed(uint64_t hash, size_t weight,
                               const Sizes& sizes) {
  const LockGuard guard(mutex_);
  // Misses count from here on, so hits must too.
  if (departures_ == 0) hits_ = count_hits_();
  mean_weight_ += (static_cast<double>(weight) - mean_weight_) /
                  static_cast<double>(std::min(++departures_, kCurveSamples));
  curve_.Fit(sizes.shared + sizes.extra, static_cast<size_t>(mean_weight_));
  if (!dormant_ && Samples(hash)) curve_.Departed(hash, weight);
  const size_t interval = kDeparturesPerProbe / curve_.sampling();
  return probes_ < kTimingSamples / 2 ||
         departures_ % std::max<size_t>(interval, 1) == 0;
}

void SplitController::Entered(uint64_t hash, const Sizes& sizes,
                              uint64_t compressions) {
  const LockGuard guard(mutex_);
  if (departures_ == 0) return;  // Everything has fitted so far.
  if (!dormant_) curve_.Entered(hash, sizes.primary);
  if (++round_samples_ % kRoundSamples == 0) Decide(sizes, compressions);
}

void SplitController::AddTiming(Operation operation, double nanos) {
  const LockGuard guard(mutex_);
  timings_[operation].Add(nanos);
  if (operation == kMiss) hits_since_miss_ = 0;
}

void SplitController::AddProbe(size_t weight, size_t stored, double hit_nanos) {
  constexpr double kKept = 1 - 1.0 / kRatioProbes;
  const LockGuard guard(mutex_);
  probed_weight_ = probed_weight_ * kKept + static_cast<double>(weight);
  probed_stored_ = probed_stored_ * kKept + static_cast<double>(stored);
  if (++probes_ % probes_per_timing_ == 0 &&
      (share() == 0 || timings_[kDecompress].nanos() == 0)) {
    timings_[kDecompress].Add(hit_nanos);
  }
}

bool SplitController::WantsMiss(size_t hits) {
  const LockGuard guard(mutex_);
  hits_since_miss_ += hits;
  // Sorting the samples is too dear for every call.
  if (!adaptive_ || hits_since_miss_ % (8 * hits) != 0) return false;
  const Costs costs = MeasuredCosts();
  const bool due = static_cast<double>(hits_since_miss_) * costs.decompress *
                       kTrialMissShare >
                   costs.miss;
  if (due) hits_since_miss_ = 0;
  return due;
}

SplitController::Costs SplitController::MeasuredCosts() const {
  return {timings_[kMiss].nanos(), timings_[kDecompress].nanos(),
          timings_[kCompress].nanos() * compressed_entries_,
          probed_weight_ / (probed_stored_ + 1)};
}

double SplitController::TimeAt(double share, const Sizes& sizes,
                               const Costs& costs) const {
  const auto shared = static_cast<double>(sizes.shared);
  const auto cached = static_cast<double>(sizes.primary);
  const double primary = shared * (1 - share);
  const double lower = kUsableShare * costs.ratio *
                       (shared * share + static_cast<double>(sizes.extra));
  const double entries = curve_.MissesAt(primary, cached);
  // The sample can be a few percent off on where the misses end.
  const double misses =
      (curve_.MissesAt(primary + lower, cached) +
       curve_.MissesAt(primary + lower * (1 - kReachMargin), cached)) /
      2;
  return misses * costs.miss + (entries - misses) * costs.decompress +
         (lower > 0 ? entries * costs.compress : 0);
}

void SplitController::Choose(const Sizes& sizes, const Costs& costs,
                             double present) {
  // No curve can make up for a miss that costs no more than a compressed hit,
  // or for blocks that do not shrink.
  const bool futile =
      costs.ratio <= 1 || costs.miss <= costs.decompress + costs.compress;
  double best = futile ? 0 : share();
  double least = present * (1 - kMinSplitGain);
  for (int step = 0; !futile && !unsettled_ && step <= kMaxSplitStep; ++step) {
    const double share = static_cast<double>(step) / kSplitSteps;
    const double time = TimeAt(share, sizes, costs);
    if (time >= least) continue;
    least = time;
    best = share;
  }
  // It takes two rounds that agree, so that a burst of slow calls moves
  // nothing.
  const double move = best - share();
  if (move * std::exchange(last_move_, move) > 0) {
    share_.set(best);
    last_move_ = 0;
    unsettled_ = true;
    if (best == 0)
      probes_per_timing_ =
          std::min(probes_per_timing_ * 32, kMaxProbesPerTiming);
  }
  dormant_ = futile && share() == 0;
}

void SplitController::Decide(const Sizes& sizes, uint64_t compressions) {
  const auto sampling = static_cast<double>(curve_.sampling());
  const auto compressed = static_cast<double>(
      compressions - std::exchange(compressions_, compressions));
  if (!unsettled_ && (share() != 0 || sizes.extra != 0)) {
    const double observed =
        std::min(compressed / sampling / kRoundSamples, 1.0);
    compressed_entries_ += (observed - compressed_entries_) * (1 - kRoundsKept);
  }
  unsettled_ = unsettled_ && sizes.moving;
  const uint64_t hits = std::max(count_hits_(), hits_);
  curve_.AddHits(hits - std::exchange(hits_, hits));

  const Costs costs = MeasuredCosts();
  if (costs.miss == 0 || costs.decompress == 0) return;
  const double present = TimeAt(share(), sizes, costs);
  // Over time, each miss is counted in 1 / (1 - kRoundsKept) rounds.
  saved_nanos_ +=
      (TimeAt(0, sizes, costs) - present) * sampling * (1 - kRoundsKept);
  if (adaptive_) Choose(sizes, costs, present);
  if (dormant_) return curve_.Clear();
  curve_.Fade(kRoundsKept);
}

void SplitController::AddStats(CompressedStats* stats) const {
  const LockGuard guard(mutex_);
  stats->share = share();
  stats->ratio = MeasuredCosts().ratio;
  stats->miss_seconds = timings_[kMiss].nanos() * 1e-9;
  stats->decompress_seconds = timings_[kDecompress].nanos() * 1e-9;
  stats->compress_seconds = timings_[kCompress].nanos() * 1e-9;
  stats->saved_seconds = saved_nanos_ * 1e-9;
}

}  // namespace talus
