// Inserting.

#include <algorithm>
#include <limits>

#include "engine/cache/block_cache.h"
#include "engine/cache/housekeeper.h"
#include "engine/estimate/estimator.h"
#include "engine/index/pin_state.h"
#include "engine/policy/parameters.h"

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
  TALUS_ASSERT(item.kind < kEntryKinds);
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
  if (TALUS_LIKELY(weight <= budget_.capacity() / kLargeEntryPart) ||
      item.placeholder) {
    return true;
  }
  if (weight > budget_.capacity()) return false;
  const size_t displaced =
      SaturatingSub(budget_.granted() + weight, budget_.limit());
  if (displaced == 0 || weight / kLargeEntryRatio <= usage() / (entries() + 1))
    return true;
  Lane* lane = FullestLane(0);
  if (lane == nullptr) return true;
  const LockGuard<SpinLock> guard(lane->lock);
  return lane->policy().AdmitsLarge(key.hash(), item.priority, item.kind,
                                    displaced / active_lanes());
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

  Lane* lane = nullptr;
  if (const size_t number = thread.lane.get();
      TALUS_LIKELY(thread.turn_left.get() > 0 && number < active_lanes())) {
    lane = lanes_[number].get();
  } else {
    // An entry that was pinned when its lane retired rejoins that lane.
    if (TALUS_UNLIKELY(active_lanes() < lane_count())) MergeSomeRetired();
    lane = NextLane(&thread);
  }
  Backoff backoff;
  for (size_t tries = 1; !lane->lock.try_lock(); ++tries) {
    if (tries >= active_lanes()) backoff.Wait();
    lane = NextLane(&thread);
  }
  thread.turn_left -= static_cast<int64_t>(cost);
  shape.lane = lane->number();
  shape.guest = stay == Stay::kGuest;

  Victims victims;
  if (stay != Stay::kGuest &&
      !FundFromLane(lane, cost, listed ? cost : 0, &victims)) {
    Unindex(lane, &victims);
    budget_.Return(std::exchange(lane->credit, 0));
    lane->lock.unlock();
    Dispose(&victims, Verdict::kEvict);
    const Room room = FundFromAnyLane(
        cost, budget_.Ceiling(cost, strict()), listed ? lane : nullptr,
        strict() && !may_overshoot ? Effort::kExact : Effort::kBounded);
    if (room != Room::kTaken) {
      if (!may_overshoot) return Outcome::kFull;
      budget_.Exchange(0, cost, kNoCeiling);
    }
    // After giving up there is still something to evict, so releases need not.
    if (room != Room::kGaveUp) UpdateOverCapacity();
    lane->lock.lock();
    lane->credit += cost;
  }

  Outcome outcome = Outcome::kNoMemory;
  EntryId displaced = kNoEntry;
  if (const EntryId id = lane->NewId(); TALUS_LIKELY(id != kNoEntry)) {
    Entry& entry = entries_[id];
    draft->shape.set(shape);
    entry.CopyFrom(*draft);
    entry.policy.next = id;
    if (listed) lane->Add(id, key.hash());
    uint32_t state = handle != nullptr ? 1 : 0;
    if (stay == Stay::kStandalone) {
      entry.state.store(state, std::memory_order_relaxed);
      outcome = Outcome::kInserted;
    } else {
      state |= pin_state::kResident | (listed ? 0 : pin_state::kParked);
      outcome = Publish(key, id, state, &displaced);
    }
    if (TALUS_LIKELY(outcome != Outcome::kNoMemory)) {
      lane->Count(entry);
      TALUS_ASSERT(lane->credit >= cost);
      lane->credit -= cost;
      if (stay == Stay::kGuest) budget_.AddGuest(shape.weight);
      lane->unreported_bytes += cost;
      lane->inserts[shape.kind] += 1;
      if (listed) thread.Repeats(id);
      if (handle != nullptr) {
        thread.pinned += static_cast<int64_t>(shape.weight);
        *handle = HandleOf(&entry);
      }
    } else {
      lane->Unlink(id);
      lane->FreeId(id);
    }
  }
  // Last, so that the victims' chains have had time to arrive from memory.
  Unindex(lane, &victims);
  if (lane->credit > turn_bytes_.get() / 4) {
    budget_.Return(std::exchange(lane->credit, 0));
  }
  const Housekeeper::Report report = housekeeper_->TakeReport(lane);
  lane->lock.unlock();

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
  TALUS_ASSERT(entries_[id].state.load() == 0 && pin_state::IsValid(state));
  // Release: a reader that sees this state must also see the entry's fields.
  entries_[id].state.store(state, std::memory_order_release);
  if (old == kNoEntry) return Outcome::kInserted;
  chain.Replace(id);
  if (!Claim(&entries_[old])) return Outcome::kInserted;
  *displaced = old;
  return Outcome::kReplaced;
}

// Starts the thread's turn at its next lane.
Lane* BlockCache::NextLane(ThreadState* thread) const {
  const size_t number = (thread->lane.get() + 1) % active_lanes();
  thread->lane.set(static_cast<uint32_t>(number));
  thread->turn_left.set(static_cast<int64_t>(turn_bytes_.get()));
  return lanes_[number].get();
}

}  // namespace talus
