#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "engine/policy/policy.h"
#include "engine/policy/recency_list.h"
#include "engine/policy/tiny_lfu_policy.h"

namespace talus {

// W-TinyLFU's lists. New entries pass through the window; the oldest there
// contests the first on probation for a place in the main space, and a hit on
// probation earns protection. Hits move nothing: each move is made when the
// entry reaches the front of its list. docs/policy.md describes the whole.
class TinyLfuLane final : public PolicyLane {
 public:
  explicit TinyLfuLane(TinyLfuPolicy* policy);

  void Add(EntryId id, uint64_t hash) override;
  EntryId Victim(size_t incoming) override;
  void Prefetch() const override;
  void Evicted(const Entry& entry, uint64_t hash) override;
  void Restore(EntryId id) override;
  void Remove(EntryId id) override;
  void Replace(EntryId from, EntryId to) override;
  bool AdmitsLarge(uint64_t hash, Priority priority, size_t kind,
                   size_t displaced) override;
  size_t weight() const override {
    return list(kWindow).weight() + main_weight();
  }
  void AddStats(BlockCacheStats* stats) const override;

 private:
  // Values of PolicyFields::queue.
  //
  // PolicyFields::flags holds, for an entry in no list, the queue that it left.
  // In the window it holds the pause between the entry's last stay and this
  // one, in units of kPauseTicks, or 0 if there was none or it was long.
  enum Queue : uint8_t { kWindow = 1, kProbation, kProtected };
  static constexpr int kPauseTicks = 2;

  RecencyList& list(uint8_t queue) { return lists_[queue - 1]; }
  const RecencyList& list(uint8_t queue) const { return lists_[queue - 1]; }
  size_t main_weight() const {
    return list(kProbation).weight() + list(kProtected).weight();
  }

  // To the back of a list.
  void Move(EntryId id, Queue to, Tick now);
  // While the main space has room, it takes the window's overflow unopposed.
  void SpillWindow(size_t added, Tick now);
  // The entry to evict, still in its list, or kNoEntry if the lane is empty.
  EntryId Choose(size_t incoming, Tick now);
  // The first entry on probation that was not hit there, unless the first
  // protected one belongs to a deleted file. kNoEntry if the main space is
  // empty.
  EntryId MainVictim(Tick now);
  // Takes a few steps towards a protected list that is within `limit`, and
  // whose front is its least recently used member.
  void Demote(size_t limit, Tick now);
  // Starts to fetch what the next search of this list will read.
  void PrefetchNext(uint8_t queue) const;

  TinyLfuPolicy* const policy_;
  const EntryPool& pool_;
  const PolicyClock& clock_;
  Admission& admission_;
  // The window may overshoot by the size of an entry until as many bytes have
  // followed it, or entries of mixed sizes would reach the main space without a
  // contest.
  size_t slack_ = 0;
  Tally tally_;
  std::array<RecencyList, kProtected> lists_;
  std::array<uint64_t, kEntryKinds> admissions_{};
  std::array<uint64_t, kEntryKinds> rejections_{};
};

}  // namespace talus
