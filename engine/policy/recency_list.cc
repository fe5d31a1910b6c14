#include "engine/policy/recency_list.h"

#include <algorithm>

namespace talus {

void RecencyList::Insert(EntryId id, Tick now) {
  if (now != newest_) AdvanceTo(now);
  Entry& entry = (*pool_)[id];
  const auto age =
      static_cast<size_t>(Age(HeatOf(entry).last_access(), newest_));
  entry.policy.mark = static_cast<Tick>(newest_ - age);
  if (age >= kFingers) {
    list_.InsertAfter(last_old_, id);
    last_old_ = id;
    return;
  }
  list_.InsertAfter(LastAtLeast(age), id);
  SetFinger(entry.policy.mark % kFingers, id);
}

void RecencyList::Replace(EntryId from, EntryId to) {
  const Tick mark = (*pool_)[from].policy.mark;
  (*pool_)[to].policy.mark = mark;
  if (fingers_[mark % kFingers] == from) fingers_[mark % kFingers] = to;
  if (last_old_ == from) last_old_ = to;
  list_.Replace(from, to);
}

void RecencyList::AdvanceTo(Tick now) {
  const size_t ticks =
      std::min<size_t>(static_cast<Tick>(now - newest_), kFingers);
  for (size_t i = 1; i <= ticks; ++i) {
    const size_t slot = (newest_ + i) % kFingers;
    if (fingers_[slot] == kNoEntry) continue;
    last_old_ = fingers_[slot];
    ClearFinger(slot);
  }
  newest_ = now;
}

void RecencyList::DropFinger(EntryId id, Tick mark) {
  const EntryId before = list_.Before(id);
  if (id == last_old_) {
    last_old_ = before;
  } else if (before != kNoEntry && before != last_old_ &&
             (*pool_)[before].policy.mark == mark) {
    fingers_[mark % kFingers] = before;
  } else {
    ClearFinger(mark % kFingers);
  }
}

EntryId RecencyList::LastAtLeast(size_t age) const {
  while (age < kFingers) {
    const size_t slot = (newest_ + kFingers - age) % kFingers;
    const uint64_t at_or_below = occupied_[slot / 64] << (63 - slot % 64);
    if (at_or_below == 0) {
      age += slot % 64 + 1;
      continue;
    }
    const auto gap = static_cast<size_t>(63 - FloorLog2(at_or_below));
    return age + gap < kFingers ? fingers_[slot - gap] : last_old_;
  }
  return last_old_;
}

EntryId RecencyList::Requeue(Tick now, int* steps) {
  EntryId oldest = front();
  int oldest_age = -1;
  for (; *steps > 0; --*steps) {
    const EntryId id = front();
    const Entry& entry = (*pool_)[id];
    if (!HitSinceQueued(entry, now)) return id;
    Remove(id);
    Insert(id, now);
    const int age = Age(entry.policy.mark, now);
    if (age > oldest_age) {
      oldest = id;
      oldest_age = age;
    }
  }
  return oldest;
}

}  // namespace talus
