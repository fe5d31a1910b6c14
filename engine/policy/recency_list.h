#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "engine/index/entry.h"
#include "engine/index/entry_list.h"
#include "engine/policy/heat.h"
#include "engine/policy/policy_clock.h"
#include "engine/util/assert.h"

namespace talus {

// Whether the entry was hit in a later tick than it is queued under.
inline bool HitSinceQueued(const Entry& entry, Tick now) {
  return Age(HeatOf(entry).last_access(), now) < Age(entry.policy.mark, now);
}

// Entries in the order of their last access, to within a tick, although hits
// do not move them.
//
// Members are sorted by `mark`, the tick they are queued under. A member that
// was hit since is found out when it reaches the front, and is then queued
// under the tick of that hit, where exact LRU would have it. For each recent
// tick a finger holds the id of its last member, so that this takes constant
// time.
class RecencyList {
 public:
  RecencyList(const EntryPool* pool, uint8_t queue)
      : pool_(pool), list_(pool, queue) {}

  bool empty() const { return list_.empty(); }
  EntryId front() const { return list_.front(); }
  size_t size() const { return list_.size(); }
  size_t weight() const { return list_.weight(); }

  // Starts to fetch what a change at either end will write.
  void Prefetch() const {
    list_.Prefetch();
    PrefetchForWrite(&occupied_.back());
    PrefetchForWrite(&fingers_[newest_ % kFingers]);
  }

  // Queues the entry under the present tick.
  void PushBack(EntryId id, Tick now) {
    if (TALUS_UNLIKELY(now != newest_)) AdvanceTo(now);
    (*pool_)[id].policy.mark = newest_;
    list_.PushBack(id);
    SetFinger(newest_ % kFingers, id);
  }

  // Queues the entry under the tick of its last access.
  void Insert(EntryId id, Tick now);

  void Remove(EntryId id) {
    const Tick mark = (*pool_)[id].policy.mark;
    if (TALUS_UNLIKELY(id == fingers_[mark % kFingers] || id == last_old_)) {
      DropFinger(id, mark);
    }
    list_.Remove(id);
  }

  void Replace(EntryId from, EntryId to);

  // The least recently used member, which stays in the list. Requires one.
  // Each member that it has to move costs one of `*steps`; when they run out
  // it answers with the least recent that it saw.
  EntryId Oldest(Tick now, int* steps) {
    TALUS_ASSERT(!empty());
    const EntryId id = front();
    return HitSinceQueued((*pool_)[id], now) ? Requeue(now, steps) : id;
  }

 private:
  static constexpr size_t kFingers = 256;

  void SetFinger(size_t slot, EntryId id) {
    fingers_[slot] = id;
    occupied_[slot / 64] |= uint64_t{1} << (slot % 64);
  }
  void ClearFinger(size_t slot) {
    fingers_[slot] = kNoEntry;
    occupied_[slot / 64] &= ~(uint64_t{1} << (slot % 64));
  }

  // Makes `now` the newest tick. The members of ticks that the fingers no
  // longer cover come under `last_old_`.
  void AdvanceTo(Tick now);
  // For a member that is about to leave, and that a finger or `last_old_`
  // names: moves that to the member before, or clears a finger whose tick has
  // no other.
  void DropFinger(EntryId id, Tick mark);
  // The last member that is queued at least `age` ticks before the newest, or
  // kNoEntry.
  EntryId LastAtLeast(size_t age) const;
  // The slow path of Oldest: requeues front members that were hit since they
  // were queued, until the front is one that was not or `*steps` runs out.
  EntryId Requeue(Tick now, int* steps);

  const EntryPool* pool_;
  EntryList list_;
  // The fingers cover the kFingers ticks up to this one.
  Tick newest_ = 0;
  // The last member from before those ticks.
  EntryId last_old_ = kNoEntry;
  std::array<uint64_t, kFingers / 64> occupied_{};
  std::array<EntryId, kFingers> fingers_{};
};

}  // namespace talus
