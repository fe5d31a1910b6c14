#include "engine/cache/lane.h"

#include "engine/index/fence.h"
#include "engine/index/pin_state.h"
#include "engine/index/thread_record.h"

namespace talus {

using pin_state::kEverOpen;
using pin_state::kOpen;
using pin_state::kParked;
using pin_state::kResident;
using pin_state::kSealed;

void Lane::SetIdCeiling(EntryId ceiling) {
  pool_->Free(spare_ids_.data(), spare_count_);
  spare_count_ = 0;
  id_ceiling_ = ceiling;
}

EntryList* Lane::OwnList(const Entry& entry) {
  if (entry.policy.queue < kFirstCacheQueue) return nullptr;
  return entry.policy.queue == cooling_.queue() ? &cooling_ : &cooled_;
}

void Lane::Unlink(EntryId id) {
  Entry& entry = (*pool_)[id];
  TALUS_ASSERT(entry.shape.get().lane == number_);
  if (entry.policy.queue == held_.queue()) {
    held_.Remove(id);
    totals.held.set(held_.size());
  } else if (entry.policy.queue != 0) {
    RemoveLoad(entry);
    if (EntryList* list = OwnList(entry)) {
      list->Remove(id);
    } else {
      policy_->Remove(id);
    }
  }
  entry.policy.next = id;
}

void Lane::Replace(EntryId from, EntryId to) {
  if ((*pool_)[from].policy.queue == held_.queue()) {
    held_.Replace(from, to);
  } else if (EntryList* list = OwnList((*pool_)[from])) {
    list->Replace(from, to);
  } else {
    policy_->Replace(from, to);
  }
}

// Reopens the lane's closed entries that slots hold, and moves them to `held_`.
// With `hold_open` it also moves those that were not closed.
void Lane::Census(bool hold_open) {
  Fence::Heavy();
  ThreadRecord::ForEachPin(*pool_, [&](PinSlot& slot, EntryId id) {
    lock.AssertHeld();
    FoundInSlot(id, &slot, hold_open);
  });
}

void Lane::FoundInSlot(EntryId id, const PinSlot* slot, bool hold_open) {
  Entry& entry = (*pool_)[id];
  // The state first: no entry joins or leaves the lane while it is locked.
  const uint32_t state = entry.state.load();
  const Entry::Shape shape = entry.shape.get();
  if ((state & kResident) == 0 || shape.filled == 0 || shape.lane != number_) {
    return;
  }
  // A slot that names an entry that was never open is about to be dropped.
  if ((state & kOpen) != 0
          ? !hold_open
          : !pin_state::ChangeIfEverOpen(&entry.state, kSealed, kOpen)) {
    return;
  }
  if (entry.policy.queue == held_.queue()) {
    held_.SetSlot(entry, slot);
  } else if (entry.policy.queue != 0 && held_.Reserve()) {
    Unlink(id);
    held_.Add(id, slot);
    totals.held.set(held_.size());
  }
}

bool Lane::IsSeenInSlot(EntryId id) {
  const Entry& entry = (*pool_)[id];
  if ((entry.state.load() & kOpen) == 0) return false;
  if (held_.IsStillHeld(entry)) return true;
  const PinSlot* slot = ThreadRecord::FindHolder(&entry);
  if (slot != nullptr) FoundInSlot(id, slot, /*hold_open=*/true);
  return slot != nullptr;
}

size_t Lane::ReviewHeld(size_t end, size_t count) {
  // Downward, because a removal moves the last member.
  for (end = std::min(end, held_.size()); end > 0 && count > 0; --count) {
    if (held_.IsStillHeld(--end)) continue;
    const EntryId id = held_[end];
    Unlink(id);
    Restore(id);
  }
  return end;
}

void Lane::ReviewNextHeld(size_t count) {
  const bool from_top = review_end_ == 0 || held_.size() <= count;
  review_end_ = ReviewHeld(from_top ? held_.size() : review_end_, count);
}

size_t Lane::UnevictableBytes() const {
  const size_t evictable =
      policy_->weight() + cooling_.weight() + cooled_.weight();
  TALUS_ASSERT(totals.load.get() <= evictable);
  TALUS_ASSERT((totals.load.get() == 0) == (evictable == 0));
  TALUS_ASSERT(evictable <= totals.usage.get());
  return totals.usage.get() - evictable;
}

void Lane::HandOver(Lane* heir, size_t count) {
  for (; count > 0; --count) {
    EntryId id = cooled_.empty() ? cooling_.front() : cooled_.front();
    if (id == kNoEntry && held_.size() != 0) id = held_[held_.size() - 1];
    if (id != kNoEntry) {
      Unlink(id);
    } else {
      id = policy_->Victim(0);
      if (id == kNoEntry) break;
      RemoveLoad((*pool_)[id]);
    }
    Entry& entry = (*pool_)[id];
    pin_state::ChangeIfEverOpen(&entry.state, kSealed, 0);
    Uncount(entry);
    Entry::Shape shape = entry.shape.get();
    shape.lane = heir->number_;
    entry.shape.set(shape);
    heir->Count(entry);
    heir->Restore(id);
  }
  heir->credit += std::exchange(credit, 0);
  heir->unreported_bytes += std::exchange(unreported_bytes, 0);
  heir->unreported_entries += std::exchange(unreported_entries, 0);
}

void Lane::Close(const EntryId* ids, size_t count) {
  bool any_in_slots = false;
  for (size_t i = 0; i < count; ++i) {
    TALUS_ASSERT((*pool_)[ids[i]].shape.get().lane == number_);
    std::atomic<uint32_t>& state = (*pool_)[ids[i]].state;
    if ((state.load() & kEverOpen) != 0) {
      state.fetch_and(~kOpen);
      any_in_slots = true;
    }
  }
  if (any_in_slots) Census(/*hold_open=*/false);
}

bool Lane::Seize(Entry* entry) {
  uint32_t state = entry->state.load(std::memory_order_relaxed);
  TALUS_ASSERT(pin_state::IsValid(state));
  return (state & ~(kEverOpen | kSealed)) == kResident &&
         entry->state.compare_exchange_strong(state, 0);
}

// Takes an entry that has just left its list and, unless it is open, is in no
// slot. One that cannot go is parked or put back.
bool Lane::Evict(EntryId id) {
  Entry& entry = (*pool_)[id];
  RemoveLoad(entry);
  while (!Seize(&entry)) {
    uint32_t state = entry.state.load();
    // Being erased, by a thread that waits for this lane's lock.
    if ((state & kResident) == 0) return false;
    if (pin_state::Refs(state) != 0) {
      entry.policy.next = id;
      if (entry.state.compare_exchange_strong(state,
                                              (state & ~kSealed) | kParked)) {
        return false;
      }
    } else if ((state & kOpen) != 0) {
      Restore(id);
      return false;
    }
  }
  Refund(entry);
  return true;
}

// The longer the wait, the more victims share a census; the shorter, the closer
// eviction keeps to the policy's order.
bool Lane::PipelineIsFull() const {
  constexpr size_t kMaxWaiting = 4096;
  return cooling_.size() + cooled_.size() >= kMaxWaiting ||
         cooling_.weight() + cooled_.weight() > totals.load.get() / 128;
}

EntryId Lane::TakeVictim(size_t incoming) {
  // Drawing more than one victim for each that leaves fills the pipeline
  // gradually, so that a census is rare and no call is long.
  constexpr int kDrawsBesideCooled = 2;
  constexpr int kDrawsBeforeCensus = 8;
  constexpr int kMaxSteps = 128;
  bool exhausted = false;
  bool took_census = false;
  for (int steps = 0, draws = 0; steps < kMaxSteps; ++steps) {
    // Everything that the last census covered was pinned or has been reopened.
    // The next one must succeed, however busy the readers are: its victims are
    // sealed, and it sets aside every entry that a slot holds.
    const bool starved = census_fruitless_ && cooled_.empty();
    const bool enough =
        exhausted ||
        draws >= (cooled_.empty() ? kDrawsBeforeCensus : kDrawsBesideCooled) ||
        (!(cooling_.empty() && cooled_.empty()) && PipelineIsFull());
    EntryId id = kNoEntry;
    if (enough && !cooled_.empty()) {
      id = cooled_.front();
      cooled_.Remove(id);
    } else if (enough && !cooling_.empty()) {
      if (std::exchange(took_census, true)) break;
      Census(/*hold_open=*/starved);
      // Each list keeps its queue number, so no member is touched.
      std::swap(cooling_, cooled_);
      census_fruitless_ = true;
      draws = kDrawsBesideCooled;
      continue;
    } else if (exhausted) {
      break;
    } else if (id = policy_->Victim(incoming); id == kNoEntry) {
      exhausted = true;
      continue;
    } else if (pin_state::ChangeIfEverOpen(&(*pool_)[id].state, kOpen,
                                           starved ? kSealed : 0)) {
      cooling_.PushBack(id);
      ++draws;
      continue;
    }
    if (Evict(id)) {
      census_fruitless_ = false;
      return id;
    }
  }
  return kNoEntry;
}

}  // namespace talus
