// Walks over the pool of entries, in the order of their ids.

#include <algorithm>

#include "engine/cache/block_cache.h"
#include "engine/cache/housekeeper.h"
#include "engine/index/pin_state.h"

namespace talus {

using pin_state::kResident;

void BlockCache::ForEach(const std::function<void(const Entry&)>& visit) {
  // Tidies up also if `visit` throws.
  struct Scan {
    explicit Scan(BlockCache* owner) : cache(owner) { ++cache->scans_; }
    Scan(const Scan&) = delete;
    Scan& operator=(const Scan&) = delete;
    ~Scan() {
      Drop();
      --cache->scans_;
    }
    void Drop() {
      if (entry != nullptr) cache->Unref(std::exchange(entry, nullptr), pin);
    }
    BlockCache* cache;
    Entry* entry = nullptr;
    uint32_t pin = 0;
  } scan(this);
  // No entry moves from now on; this waits for any that is moving.
  for (size_t i = 0; i < lane_count(); ++i) {
    const LockGuard guard(lanes_[i]->lock);
  }

  ThreadState& thread = threads_.Mine();
  for (EntryId id = entries_.FirstFrom(1), end = entries_.limit(); id < end;
       id = entries_.After(id)) {
    Entry& entry = entries_[id];
    // Of two scans at one entry, the second takes an ordinary reference.
    for (const uint32_t pin : {1 + pin_state::kScanned, uint32_t{1}}) {
      if (!TryRef(&entry, pin, &thread)) continue;
      scan.entry = &entry;
      scan.pin = pin;
      visit(entry);
      scan.Drop();
      break;
    }
  }
}

void BlockCache::EraseUnpinned() {
  Sweep(1, entries_.limit(),
        [](EntryId, const Entry&) { return Verdict::kErase; });
  UpdateOverCapacity();
  housekeeper_->Settle();
}

// The judge sees the entry unpinned, so it may read only its atomic fields, and
// its verdict may fall on a later occupant of the id.
void BlockCache::Sweep(EntryId begin, EntryId end, const Judge& judge) {
  std::array<Sentence, kSweepBatch> sentences;
  for (EntryId id = entries_.FirstFrom(begin); id < end;) {
    size_t count = 0;
    uint64_t lanes = 0;
    for (; id < end && count < sentences.size(); id = entries_.After(id)) {
      const Entry& entry = entries_[id];
      const uint32_t state = entry.state.load(std::memory_order_acquire);
      if ((state & kResident) == 0 || pin_state::Refs(state) != 0) continue;
      const Verdict verdict = judge(id, entry);
      if (verdict == Verdict::kKeep) continue;
      sentences[count++] = {id, verdict};
      lanes |= uint64_t{1} << entry.shape.get().lane;
    }
    for (; lanes != 0; lanes &= lanes - 1) {
      const size_t number = __builtin_ctzll(lanes);
      if (number < lane_count()) {
        SweepLane(lanes_[number].get(), sentences.data(), count);
      }
    }
  }
}

// Carries out the sentences that concern this lane's entries.
void BlockCache::SweepLane(Lane* lane, const Sentence* sentences,
                           size_t count) {
  TALUS_ASSERT(count <= kSweepBatch);
  std::array<EntryId, kSweepBatch> ids;
  std::array<Verdict, kSweepBatch> verdicts;
  size_t mine = 0;
  LockGuard guard(lane->lock);
  for (size_t i = 0; i < count; ++i) {
    const Entry& entry = entries_[sentences[i].id];
    if ((entry.state.load() & kResident) == 0) continue;
    const Entry::Shape shape = entry.shape.get();
    if (shape.filled != 0 && shape.lane == lane->number()) {
      ids[mine] = sentences[i].id;
      verdicts[mine++] = sentences[i].verdict;
    }
  }
  // One census serves them all, so all are seized before the lock is let go.
  lane->Close(ids.data(), mine);
  size_t seized = 0;
  for (size_t i = 0; i < mine; ++i) {
    if (verdicts[i] == Verdict::kMoveDown) {
      if (scans_.load() == 0) MoveDown(lane, ids[i]);
    } else if (Lane::Seize(&entries_[ids[i]])) {
      lane->Unlink(ids[i]);
      lane->Refund(entries_[ids[i]]);
      ids[seized] = ids[i];
      verdicts[seized++] = verdicts[i];
    }
  }

  budget_.Return(std::exchange(lane->credit, 0));

  Victims victims;
  for (size_t i = 0; i < seized; ++i) {
    AddVictim(lane, ids[i], verdicts[i], &victims);
    if (victims.count == Victims::kMax || i + 1 == seized ||
        verdicts[i + 1] != verdicts[i]) {
      Unindex(lane, &victims);

      guard.Unlock();
      Dispose(&victims, verdicts[i]);
      guard.Lock();
    }
  }
}

// Moves a closed entry to a lower id, if there is one and nothing pins it.
void BlockCache::MoveDown(Lane* lane, EntryId id) {
  EntryId lower = kNoEntry;
  if (entries_.Allocate(&lower, 1) == 0) return;
  EntryId unused = lower;
  Entry& entry = entries_[id];
  // The lane's lock keeps the key alive even if the entry has been claimed.
  HashIndex::Writer chain(&index_, entry.Hash(seed_));
  if (lower < id && chain.FindRef(id) && Lane::Seize(&entry)) {
    entries_[lower].CopyFrom(entry);
    lane->Replace(id, lower);
    entries_[lower].state.store(kResident, std::memory_order_release);
    chain.Replace(lower);
    unused = id;
  }
  entries_.Free(&unused, 1);
}

}  // namespace talus
