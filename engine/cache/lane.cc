#include "engine/cache/lane.h"

#include "engine/index/fence.h"
#include "engine/index/pin_state.h"
#include "engine/index/thread_record.h"

namespace talus {

using pin_state::kEverOpen;
using pin_state::kOpen;
using pin_state::kParked;
using pin_state::kResident;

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
  if (entry.policy.queue != 0) {
    totals.load -= LoadOf(entry);
    if (EntryList* list = OwnList(entry)) {
      list->Remove(id);
    } else {
      policy_->Remove(id);
    }
  }
  entry.policy.next = id;
}

void Lane::Replace(EntryId from, EntryId to) {
  if (EntryList* list = OwnList((*pool_)[from])) {
    list->Replace(from, to);
  } else {
    policy_->Replace(from, to);
  }
}

void Lane::Census() {
  Fence::Heavy();
  ThreadRecord::ForEachPin(*pool_, [this](PinSlot&, EntryId id) {
    // A slot that names an entry that was never open is about to be dropped.
    pin_state::Open(&(*pool_)[id].state, kResident | kEverOpen);
  });
}

void Lane::Close(const EntryId* ids, size_t count) {
  bool any_in_slots = false;
  for (size_t i = 0; i < count; ++i) {
    std::atomic<uint32_t>& state = (*pool_)[ids[i]].state;
    if ((state.load() & kEverOpen) != 0) {
      state.fetch_and(~kOpen);
      any_in_slots = true;
    }
  }
  if (any_in_slots) Census();
}

bool Lane::Seize(Entry* entry) {
  uint32_t state = entry->state.load(std::memory_order_relaxed);
  return (state & ~kEverOpen) == kResident &&
         entry->state.compare_exchange_strong(state, 0);
}

// Takes an entry that has just left its list and, unless it is open, is in no
// slot. One that cannot go is parked or put back.
bool Lane::Evict(EntryId id) {
  Entry& entry = (*pool_)[id];
  totals.load -= LoadOf(entry);
  while (!Seize(&entry)) {
    uint32_t state = entry.state.load();
    // Being erased, by a thread that waits for this lane's lock.
    if ((state & kResident) == 0) return false;
    if (pin_state::Refs(state) != 0) {
      entry.policy.next = id;
      if (entry.state.compare_exchange_strong(state, state | kParked)) {
        return false;
      }
    } else if ((state & kOpen) != 0) {
      Restore(id);
      return false;
    }
  }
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
  // Reopened entries wait here, out of the policy's reach, so that every round
  // brings the search closer to its end.
  EntryList held(pool_, kFirstCacheQueue);
  EntryId victim = kNoEntry;
  bool exhausted = false;
  for (int draws = 0; victim == kNoEntry;) {
    const bool enough =
        exhausted ||
        draws >= (cooled_.empty() ? kDrawsBeforeCensus : kDrawsBesideCooled) ||
        (!(cooling_.empty() && cooled_.empty()) && PipelineIsFull());
    if (enough && !cooled_.empty()) {
      const EntryId id = cooled_.front();
      cooled_.Remove(id);
      if (((*pool_)[id].state.load() & kOpen) != 0) {
        held.PushBack(id);
      } else if (Evict(id)) {
        victim = id;
      }
    } else if (enough && !cooling_.empty()) {
      Census();
      // Each list keeps its queue number, so no member is touched.
      std::swap(cooling_, cooled_);
      draws = kDrawsBesideCooled;
    } else if (exhausted) {
      break;
    } else if (const EntryId id = policy_->Victim(incoming); id == kNoEntry) {
      exhausted = true;
    } else if (std::atomic<uint32_t>& state = (*pool_)[id].state;
               (state.load() & kEverOpen) != 0) {
      state.fetch_and(~kOpen);
      cooling_.PushBack(id);
      ++draws;
    } else if (Evict(id)) {
      victim = id;
    }
  }
  while (!held.empty()) {
    const EntryId id = held.front();
    held.Remove(id);
    policy_->Restore(id);
  }
  if (victim != kNoEntry) Refund((*pool_)[victim]);
  return victim;
}

}  // namespace talus
