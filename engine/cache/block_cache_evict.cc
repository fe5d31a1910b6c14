// Making room: evicting, and finding out that pins leave none.

#include <algorithm>
#include <array>
#include <limits>

#include "engine/cache/block_cache.h"

namespace talus {

// Raises the locked lane's credit to `weight`, evicting a few of its own
// entries if need be. False if the other lanes have to help.
bool BlockCache::FundFromLane(Lane* lane, size_t weight, size_t incoming,
                              Victims* victims) {
  const size_t ceiling = budget_.Ceiling(weight, strict());
  for (;;) {
    if (lane->credit >= weight && budget_.granted() <= ceiling) return true;
    if (budget_.Exchange(lane->credit, weight, ceiling)) {
      lane->credit = weight;
      return true;
    }
    if (TALUS_UNLIKELY(lane->totals.held.get() != 0)) lane->ReviewNextHeld(2);
    if (victims->count == Victims::kMax ||
        lane->totals.load.get() < low_load_.get()) {
      return false;
    }
    const EntryId id = lane->TakeVictim(incoming);
    if (id == kNoEntry) return false;
    AddVictim(lane, id, Verdict::kEvict, victims);
  }
}

// Takes `weight` from the budget, evicting from the fullest lanes until no more
// than `ceiling` is granted, or else, if pins prevent that, than the capacity.
// The caller holds no lock.
BlockCache::Room BlockCache::FundFromAnyLane(size_t weight, size_t ceiling,
                                             const Lane* destination,
                                             Effort effort) {
  // What it frees is kept from the budget, where other threads would take it.
  size_t freed = 0;
  const auto evict = [&] {
    return EvictUntilFunded(weight, ceiling, destination, effort, &freed);
  };
  for (Backoff backoff;;) {
    Room room = evict();
    if (room == Room::kAllPinned && effort == Effort::kThorough) {
      for (size_t i = 0; i < lane_count(); ++i) Gather(lanes_[i].get(), &freed);
      room = evict();
    } else if (room == Room::kAllPinned && !over_capacity_.get()) {
      // Over the capacity this has been done, and releases evict since.
      GatherQuickly(&freed);
      room = evict();
    }
    if (room == Room::kTaken ||
        budget_.Exchange(
            freed, weight,
            strict() ? budget_.StrictCapacity() : budget_.capacity())) {
      return Room::kTaken;
    }
    if (effort != Effort::kExact ||
        (room == Room::kAllPinned && PinsLeaveNoRoom(weight, &freed))) {
      budget_.Return(freed);
      return room;
    }
    // The room exists: in entries released meanwhile, or in the hands of calls
    // that are about to use it, give it back or lay it aside.
    if (room == Room::kAllPinned) {
      // Another such call may be waiting for this one's part.
      savings_.fetch_add(std::exchange(freed, 0));
      backoff.Wait();
    }
    freed += Withdraw(std::numeric_limits<size_t>::max());
  }
}

// Evicts, adding to `freed`, until that and the budget cover `weight`, and then
// spends both. Each lane is locked only for a short while at a time.
BlockCache::Room BlockCache::EvictUntilFunded(size_t weight, size_t ceiling,
                                              const Lane* destination,
                                              Effort effort, size_t* freed) {
  // A search that finds no victim has still set pinned entries aside, or taken
  // a census for the next search.
  constexpr int kMaxFruitlessSearches = 8;
  int fruitless = 0;
  for (uint64_t exhausted = 0;;) {
    ceiling = std::max(ceiling, budget_.limit());  // The capacity may grow.
    if (budget_.Exchange(*freed, weight, ceiling)) return Room::kTaken;
    Lane* lane = FullestLane(exhausted);
    if (lane == nullptr) return Room::kAllPinned;
    if (fruitless == kMaxFruitlessSearches && effort != Effort::kThorough) {
      return Room::kGaveUp;
    }
    Victims victims;
    {
      const LockGuard<SpinLock> guard(lane->lock);
      while (victims.count < Victims::kMax &&
             budget_.granted() - *freed - lane->credit + weight > ceiling) {
        const EntryId id = lane->TakeVictim(lane == destination ? weight : 0);
        if (id == kNoEntry) break;
        AddVictim(lane, id, Verdict::kEvict, &victims);
      }
      if (lane->totals.load.get() == 0) {
        exhausted |= uint64_t{1} << lane->number();
      } else if (victims.count == 0) {
        ++fruitless;
      }
      Unindex(lane, &victims);
      *freed += std::exchange(lane->credit, 0);
    }
    if (victims.count == 0) continue;
    savings_.fetch_add(*freed);
    Dispose(&victims, Verdict::kEvict);
    *freed = Withdraw(*freed);
  }
}

// Takes up to `most` of the savings.
size_t BlockCache::Withdraw(size_t most) {
  size_t saved = savings_.load();
  while (saved != 0 &&
         !savings_.compare_exchange_weak(saved, SaturatingSub(saved, most))) {
  }
  return std::min(saved, most);
}

// Takes the credit of the lanes that are not locked, and reviews a fixed number
// of held entries.
void BlockCache::GatherQuickly(size_t* freed) {
  size_t reviews = 64;
  const size_t count = lane_count();
  const size_t first = review_lane_.get();
  for (size_t i = first; i < first + count; ++i) {
    Lane& lane = *lanes_[i % count];
    if (!lane.lock.try_lock()) continue;
    const LockGuard<SpinLock> guard(lane.lock, std::adopt_lock);
    *freed += std::exchange(lane.credit, 0);
    if (const size_t due = std::min(reviews, lane.totals.held.get())) {
      lane.ReviewNextHeld(due);
      reviews -= due;
      if (reviews == 0) review_lane_.set((i + 1) % count);
    }
  }
}

// Reviews all of the lane's held entries, and takes its credit. Returns the
// weight of its pinned entries that are out of the order of eviction.
size_t BlockCache::Gather(Lane* lane, size_t* freed) {
  constexpr size_t kBatch = 256;
  for (size_t end = std::numeric_limits<size_t>::max();;) {
    const LockGuard<SpinLock> guard(lane->lock);
    end = lane->ReviewHeld(end, kBatch);
    if (end == 0) {
      *freed += std::exchange(lane->credit, 0);
      return lane->UnevictableBytes();
    }
  }
}

// Whether pinned entries alone keep `weight` from fitting the capacity.
bool BlockCache::PinsLeaveNoRoom(size_t weight, size_t* freed) {
  // The lanes are read one after another, so a reader that moves on can be seen
  // in two of them. Only what a second round finds again counts.
  std::array<size_t, kMaxLanes> pinned;
  pinned.fill(std::numeric_limits<size_t>::max());
  for (int round = 0; round < 2; ++round) {
    size_t needed = weight;
    for (size_t i = 0; i < lane_count(); ++i) {
      pinned[i] = std::min(pinned[i], Gather(lanes_[i].get(), freed));
      needed += pinned[i];
    }
    if (needed <= budget_.capacity()) return false;
  }
  return true;
}

// Null if every lane is empty or has its bit set in `skipped`.
Lane* BlockCache::FullestLane(uint64_t skipped) const {
  Lane* fullest = nullptr;
  size_t most = 0;
  for (size_t i = 0; i < lane_count(); ++i) {
    const size_t load = lanes_[i]->totals.load.get();
    if (load > most && (skipped >> i & 1) == 0) {
      fullest = lanes_[i].get();
      most = load;
    }
  }
  return fullest;
}

// Takes an entry that has been seized, unlinked and refunded.
void BlockCache::AddVictim(Lane* lane, EntryId id, Verdict verdict,
                           Victims* victims) {
  const Entry& entry = entries_[id];
  TALUS_ASSERT(entry.state.load() == 0 && victims->count < Victims::kMax);
  const uint64_t hash = entry.Hash(seed_);
  index_.Prefetch(hash);
  PrefetchForWrite(entry.value);
  if (verdict == Verdict::kEvict) {
    lane->policy().Evicted(entry, hash);
    lane->evictions[entry.kind()] += 1;
  }

  victims->ids[victims->count] = id;
  victims->hashes[victims->count++] = hash;
}

void BlockCache::Unindex(Lane* lane, Victims* victims) {
  for (size_t i = 0; i < victims->count; ++i) {
    const EntryId id = victims->ids[i];
    {
      HashIndex::Writer chain(&index_, victims->hashes[i]);
      if (chain.FindRef(id)) chain.Remove();
    }
    victims->copies[i].CopyFrom(entries_[id]);
    lane->FreeId(id);
  }
}

void BlockCache::Dispose(Victims* victims, Verdict verdict) {
  for (size_t i = 0; i < victims->count; ++i) {
    Entry& copy = victims->copies[i];
    Cause cause = Cause::kErased;
    if (verdict == Verdict::kEvict) {
      cause = policy_->WasHit(copy) ? Cause::kEvictedAfterHit : Cause::kEvicted;
    }
    disposer_->Dispose(HandleOf(&copy), cause);
    EntryKey::Free(copy);
  }
  victims->count = 0;
}

void BlockCache::ShrinkToLimit() {
  FundFromAnyLane(0, budget_.limit(), nullptr);
  UpdateOverCapacity();
}

void BlockCache::UpdateOverCapacity() {
  const bool over = budget_.granted() > budget_.capacity();
  if (over != over_capacity_.get()) over_capacity_.set(over);
}

}  // namespace talus
