#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "engine/policy/admission.h"
#include "engine/policy/policy.h"
#include "engine/policy/recency_list.h"
#include "engine/policy/tiny_lfu_policy.h"

namespace talus {

// W-TinyLFU's lists. New entries pass through the window; the oldest there
// contests the oldest on probation for a place in the main space, and a hit on
// probation earns protection. Hits move nothing: each move is made when the
// entry reaches the front of its list. docs/policy.md describes the whole.
class TinyLfuLane final : public PolicyLane {
 public:
  explicit TinyLfuLane(TinyLfuPolicy* policy);

  void Add(EntryId id, uint64_t hash) override;
  EntryId Victim(size_t incoming) override;
  void Evicted(const Entry& entry, uint64_t hash) override;
  void Restore(EntryId id) override;
  void Remove(EntryId id) override;
  void Replace(EntryId from, EntryId to) override;
  bool AdmitsLarge(uint64_t hash, Priority priority, size_t kind,
                   size_t displaced) override;
  size_t weight() const override { return weight_; }
  void AddStats(PolicyLaneStats* stats) const override;

 private:
  // Values of PolicyFields::queue.
  //
  // PolicyFields::flags holds, for an entry in no list, the queue that it left.
  // In the window it holds the pause between the entry's last stay and this
  // one, in units of kPauseTicks, or 0 if there was none or it was long.
  enum Queue : uint8_t {
    kWindow = 1,
    kProbation,
    kProtected,
    kHigh,    // Priority::kHigh, outside the contest.
    kBottom,  // Priority::kBottom, until it shows reuse.
    kGiant,   // Far larger than the rest, and admitted as such.
  };
  static constexpr int kPauseTicks = 2;

  // How a candidate fared against a victim.
  enum class Result : uint8_t { kWon, kLost, kOutclassed };

  // The state of one search for a victim.
  struct Search {
    size_t incoming;
    Tick now;
    int steps;
  };

  RecencyList& list(uint8_t queue) { return lists_[queue - 1]; }
  const RecencyList& list(uint8_t queue) const { return lists_[queue - 1]; }
  size_t main_weight() const {
    return list(kProbation).weight() + list(kProtected).weight();
  }
  size_t window_target() const {
    return clock_.WindowOf(list(kWindow).weight() + main_weight());
  }

  void Move(EntryId id, Queue to, Tick now);
  Queue FirstQueue(Priority priority, bool seen, Tick now);
  void SpillWindow(size_t added, Tick now);

  EntryId Choose(Search* search);
  EntryId SpecialVictim(Search* search);
  EntryId OrdinaryVictim(Search* search);
  EntryId MainVictim(Search* search);
  bool DisplacesHigh(const Entry& candidate, Tick now);
  Result Contest(const Entry& candidate, const Entry& victim, Tick now) const;
  bool IsGiant(const Entry& entry) const;
  void PrefetchNext(uint8_t queue) const;

  template <typename Visit>
  void SampleFront(Queue queue, size_t bytes, int most, Visit visit) const;

  TinyLfuPolicy* const policy_;
  const EntryPool& pool_;
  const PolicyClock& clock_;
  History& history_;
  FileTable& files_;
  size_t weight_ = 0;
  // The largest recent entry: the window may overshoot by as much.
  size_t slack_ = 0;
  // The weight of reused candidates that an idle kHigh entry is keeping out.
  size_t reuse_pressure_ = 0;
  // When an entry of a priority above kBottom was last added.
  Tick last_above_bottom_;
  Tally tally_;
  std::array<RecencyList, kGiant> lists_;
  std::array<uint64_t, kEntryKinds> admissions_{};
  std::array<uint64_t, kEntryKinds> rejections_{};
};

}  // namespace talus
