#include "engine/cache/evictor.h"

#include <algorithm>
#include <utility>

namespace talus {

void Evictor::UpdateOverCapacity() {
  const bool over = budget_.granted() > budget_.capacity();
  if (over != over_capacity_.get()) over_capacity_.set(over);
}

bool Evictor::FundFromLane(Lane* lane, size_t weight, size_t listed,
                           Victims* victims) {
  const size_t ceiling = budget_.Ceiling(weight);
  for (;;) {
    if (lane->credit >= weight && budget_.granted() <= ceiling) return true;
    if (budget_.Exchange(lane->credit, weight, ceiling)) {
      lane->credit = weight;
      return true;
    }
    if (TALUS_UNLIKELY(lane->totals.held.get() != 0)) lane->ReviewNextHeld(2);
    if (victims->count == Victims::kMax ||
        lane->totals.load.get() < lanes_.low_load()) {
      return false;
    }
    const EntryId id = lane->TakeVictim(listed);
    if (id == kNoEntry) return false;
    AddVictim(id, /*evicted=*/true, victims);
  }
}

Evictor::Room Evictor::FundFromAnyLane(const Request& request) {
  // Freed bytes are held here and not returned to the budget, where other
  // threads would take them.
  size_t freed = 0;
  for (Backoff backoff;;) {
    Room room = EvictUntilFunded(request, &freed);
    if (room == Room::kAllPinned && request.effort == Effort::kThorough) {
      for (const auto& lane : lanes_) Gather(lane.get(), &freed);
      room = EvictUntilFunded(request, &freed);
    } else if (room == Room::kAllPinned && !over_capacity()) {
      // Not needed once the cache is over its capacity: it was done before
      // then, and each release since has evicted its entry.
      GatherQuickly(&freed);
      room = EvictUntilFunded(request, &freed);
    }
    if (room == Room::kTaken ||
        budget_.Exchange(freed, request.weight, budget_.PinnedLimit())) {
      return Room::kTaken;
    }
    if (request.effort != Effort::kExact ||
        (room == Room::kAllPinned && PinsLeaveNoRoom(request.weight, &freed))) {
      budget_.Return(freed);
      return room;
    }
    // The room exists: in entries released meanwhile, or with calls that are
    // about to use it, give it back or add it to `savings_`.
    if (room == Room::kAllPinned) {
      // Another such call may be waiting for this one's part.
      savings_.fetch_add(std::exchange(freed, 0));
      backoff.Wait();
    }
    freed += Withdraw(SIZE_MAX);
  }
}

void Evictor::ShrinkToLimit() {
  FundFromAnyLane({Effort::kThorough, 0, budget_.limit(), nullptr, nullptr});
  UpdateOverCapacity();
}

Evictor::Room Evictor::EvictUntilFunded(const Request& request, size_t* freed) {
  // A search that finds no victim has still set pinned entries aside, or made a
  // hazard scan for the next search.
  constexpr int kMaxFruitlessSearches = 8;
  const size_t weight = request.weight;
  size_t ceiling = request.ceiling;
  int fruitless = 0;
  for (uint64_t exhausted = 0;;) {
    ceiling = std::max(ceiling, budget_.limit());  // The capacity may grow.
    if (budget_.Exchange(*freed, weight, ceiling)) return Room::kTaken;
    Lane* lane = lanes_.Fullest(exhausted);
    if (lane == nullptr) return Room::kAllPinned;
    if (fruitless == kMaxFruitlessSearches &&
        request.effort != Effort::kThorough) {
      return Room::kGaveUp;
    }
    Victims victims(request.incoming);
    LockGuard guard(lane->lock);
    while (victims.count < Victims::kMax &&
           budget_.granted() - *freed - lane->credit + weight > ceiling) {
      const EntryId id =
          lane->TakeVictim(lane == request.destination ? weight : 0);
      if (id == kNoEntry) break;
      AddVictim(id, /*evicted=*/true, &victims);
    }
    if (lane->totals.load.get() == 0) {
      exhausted |= uint64_t{1} << lane->number();
    } else if (victims.count == 0) {
      ++fruitless;
    }
    Unindex(lane, &victims);
    *freed += std::exchange(lane->credit, 0);
    guard.Unlock();
    if (victims.count == 0) continue;
    savings_.fetch_add(*freed);
    Dispose(&victims);
    *freed = Withdraw(*freed);
  }
}

size_t Evictor::Withdraw(size_t most) {
  size_t saved = savings_.load();
  while (saved != 0 &&
         !savings_.compare_exchange_weak(saved, SaturatingSub(saved, most))) {
  }
  return std::min(saved, most);
}

void Evictor::GatherQuickly(size_t* freed) {
  size_t reviews = 64;
  const size_t count = lanes_.size();
  const size_t first = next_reviewed_.get();
  for (size_t i = first; i < first + count; ++i) {
    Lane& lane = lanes_[i % count];
    if (!lane.lock.try_lock()) continue;
    const LockGuard guard(lane.lock, std::adopt_lock);
    *freed += std::exchange(lane.credit, 0);
    if (const size_t due = std::min(reviews, lane.totals.held.get())) {
      lane.ReviewNextHeld(due);
      reviews -= due;
      if (reviews == 0) next_reviewed_.set((i + 1) % count);
    }
  }
}

size_t Evictor::Gather(Lane* lane, size_t* freed) {
  constexpr size_t kBatch = 256;
  for (size_t end = SIZE_MAX;;) {
    const LockGuard guard(lane->lock);
    end = lane->ReviewHeld(end, kBatch);
    if (end == 0) {
      *freed += std::exchange(lane->credit, 0);
      return lane->UnevictableBytes();
    }
  }
}

bool Evictor::PinsLeaveNoRoom(size_t weight, size_t* freed) {
  // The lanes are read one after another, so a reader that moves on can be seen
  // in two of them. Only what a second round finds again counts.
  std::array<size_t, LaneSet::kMaxLanes> pinned;
  pinned.fill(SIZE_MAX);
  for (int round = 0; round < 2; ++round) {
    size_t needed = weight;
    for (size_t i = 0; i < lanes_.size(); ++i) {
      pinned[i] = std::min(pinned[i], Gather(&lanes_[i], freed));
      needed += pinned[i];
    }
    if (needed <= budget_.capacity()) return false;
  }
  return true;
}

void Evictor::AddVictim(EntryId id, bool evicted, Victims* victims) const {
  const Entry& entry = table_.pool[id];
  TALUS_ASSERT(entry.state.IsFree() && victims->count < Victims::kMax);
  const uint64_t hash = entry.Hash(table_.seed);
  table_.index.Prefetch(hash);
  PrefetchForWrite(entry.value);
  if (entry.located()) {
    PrefetchForWrite(heap_.AddressOf(entry.block.get(), entry.block_line()));
  }
  if (evicted) lanes_.policy().Prefetch(hash);
  Victims::Victim& victim = victims->list[victims->count++];
  victim.hash = hash;
  victim.id = id;
  victim.evicted = evicted;
}

void Evictor::Unindex(Lane* lane, Victims* victims) {
  for (size_t i = 0; i < victims->count; ++i) {
    Victims::Victim& victim = victims->list[i];
    const Entry& entry = table_.pool[victim.id];
    table_.Unindex(victim.id, victim.hash);
    if (victim.evicted) {
      lane->policy().Evicted(entry, victim.hash);
      lane->evictions[entry.kind()] += 1;
    }
    victim.copy.emplace().CopyFrom(entry);
    lane->FreeId(victim.id);
  }
}

void Evictor::Dispose(Victims* victims) {
  for (size_t i = 0; i < victims->count; ++i) {
    Entry& copy = *victims->list[i].copy;
    const bool replaced =
        victims->incoming != nullptr && victims->incoming->Equals(copy);
    Dispose(&copy, !victims->list[i].evicted || replaced ? Departure::kErased
                   : HeatOf(copy).was_hit() ? Departure::kEvictedAfterHit
                                            : Departure::kEvicted);
  }
  victims->count = 0;
}

void Evictor::Dispose(Entry* copy, Departure cause) {
  disposer_.Dispose(HandleOf(copy), cause);
  EntryKey::Free(*copy);
}

bool Evictor::BudgetAddsUp() {
  size_t held = lanes_.Sum(&LaneTotals::usage);
  for (const auto& lane : lanes_) {
    const LockGuard guard(lane->lock);
    held += lane->credit;
  }
  return savings_.load() == 0 &&
         held == budget_.granted() + budget_.unadmitted();
}

}  // namespace talus
