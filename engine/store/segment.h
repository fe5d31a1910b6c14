// One independently locked part of a store: an index over a log.
//
// Invariants, whenever the lock is free:
//  - The index holds exactly the references of the live entries.
//  - An entry's key and value never change, and a pinned block is never reused
//    or moved. So values are copied in and out without the lock.
//  - A get that has nothing to tell the policy usually takes no lock.
//  - No user code but the hash runs under the lock. Changes are noted in a
//    Call, and reach the listener later.
//  - The lock is held for a turn whose length does not grow with the store. A
//    function that returns whether there is more to do takes one such turn.

#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "engine/index/hash_index.h"
#include "engine/store/call.h"
#include "engine/store/context.h"
#include "engine/store/door.h"
#include "engine/store/log.h"
#include "engine/store/ranking.h"
#include "engine/store/record.h"
#include "engine/store/segment_lock.h"
#include "engine/store/walk_marks.h"
#include "talus/store.h"

namespace talus::store {

// The segments of one level.
using SegmentSet = std::vector<std::unique_ptr<Segment>>;

TALUS_ALWAYS_INLINE Segment& HomeIn(const SegmentSet& set, uint64_t hash) {
  // From bits that the index uses for neither the bucket nor the tag.
  return *set[((hash >> 32) & 0xffffff) * set.size() >> 24];
}

class alignas(kCacheLine) Segment {
 public:
  enum class Progress : uint8_t { kMore, kDone, kNoMemory };

  static constexpr size_t kScannedPerTurn = 256;
  // The most that one call of Scan finds.
  static constexpr size_t kMaxFoundPerTurn =
      kScannedPerTurn + WalkMarks::kMaxOvertaken;

  // Throws std::bad_alloc if the system has no memory.
  Segment(Context* context, size_t level);
  ~Segment();

  // A function that takes a key's hash sets Call::misrouted, and does nothing,
  // if the key is not here and Call::layout is not the store's.

  // Only a caller that asks for `details` is shown remembered failures.
  StoreHandle Find(std::string_view key, uint64_t hash, Access access,
                   Call* call, Details* details);
  bool Get(std::string_view key, uint64_t hash, Call* call, std::string* value);
  StoreCode Put(const Write& write, Call* call);
  // With `current`, as in Condition.
  StoreCode Remove(std::string_view key, uint64_t hash,
                   const StoreHandle* current, Call* call);

  // Brings the tables and the open chunks towards the sizes that they should
  // have. True if there is more to do.
  bool Trim();
  void AddStats(StoreStats* stats, bool listed);
  size_t entries() const { return entries_.get(); }
  size_t weight() const { return weight_.get(); }
  // How far the window is beyond its size, which takes a very large entry.
  size_t window_excess() const { return window_excess_.get(); }

  // In segment_reclaim.cc.

  // Takes a short turn at freeing a block, the cheapest way: expired entries,
  // then dead space, then eviction. Adds any bytes won to `freed`. False if
  // nothing can go.
  bool Reclaim(Call* call, int64_t* freed);
  // Removes some expired entries. False once there are none.
  bool Expire(Call* call);
  bool Admits(std::string_view key, uint64_t hash, int uses, Call* call);

  // In segment_scan.cc: the jobs that go over all entries, a turn at a time.

  // Marks all entries as cleared. Each is removed when it is next met.
  void BeginClear();
  // Removes some cleared entries. False once the cursor has passed them all.
  bool Clear(Cursor* cursor, Call* call);
  // Moves some of the blocks after `*block` out of the memory that the heap is
  // draining, and adds their bytes to `copied`. False after the last block.
  bool Evacuate(Ref* block, size_t* copied, const Call& call);
  // Hands the oldest few entries to their homes among `heirs`. One thread at a
  // time may hand over, since it holds two segments' locks.
  Progress HandOver(const SegmentSet& heirs, Call* call);

  // From Join until Leave, the segment knows which entries a walk has visited.
  // Join throws std::bad_alloc. Either may be repeated.
  void Join(WalkState* walk);
  void Leave(const WalkState* walk);
  // Adds to `found` some unvisited entries that rank at least `least`. False
  // once it has offered them all; the next call begins again.
  bool Scan(const WalkState* walk, uint32_t least, const Call& call,
            std::vector<Candidate>* found);
  // Pins an unvisited entry with this hash, if any, and marks it as visited.
  StoreHandle Claim(WalkState* walk, uint64_t hash, Call* call,
                    Details* details);

 private:
  using Guard = LockGuard<SegmentLock>;

  struct Entry {
    Ref ref = 0;
    Record record;

    explicit operator bool() const { return ref != 0; }
  };

  // The part of the log that can be read without the lock.
  const Slots* slots() const { return &log_; }
  // A lookup would wait in turn for the lock, the bucket, the slot, the entry,
  // the pin count and the value. Asked for like this, they come in two rounds,
  // and mostly before the lock is held.
  TALUS_ALWAYS_INLINE void Anticipate(uint64_t hash, size_t bytes, bool pins) {
    PrefetchForWrite(&lock_);
    Ref ref = 0;
    if (index_.Guess(hash, &ref) && ref != 0)
      slots()->Prefetch(ref, bytes, pins);
  }
  bool GetUnlocked(std::string_view key, uint64_t hash, Ref ref, Time now,
                   Loans::Desk* desk, std::string* value) const;
  // For a key that is not here: whether this is where it belongs.
  bool ConfirmRoute(Call* call) const {
    call->misrouted =
        context_->layout.load(std::memory_order_acquire) != call->layout;
    return !call->misrouted;
  }
  // Comes before each turn of a job that may take many.
  void GiveWay(const Call& call) {
    if (call.bulk) lock_.GiveWay();
  }
  StoreCode PutSmall(const Write& write, Call* call) TALUS_EXCLUDES(lock_);
  StoreCode PutLarge(const Write& write, Call* call) TALUS_EXCLUDES(lock_);

  Entry Lookup(std::string_view key, uint64_t hash, Call* call)
      TALUS_REQUIRES(lock_);
  StoreHandle Pin(const Entry& entry) const TALUS_REQUIRES(lock_) {
    return log_.slot(entry.ref).block->Pin(entry.record);
  }
  void Hit(const Entry& entry) const TALUS_REQUIRES(lock_) {
    const Ranking* const ranking = &ranking_;
    entry.record.ChangeState(
        [ranking](RecordState* state) { ranking->Hit(state); });
    log_.MarkHit(entry.ref, entry.record);
  }
  bool IsCleared(Ref ref) const TALUS_REQUIRES(lock_) {
    return log_.slot(ref).serial <= cleared_;
  }
  bool IsStale(const Entry& entry, Time now) const TALUS_REQUIRES(lock_) {
    return entry.record.expiry() <= now || IsCleared(entry.ref);
  }
  StoreCode Check(const Write& write, size_t cost, const Entry& old,
                  const Call& call) TALUS_REQUIRES(lock_);
  bool GoesInFront(const Write& write, const Entry& old) const {
    return write.arrival.restored && !old && context_->evicts();
  }
  QueueId QueueFor(const Write& write, const Entry& old) const
      TALUS_REQUIRES(lock_);
  Ref PlaceSmall(const Write& write, const Entry& old, Call* call)
      TALUS_REQUIRES(lock_);
  Heat HeatOf(const Write& write, Ref ref, const Entry& old)
      TALUS_REQUIRES(lock_);
  StoreCode Publish(const Write& write, Ref ref, const Entry& old, Call* call)
      TALUS_REQUIRES(lock_);
  void Notify(StoreEvent::Kind kind, const Entry& entry, const Entry& replaced,
              Call* call) TALUS_REQUIRES(lock_);
  void Repoint(uint64_t hash, Ref from, Ref to) TALUS_REQUIRES(lock_);
  void Unindex(uint64_t hash, Ref ref) TALUS_REQUIRES(lock_);
  // These two leave an emptied block for the caller to retire.
  void Drop(const Entry& entry, uint64_t hash, StoreEvent::Kind why, Call* call)
      TALUS_REQUIRES(lock_);
  bool DropIfStale(const Entry& entry, Call* call) TALUS_REQUIRES(lock_);
  void NoteExpiry(Time expiry) TALUS_REQUIRES(lock_);
  void Tidy(Call* call) TALUS_REQUIRES(lock_);
  void CommitCost() TALUS_REQUIRES(lock_);
  bool FitTables(size_t steps) TALUS_REQUIRES(lock_);
  bool TrimLocked() TALUS_REQUIRES(lock_);

  size_t WindowTarget() const TALUS_REQUIRES(lock_);
  bool FiltersAtTheDoor() const;
  void SpillWindow() TALUS_REQUIRES(lock_);
  bool Move(const Entry& entry, Ref to, bool hit) TALUS_REQUIRES(lock_);
  void Evict(const Entry& entry, Fate fate, Call* call) TALUS_REQUIRES(lock_);
  void AnticipateEviction(Ref block, size_t offset) const TALUS_REQUIRES(lock_);
  bool Spares(QueueId id, Ref ref) TALUS_REQUIRES(lock_);
  Entry Coldest(QueueId id, Call* call) TALUS_REQUIRES(lock_);
  bool EvictOne(Call* call) TALUS_REQUIRES(lock_);
  void Contest(const Entry& candidate, const Entry& victim, Call* call)
      TALUS_REQUIRES(lock_);
  Ref ChunkToCompact(Call* call) TALUS_REQUIRES(lock_);
  bool Compact(Call* call) TALUS_REQUIRES(lock_);
  bool SweepExpired(Call* call) TALUS_REQUIRES(lock_);

  bool Hand(const Entry& entry, const SegmentSet& heirs) TALUS_REQUIRES(lock_);
  WalkMarks* MarksOf(const WalkState* walk) const TALUS_REQUIRES(lock_);
  WalkMarks* EnsureMarks(WalkState* walk) TALUS_REQUIRES(lock_);
  uint32_t RankOf(const Entry& entry, const WalkState& walk) const
      TALUS_REQUIRES(lock_);
  // Tells the walks of a live entry that takes the place of the one at `from`,
  // or is a new key if that is 0.
  void TellWalks(Ref from, const Entry& entry, uint64_t hash)
      TALUS_REQUIRES(lock_);

  // A hit that takes the lock writes only this cache line of the segment.
  SegmentLock lock_;
  uint64_t hits_ TALUS_GUARDED_BY(lock_) = 0;
  uint64_t misses_ TALUS_GUARDED_BY(lock_) = 0;
  // The entries of blocks with a serial up to this have been cleared.
  uint64_t cleared_ TALUS_GUARDED_BY(lock_) = 0;

  // The index and the Relaxed fields are written under the lock, and can be
  // read without it.
  alignas(kCacheLine) Context* const context_;
  const size_t level_;
  Relaxed<size_t> typical_size_;
  Log log_ TALUS_GUARDED_BY(lock_);
  HashIndex index_;

  alignas(kCacheLine) Ranking ranking_ TALUS_GUARDED_BY(lock_);
  Relaxed<size_t> entries_;
  Relaxed<size_t> weight_;
  Relaxed<size_t> window_excess_;
  size_t fitted_entries_ TALUS_GUARDED_BY(lock_) = 0;
  // This segment's parts of Context::metadata_bytes and committed_bytes.
  size_t charged_tables_ TALUS_GUARDED_BY(lock_) = 0;
  size_t committed_ TALUS_GUARDED_BY(lock_) = 0;
  // Bytes that contests have won in the main space, and no winner has taken.
  size_t vacated_ TALUS_GUARDED_BY(lock_) = 0;
  // The last new entry skipped the window, which therefore needs no room.
  bool window_unused_ TALUS_GUARDED_BY(lock_) = false;
  Door door_ TALUS_GUARDED_BY(lock_);

  std::vector<std::unique_ptr<WalkMarks>> walks_ TALUS_GUARDED_BY(lock_);

  // No entry expires before next_expiry_. A sweep renews it from sweep_expiry_,
  // the earliest of the blocks it has passed and the entries written since.
  Time next_expiry_ TALUS_GUARDED_BY(lock_) = kNever;
  Time sweep_expiry_ TALUS_GUARDED_BY(lock_) = kNever;
  Ref swept_ TALUS_GUARDED_BY(lock_) = 0;
  uint64_t retired_at_sweep_ TALUS_GUARDED_BY(lock_) = UINT64_MAX;

  uint64_t events_[5] TALUS_GUARDED_BY(lock_) = {};  // By StoreEvent::Kind.
  uint64_t lost_events_ TALUS_GUARDED_BY(lock_) = 0;
  uint64_t admissions_ TALUS_GUARDED_BY(lock_) = 0;
  uint64_t rejections_ TALUS_GUARDED_BY(lock_) = 0;
  uint64_t moved_bytes_ TALUS_GUARDED_BY(lock_) = 0;
};

}  // namespace talus::store
