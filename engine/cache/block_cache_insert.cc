// Inserting, and evicting to make room.

#include <algorithm>
#include <limits>

#include "engine/cache/block_cache.h"
#include "engine/cache/housekeeper.h"
#include "engine/estimate/estimator.h"
#include "engine/index/pin_state.h"

namespace talus {
namespace {

constexpr size_t kNoCeiling = std::numeric_limits<size_t>::max();

// The tag of the block that this thread last handled, if the item may own it.
BlockTag TakeLastBlock(const Heap* heap, const BlockCache::Item& item) {
  ThreadRecord::LastBlock& last = ThreadRecord::Peek()->last_block;
  if (last.heap != heap || item.value == nullptr) return 0;
  const BlockTag tag = std::exchange(last, {}).tag;
  // A charge covers its block but for the header and the rounding.
  return Heap::TaggedBytes(tag) <= item.charge + item.charge / 8 + 64 ? tag : 0;
}

}  // namespace

// Fills in an entry that is not yet in the pool. False if that cannot be done.
bool BlockCache::Describe(const EntryKey& key, const Item& item, size_t weight,
                          Entry* draft) const {
  Entry::Shape shape{};
  shape.weight = std::min<size_t>(weight, Entry::kMaxWeight);
  shape.kind = item.kind;
  shape.priority = static_cast<uint64_t>(item.priority);
  shape.placeholder = item.placeholder;
  shape.has_copy = item.has_copy;
  shape.filled = 1;
  draft->value = item.value;
  draft->helper = item.helper;
  draft->policy = {};
  draft->block.set(TakeLastBlock(heap_.get(), item));
  const bool described =
      std::max(item.charge, weight) <= Entry::kMaxWeight && key.CopyTo(draft);
  shape.key_size = described ? key.size_code() : 0;
  draft->shape.set(shape);
  return described;
}

// An entry of ordinary size always gets a place in the window. One that would
// displace many others must be worth them first.
bool BlockCache::Admits(const EntryKey& key, const Item& item, size_t weight) {
  if (TALUS_LIKELY(weight <= budget_.capacity() / 64) || item.placeholder) {
    return true;
  }
  if (weight > budget_.capacity()) return false;
  const size_t displaced =
      SaturatingSub(budget_.granted() + weight, budget_.limit());
  if (displaced == 0 || weight / 8 <= usage() / (entries() + 1)) return true;
  Lane* lane = FullestLane(0);
  if (lane == nullptr) return true;
  std::lock_guard<SpinLock> guard(lane->lock);
  return lane->policy().AdmitsLarge(key.hash(), item.priority, item.kind,
                                    displaced / lane_count());
}

BlockCache::Outcome BlockCache::Insert(std::string_view key, const Item& item,
                                       Handle** handle) {
  const EntryKey wanted(key, seed_);
  index_.Prefetch(wanted.hash());
  policy_->Prefetch(wanted.hash());
  const size_t weight = item.charge + MetadataCharge(key.size());
  if (TALUS_UNLIKELY(estimator_ != nullptr) && !item.placeholder) {
    estimator_->OnInsert(wanted.hash(), weight, item.priority);
  }
  // An entry without a charge is bookkeeping, and no limit refuses it.
  const bool may_overshoot =
      handle != nullptr && (!strict() || item.charge == 0);
  if (handle != nullptr) *handle = nullptr;

  Entry draft;
  Outcome outcome = Outcome::kFull;
  if (!Describe(wanted, item, weight, &draft)) {
    outcome = Outcome::kNoMemory;
  } else if (handle != nullptr && !may_overshoot) {
    // Under the strict limit a pinned object needs room, welcome or not.
    if (weight <= budget_.capacity()) {
      outcome = Place(wanted, &draft, Stay::kCached, false, handle);
    }
  } else if (Admits(wanted, item, weight)) {
    outcome = Place(wanted, &draft, Stay::kCached, may_overshoot, handle);
  } else if (handle != nullptr) {
    outcome = Place(wanted, &draft, Stay::kGuest, true, handle);
  }
  if (outcome == Outcome::kInserted || outcome == Outcome::kReplaced) {
    return outcome;
  }

  if (handle == nullptr) {
    // As if it had replaced the old entry and been evicted at once.
    Erase(key);
    disposer_->Dispose(HandleOf(&draft), outcome == Outcome::kFull
                                             ? Cause::kEvicted
                                             : Cause::kErased);
    outcome = Outcome::kInserted;
  }
  EntryKey::Free(draft);
  return outcome;
}

BlockCache::Handle* BlockCache::CreateStandalone(std::string_view key,
                                                 const Item& item,
                                                 bool allow_uncharged) {
  const EntryKey wanted(key, seed_);
  Entry draft;
  if (!Describe(wanted, item, item.charge + MetadataCharge(key.size()),
                &draft)) {
    return nullptr;
  }
  Handle* handle = nullptr;
  if (Place(wanted, &draft, Stay::kStandalone, !strict(), &handle) ==
          Outcome::kFull &&
      allow_uncharged) {
    Entry::Shape shape = draft.shape.get();
    shape.weight = 0;
    draft.shape.set(shape);
    draft.block.set(0);
    Place(wanted, &draft, Stay::kStandalone, true, &handle);
  }
  if (handle == nullptr) EntryKey::Free(draft);
  return handle;
}

// Makes room for the draft and copies it into a lane.
BlockCache::Outcome BlockCache::Place(const EntryKey& key, Entry* draft,
                                      Stay stay, bool may_overshoot,
                                      Handle** handle) {
  ThreadState& thread = threads_.Mine();
  Entry::Shape shape = draft->shape.get();
  const size_t cost = stay == Stay::kGuest ? 0 : shape.weight;
  // Guests and pinned placeholders join no list while they are referenced.
  const bool listed =
      stay == Stay::kCached && (shape.placeholder == 0 || handle == nullptr);

  shape.lane = LockNextLane(&thread, cost);
  shape.guest = stay == Stay::kGuest;
  Lane& lane = *lanes_[shape.lane];
  Victims victims;
  if (stay != Stay::kGuest &&
      !FundFromLane(&lane, cost, listed ? cost : 0, &victims)) {
    Unindex(&lane, &victims);
    budget_.Return(std::exchange(lane.credit, 0));
    lane.lock.unlock();
    Dispose(&victims, Verdict::kEvict);
    if (!FundFromAnyLane(cost, budget_.Ceiling(cost, strict()),
                         listed ? &lane : nullptr)) {
      if (!may_overshoot) return Outcome::kFull;
      budget_.Exchange(0, cost, kNoCeiling);
    }
    UpdateOverCapacity();
    lane.lock.lock();
    lane.credit += cost;
  }

  Outcome outcome = Outcome::kNoMemory;
  EntryId displaced = kNoEntry;
  if (const EntryId id = lane.NewId(); TALUS_LIKELY(id != kNoEntry)) {
    Entry& entry = entries_[id];
    draft->shape.set(shape);
    entry.CopyFrom(*draft);
    entry.policy.next = id;
    if (listed) lane.Add(id, key.hash());
    uint32_t state = handle != nullptr ? 1 : 0;
    if (stay == Stay::kStandalone) {
      entry.state.store(state, std::memory_order_relaxed);
      outcome = Outcome::kInserted;
    } else {
      state |= pin_state::kResident | (listed ? 0 : pin_state::kParked);
      outcome = Publish(key, id, state, &displaced);
    }
    if (TALUS_LIKELY(outcome != Outcome::kNoMemory)) {
      lane.Count(entry);
      lane.credit -= cost;
      if (stay == Stay::kGuest) budget_.AddGuest(shape.weight);
      lane.unreported_bytes += cost;
      lane.inserts[shape.kind] += 1;
      if (listed) thread.Repeats(id);
      if (handle != nullptr) {
        thread.pinned += static_cast<int64_t>(shape.weight);
        *handle = HandleOf(&entry);
      }
    } else {
      lane.Unlink(id);
      lane.FreeId(id);
    }
  }
  // Last, so that the victims' chains have had time to arrive from memory.
  Unindex(&lane, &victims);
  if (lane.credit > turn_bytes_.get() / 4) {
    budget_.Return(std::exchange(lane.credit, 0));
  }
  const Housekeeper::Report report = housekeeper_->TakeReport(&lane);
  lane.lock.unlock();

  Dispose(&victims, Verdict::kEvict);
  if (displaced != kNoEntry) Retire(displaced);
  housekeeper_->Hear(report, /*may_wait=*/true);
  return outcome;
}

// Gives the entry its state and puts it in the index. If it takes the place of
// another, the caller must Retire that one.
BlockCache::Outcome BlockCache::Publish(const EntryKey& key, EntryId id,
                                        uint32_t state, EntryId* displaced) {
  HashIndex::Writer chain(&index_, key.hash());
  const EntryId old =
      chain.Find([&](EntryId other) { return key.Equals(entries_[other]); });
  // Room first: once the entry is resident, a stale id can lead to a pin on it.
  if (old == kNoEntry && !chain.Add(id)) return Outcome::kNoMemory;
  // Release: a reader that sees this state must also see the entry's fields.
  entries_[id].state.store(state, std::memory_order_release);
  if (old == kNoEntry) return Outcome::kInserted;
  chain.Replace(id);
  if (!Claim(&entries_[old])) return Outcome::kInserted;
  *displaced = old;
  return Outcome::kReplaced;
}

// Locks the lane that the thread should insert into, and returns its number.
size_t BlockCache::LockNextLane(ThreadState* thread, size_t weight) {
  const size_t count = lane_count();
  size_t number = thread->lane.get();
  if (TALUS_LIKELY(thread->turn_left.get() > 0) &&
      lanes_[number]->lock.try_lock()) {
    thread->turn_left -= static_cast<int64_t>(weight);
    return number;
  }
  Backoff backoff;
  for (size_t tries = 1;; ++tries) {
    number = (number + 1) % count;
    if (lanes_[number]->lock.try_lock()) break;
    if (tries >= count) backoff.Wait();
  }
  thread->lane.set(static_cast<uint32_t>(number));
  thread->turn_left.set(static_cast<int64_t>(turn_bytes_.get() - weight));
  return number;
}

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
bool BlockCache::FundFromAnyLane(size_t weight, size_t ceiling,
                                 const Lane* destination) {
  // What it frees is kept from the budget, where other threads would take it.
  size_t freed = 0;
  uint64_t exhausted = 0;
  for (;;) {
    ceiling = std::max(ceiling, budget_.limit());  // The capacity may grow.
    if (budget_.Exchange(freed, weight, ceiling)) return true;
    Lane* lane = FullestLane(exhausted);
    if (lane == nullptr) {
      for (size_t i = 0; i < lane_count(); ++i) {
        std::lock_guard<SpinLock> guard(lanes_[i]->lock);
        freed += std::exchange(lanes_[i]->credit, 0);
      }
      if (budget_.Exchange(
              freed, weight,
              strict() ? budget_.StrictCapacity() : budget_.capacity())) {
        return true;
      }
      budget_.Return(freed);
      return false;
    }
    Victims victims;
    {
      std::lock_guard<SpinLock> guard(lane->lock);
      while (victims.count < Victims::kMax &&
             budget_.granted() - freed - lane->credit + weight > ceiling) {
        const EntryId id = lane->TakeVictim(lane == destination ? weight : 0);
        if (id == kNoEntry) {
          exhausted |= uint64_t{1} << lane->number();
          break;
        }
        AddVictim(lane, id, Verdict::kEvict, &victims);
      }
      Unindex(lane, &victims);
      freed += std::exchange(lane->credit, 0);
    }
    Dispose(&victims, Verdict::kEvict);
  }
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
