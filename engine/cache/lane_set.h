#pragma once

#include <array>
#include <atomic>
#include <memory>

#include "engine/cache/lane.h"
#include "engine/cache/thread_states.h"

namespace talus {

// A cache's lanes, and the policy that they share. Thread-safe.
//
// The first active() lanes take inserts, and their number follows the capacity.
// A lane beyond them is kept, and may own entries until they have been merged
// into the others. Two lanes are locked in the order of their numbers.
class LaneSet {
 public:
  static constexpr size_t kMaxLanes = 64;

  // Throws std::bad_alloc.
  LaneSet(const PolicyOptions& options, EntryPool* pool,
          const PageSource* pages)
      : pool_(pool), policy_(Policy::Create(options, pool, pages)) {}

  Policy& policy() const { return *policy_; }
  size_t size() const { return size_.load(std::memory_order_acquire); }
  size_t active() const { return active_.load(std::memory_order_acquire); }
  const std::unique_ptr<Lane>* begin() const { return lanes_.data(); }
  const std::unique_ptr<Lane>* end() const { return begin() + size(); }
  Lane& operator[](size_t number) const { return *lanes_[number]; }
  // An entry in a list may change lanes until its lane is locked.
  Lane& Of(const Entry& entry) const { return (*this)[entry.shape.get().lane]; }

  size_t Sum(Relaxed<size_t> LaneTotals::*total) const;
  // Null if every lane is empty or has its bit set in `skipped`.
  Lane* Fullest(uint64_t skipped) const;

  // Sets the number of active lanes. One thread at a time. Throws
  // std::bad_alloc only if it leaves no lane at all.
  void Fit(size_t capacity);
  // Moves a few entries from an inactive lane to the emptiest active one. False
  // if there were none.
  bool MergeSome();

  // A thread inserts this many bytes into one lane before it moves on.
  size_t quantum() const { return quantum_.get(); }
  // The lane for the thread's next insert. The caller holds no lock.
  Lane* For(ThreadState* thread) {
    const size_t number = thread->lane.get();
    if (TALUS_LIKELY(thread->quantum_left.get() > 0 && number < active())) {
      return lanes_[number].get();
    }
    // An entry that was pinned when its lane became inactive rejoins that lane.
    if (TALUS_UNLIKELY(active() < size())) MergeSome();
    return Next(thread);
  }
  // Moves the thread on to the next active lane, for a whole quantum.
  Lane* Next(ThreadState* thread) const;

  // A lane with less load than this has fallen behind, and should evict from
  // the others. It is as of the last MeasureLoad.
  size_t low_load() const { return low_load_.get(); }
  void MeasureLoad();

 private:
  EntryPool* const pool_;
  const std::unique_ptr<Policy> policy_;
  std::atomic<size_t> size_{0};
  std::atomic<size_t> active_{0};
  Relaxed<size_t> quantum_;
  Relaxed<size_t> low_load_;
  std::array<std::unique_ptr<Lane>, kMaxLanes> lanes_;
  Relaxed<size_t> next_merged_;  // Counts from the first inactive lane.
};

}  // namespace talus
