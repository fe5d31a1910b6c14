#include "engine/cache/inserter.h"

#include <algorithm>
#include <utility>

namespace talus {

bool Inserter::Draft(const EntryKey& key, const CacheItem& item, size_t weight,
                     Entry* draft) {
  TALUS_ASSERT(item.kind < kEntryKinds);
  Entry::Shape shape{};
  shape.weight = std::min<size_t>(weight, Entry::kMaxWeight);
  shape.kind = item.kind;
  shape.priority = static_cast<uint64_t>(item.priority);
  shape.placeholder = item.placeholder;
  shape.has_copy = item.has_copy;
  draft->value = item.value;
  draft->helper_word = reinterpret_cast<uintptr_t>(item.helper);
  draft->policy = {};
  const bool drafted =
      std::max(item.charge, weight) <= Entry::kMaxWeight && key.CopyTo(draft);
  shape.key_code = drafted ? key.size_code() : Entry::KeyCode(0);
  draft->shape.set(shape);
  return drafted;
}

bool Inserter::Admits(const EntryKey& key, const Entry& draft) {
  const Budget& budget = evictor_.budget();
  const size_t weight = draft.weight();
  if (TALUS_LIKELY(weight <= budget.capacity() / kLargeEntryPart) ||
      draft.placeholder()) {
    return true;
  }
  if (weight > budget.capacity()) return false;
  const size_t displaced =
      SaturatingSub(budget.granted() + weight, budget.limit());
  const size_t mean =
      lanes_.Sum(&LaneTotals::usage) / (lanes_.Sum(&LaneTotals::entries) + 1);
  Lane* lane = lanes_.Fullest(0);
  if (displaced == 0 || weight / kLargeEntryRatio <= mean || lane == nullptr) {
    return true;
  }
  const LockGuard guard(lane->lock);
  return lane->policy().AdmitsLarge(key.hash(), draft.priority(), draft.kind(),
                                    displaced / lanes_.active());
}

InsertOutcome Inserter::Insert(const EntryKey& key, Entry* draft, bool charged,
                               PinHandle** handle) {
  const bool pinned = handle != nullptr;
  // An entry without a charge is bookkeeping, and no limit refuses it.
  if (pinned && charged && evictor_.budget().strict()) {
    // Under the strict limit a pinned object needs room, admitted or not.
    return draft->weight() <= evictor_.budget().capacity()
               ? Place(key, draft, Mode::kCached, false, handle)
               : InsertOutcome::kFull;
  }
  if (Admits(key, *draft)) {
    return Place(key, draft, Mode::kCached, pinned, handle);
  }
  return pinned ? Place(key, draft, Mode::kUnadmitted, true, handle)
                : InsertOutcome::kFull;
}

PinHandle* Inserter::CreateStandalone(const EntryKey& key, Entry* draft,
                                      bool allow_uncharged) {
  PinHandle* handle = nullptr;
  const InsertOutcome outcome = Place(key, draft, Mode::kStandalone,
                                      !evictor_.budget().strict(), &handle);
  if (outcome == InsertOutcome::kFull && allow_uncharged) {
    Entry::Shape shape = draft->shape.get();
    shape.weight = 0;
    draft->shape.set(shape);
    draft->block.set(0);
    Place(key, draft, Mode::kStandalone, true, &handle);
  }
  return handle;
}

InsertOutcome Inserter::Place(const EntryKey& key, Entry* draft, Mode mode,
                              bool may_overshoot, PinHandle** handle) {
  using Effort = Evictor::Effort;
  ThreadState& thread = threads_.Mine();
  Budget& budget = evictor_.budget();
  Entry::Shape shape = draft->shape.get();
  const size_t cost = mode == Mode::kUnadmitted ? 0 : shape.weight;
  // Unadmitted entries and placeholders join no list while they are referenced.
  const bool listed =
      mode == Mode::kCached && (shape.placeholder == 0 || handle == nullptr);

  const size_t last_lane = thread.lane.get();
  Lane* lane = lanes_.For(&thread);
  Backoff backoff;
  for (size_t tries = 1; !lane->lock.try_lock(); ++tries) {
    if (tries >= lanes_.active()) backoff.Wait();
    lane = lanes_.Next(&thread);
  }
  if (TALUS_UNLIKELY(lane->number() != last_lane)) lane->Prefetch();
  thread.quantum_left -= static_cast<int64_t>(cost);
  shape.lane = lane->number();
  shape.unadmitted = mode == Mode::kUnadmitted;

  Victims victims(mode == Mode::kStandalone ? nullptr : &key);
  if (mode != Mode::kUnadmitted &&
      !evictor_.FundFromLane(lane, cost, listed ? cost : 0, &victims)) {
    evictor_.Unindex(lane, &victims);
    budget.Return(std::exchange(lane->credit, 0));
    lane->lock.unlock();
    evictor_.Dispose(&victims);
    const Evictor::Room room = evictor_.FundFromAnyLane(
        {budget.strict() && !may_overshoot ? Effort::kExact : Effort::kBounded,
         cost, budget.Ceiling(cost), listed ? lane : nullptr,
         victims.incoming});
    if (room != Evictor::Room::kTaken) {
      if (!may_overshoot) return InsertOutcome::kFull;
      budget.Exchange(0, cost, SIZE_MAX);
    }
    // After giving up there is still something to evict, so releases need not.
    if (room != Evictor::Room::kGaveUp) evictor_.UpdateOverCapacity();
    lane->lock.lock();
    lane->credit += cost;
  }

  InsertOutcome outcome = InsertOutcome::kNoMemory;
  EntryId displaced = kNoEntry;
  if (const EntryId id = lane->NewId(); TALUS_LIKELY(id != kNoEntry)) {
    Entry& entry = table_.pool[id];
    draft->shape.set(shape);
    entry.CopyFrom(*draft);
    entry.policy.next = id;
    if (listed) lane->Add(id, key.hash());
    if (mode == Mode::kStandalone) {
      entry.state.Begin(/*resident=*/false, /*referenced=*/true, false);
      outcome = InsertOutcome::kInserted;
    } else {
      outcome = Publish(key, id, handle != nullptr, !listed, &displaced);
    }
    if (TALUS_LIKELY(outcome != InsertOutcome::kNoMemory)) {
      lane->Count(entry);
      TALUS_ASSERT(lane->credit >= cost);
      lane->credit -= cost;
      if (mode == Mode::kUnadmitted) budget.AddUnadmitted(shape.weight);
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
  evictor_.Unindex(lane, &victims);
  if (lane->credit > lanes_.quantum() / 4) {
    budget.Return(std::exchange(lane->credit, 0));
  }
  const Housekeeper::Report report = housekeeper_.TakeReport(lane);
  lane->lock.unlock();

  evictor_.Dispose(&victims);
  if (displaced != kNoEntry) reclaimer_.FinishErase(displaced);
  housekeeper_.Process(report, /*may_wait=*/true);
  return outcome;
}

InsertOutcome Inserter::Publish(const EntryKey& key, EntryId id,
                                bool referenced, bool parked,
                                EntryId* displaced) {
  HashIndex::Writer chain(&table_.index, key.hash());
  const EntryId old = table_.Find(&chain, key);
  // Room first: once the entry is resident, a stale id can lead to a pin on it.
  if (old == kNoEntry && !chain.Add(id)) return InsertOutcome::kNoMemory;
  table_.pool[id].state.Begin(/*resident=*/true, referenced, parked);
  if (old == kNoEntry) return InsertOutcome::kInserted;
  chain.Replace(id);
  Entry& replaced = table_.pool[old];
  if (!threads_.Mine().CountRef(replaced.state.BeginErase(), replaced)) {
    return InsertOutcome::kInserted;
  }
  *displaced = old;
  return InsertOutcome::kReplaced;
}

}  // namespace talus
