#include "engine/cache/lane.h"

namespace talus {

void Lane::SetIdCeiling(EntryId ceiling) {
  pool_->Free(spare_ids_.data(), spare_count_);
  spare_count_ = 0;
  id_ceiling_ = ceiling;
}

void Lane::Unlink(EntryId id) {
  Entry& entry = (*pool_)[id];
  TALUS_ASSERT(entry.shape.get().lane == number_);
  if (entry.policy.queue == held_.queue()) {
    held_.Remove(id);
    totals.held.set(held_.size());
  } else if (entry.policy.queue != 0) {
    RemoveLoad(entry);
    if (EntryList* list = retired_.PartOf(entry)) {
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
  } else if (EntryList* list = retired_.PartOf((*pool_)[from])) {
    list->Replace(from, to);
  } else {
    policy_->Replace(from, to);
  }
}

void Lane::ScanHazards(bool hold_all) {
  Fence::Heavy();
  ThreadRecord::ForEachPin(*pool_, [&](HazardSlot& slot, EntryId id) {
    lock.AssertHeld();
    Hold(id, &slot, hold_all);
  });
}

void Lane::Hold(EntryId id, const HazardSlot* slot, bool hold_all) {
  Entry& entry = (*pool_)[id];
  if (!Owns(id)) return;
  // A slot that names an entry that was never hazard-pinnable pins nothing, and
  // is about to be emptied.
  if (entry.state.IsHazardPinnable() ? !hold_all
                                     : !entry.state.RestoreHazards()) {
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
  if (!entry.state.IsHazardPinnable()) return false;
  if (held_.IsStillHeld(entry)) return true;
  const HazardSlot* slot = ThreadRecord::FindHolder(&entry);
  if (slot != nullptr) Hold(id, slot, /*hold_all=*/true);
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
  const size_t evictable = policy_->weight() + retired_.weight();
  TALUS_ASSERT(totals.load.get() <= evictable);
  TALUS_ASSERT((totals.load.get() == 0) == (evictable == 0));
  TALUS_ASSERT(evictable <= totals.usage.get());
  return totals.usage.get() - evictable;
}

void Lane::HandOver(Lane* heir, size_t count) {
  for (; count > 0; --count) {
    EntryId id = retired_.scanned().front();
    if (id == kNoEntry) id = retired_.unscanned().front();
    if (id == kNoEntry && held_.size() != 0) id = held_[held_.size() - 1];
    if (id != kNoEntry) {
      Unlink(id);
    } else {
      id = policy_->Victim(0);
      if (id == kNoEntry) break;
      RemoveLoad((*pool_)[id]);
    }
    Entry& entry = (*pool_)[id];
    entry.state.Unseal();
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

void Lane::ForbidHazards(const EntryId* ids, size_t count) {
  bool any_in_slots = false;
  for (size_t i = 0; i < count; ++i) {
    TALUS_ASSERT((*pool_)[ids[i]].shape.get().lane == number_);
    any_in_slots |= (*pool_)[ids[i]].state.ForbidHazards(/*seal=*/false);
  }
  if (any_in_slots) ScanHazards(/*hold_all=*/false);
}

void Lane::AddStats(BlockCacheStats* stats) {
  const LockGuard guard(lock);
  policy_->AddStats(stats);
  for (size_t kind = 0; kind < kEntryKinds; ++kind) {
    stats->kinds[kind].inserts += inserts[kind];
    stats->kinds[kind].evictions += evictions[kind];
  }
}

bool Lane::Evict(EntryId id) {
  Entry& entry = (*pool_)[id];
  RemoveLoad(entry);
  while (!entry.state.TryFree()) {
    entry.policy.next = id;
    // If not resident, it is being erased by a thread that waits for this lock.
    if (!entry.state.IsResident() || entry.state.Park()) return false;
    if (entry.state.IsHazardPinnable()) {
      Restore(id);
      return false;
    }
  }
  Refund(entry);
  return true;
}

// The longer the list, the more victims share a hazard scan; the shorter, the
// closer eviction keeps to the policy's order.
bool Lane::RetireListIsFull() const {
  constexpr size_t kMaxRetired = 4096;
  return retired_.size() >= kMaxRetired ||
         retired_.weight() > totals.load.get() / 64;
}

EntryId Lane::TakeVictim(size_t incoming) {
  // Retiring more than one victim for each that leaves fills the retire list
  // gradually, so that a hazard scan is rare and no call is long.
  constexpr int kRetiredPerVictim = 2;
  constexpr int kRetiredBeforeScan = 8;
  constexpr int kMaxSteps = 128;
  const EntryList& ready = retired_.scanned();
  bool exhausted = false;
  bool has_scanned = false;
  for (int steps = 0, retired = 0; steps < kMaxSteps; ++steps) {
    // `starved`: every entry that the last hazard scan covered was pinned or is
    // hazard-pinnable again. The next scan must yield a victim however busy the
    // readers are, so its entries are sealed, and it moves every entry that a
    // hazard slot holds to `held_`.
    const bool starved = scan_fruitless_ && ready.empty();
    const bool enough =
        exhausted ||
        retired >= (ready.empty() ? kRetiredBeforeScan : kRetiredPerVictim) ||
        (retired_.size() != 0 && RetireListIsFull());
    EntryId id = kNoEntry;
    if (enough && !ready.empty()) {
      id = ready.front();
      retired_.PartOf((*pool_)[id])->Remove(id);
    } else if (enough && !retired_.unscanned().empty()) {
      if (std::exchange(has_scanned, true)) break;
      ScanHazards(/*hold_all=*/starved);
      retired_.MarkScanned();
      scan_fruitless_ = true;
      retired = kRetiredPerVictim;
      continue;
    } else if (exhausted) {
      break;
    } else if (id = policy_->Victim(incoming); id == kNoEntry) {
      exhausted = true;
      continue;
    } else if ((*pool_)[id].state.ForbidHazards(/*seal=*/starved)) {
      retired_.Add(id);
      ++retired;
      continue;
    }
    if (Evict(id)) {
      scan_fruitless_ = false;
      return id;
    }
  }
  return kNoEntry;
}

}  // namespace talus
