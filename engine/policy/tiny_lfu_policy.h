#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>

#include "engine/policy/admission_model.h"
#include "engine/policy/clocked_policy.h"
#include "engine/policy/file_table.h"
#include "engine/policy/history.h"
#include "engine/policy/lru_regret.h"

namespace talus {

// In log-odds: how much more it matters to keep an entry of priority `a` than
// one of priority `b`.
inline float PriorityLead(Priority a, Priority b) {
  return kPriorityWeight *
         static_cast<float>(static_cast<int>(b) - static_cast<int>(a));
}

// The part of W-TinyLFU that its lanes share: all that is known of the
// workload.
class TinyLfuPolicy final : public ClockedPolicy {
 public:
  TinyLfuPolicy(const PolicyOptions& options, const EntryPool* entries,
                const PageSource* pages);

  std::unique_ptr<PolicyLane> NewLane() override;
  bool Touch(Entry* entry, bool repeat) override;
  void Prefetch(uint64_t hash) const override { history_.Prefetch(hash); }
  void Foresee(uint64_t hash, int worth) override {
    history_.Raise(hash, FrequencyOf(worth), clock().now());
  }
  bool Fit(size_t capacity, size_t entries, size_t lanes) override;
  size_t resident_bytes() const override;

  // Hears of a miss on this entry's key, and returns what is known of the key.
  History::Record Missed(const Entry& entry, uint64_t hash, Tick now);

  // Whether the candidate takes the victim's place. `pause` is the time between
  // the candidate's last stay in the cache and this one, or Standing::kNever.
  bool Contest(const Entry& candidate, int pause, const Entry& victim,
               Tick now);

  // The window's share of a lane, and the protected share of the rest. A policy
  // that falls behind LRU first gives up protection, which leaves a segmented
  // LRU once the model admits freely, and then grows the window, which leaves
  // LRU.
  double window_share() const { return window_share_.get(); }
  double protected_share() const { return protected_share_.get(); }

  uint64_t hash_seed() const { return hash_seed_; }
  History& history() { return history_; }
  const FileTable& files() const { return files_; }

 private:
  void OnAdvance() override;

  const uint64_t hash_seed_;
  const bool adaptive_;
  FileTable files_;
  History history_;
  AdmissionModel model_;
  LruRegret regret_;
  alignas(kCacheLine) Relaxed<double> window_share_;
  Relaxed<double> protected_share_;
};

}  // namespace talus
