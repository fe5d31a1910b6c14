// One independently locked part of a store: an index over a log.
//
// Invariants, whenever the lock is free:
//  - The index holds exactly the references of the live entries.
//  - An entry's key and value never change, and a pinned block is never reused
//    or moved. So values are copied in and out without the lock.
//  - A get that has nothing to tell the policy takes no lock.
//  - No user code but the hash runs under the lock. Changes are noted in a
//    Call, and reach the listener later.

#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "engine/index/hash_index.h"
#include "engine/store/context.h"
#include "engine/store/door.h"
#include "engine/store/log.h"
#include "engine/store/ranking.h"
#include "engine/store/record.h"
#include "engine/util/spin_lock.h"
#include "talus/store.h"

namespace talus::store {

class Segment;

// What one operation carries from segment to segment.
struct Call {
  struct Event {
    StoreEvent::Kind kind;
    StoreHandle entry;
    StoreHandle replaced;
  };

  Time now = 0;
  // The entry that it wrote, whose block it does not evict.
  const Segment* home = nullptr;
  Ref written = 0;
  size_t written_weight = 0;
  std::vector<Event> events;
};

enum class Access : uint8_t {
  kPeek,
  kTouch,  // Tells the policy.
  kRead,   // Also counts as a hit or a miss.
};

// What a lookup tells beside the key and value.
struct Details {
  Time expiry = kNever;
  bool failure = false;
};

// What must hold for a write to take effect.
struct Condition {
  bool absent = false;
  // The key must still have this very entry. Its pin rules out reuse.
  const StoreHandle* current = nullptr;
  const std::atomic<bool>* unless = nullptr;
};

struct Write {
  Draft draft;
  uint64_t hash = 0;
  size_t size = 0;  // Of the record.
  bool admitted = false;
  Condition condition;
};

struct ScoredKey {
  std::string key;
  uint32_t score = 0;
};

class alignas(kCacheLine) Segment {
 public:
  // Throws std::bad_alloc if the system has no memory.
  explicit Segment(Context* context);

  // Only a caller that asks for `details` is shown remembered failures.
  StoreHandle Find(std::string_view key, uint64_t hash, Access access,
                   Call* call, Details* details);
  bool Get(std::string_view key, uint64_t hash, Call* call, std::string* value);
  StoreCode Put(const Write& write, Call* call);
  // With `current`, as in Condition.
  StoreCode Remove(std::string_view key, uint64_t hash,
                   const StoreHandle* current, Call* call);
  void Clear(Call* call);

  // The keys that score at least `least`.
  void CollectKeys(uint32_t least, std::vector<ScoredKey>* keys);
  void AddStats(StoreStats* stats);
  size_t entries() const { return entries_.get(); }
  size_t weight() const { return weight_.get(); }
  // How far the window is beyond its size, which takes a very large entry.
  size_t window_excess() const { return window_excess_.get(); }

  // The rest is in segment_reclaim.cc.

  // Takes a short turn at freeing a block, the cheapest way: expired entries,
  // then dead space, then eviction. Adds any bytes won to `freed`. False if
  // nothing can go.
  bool Reclaim(Call* call, int64_t* freed);
  // Removes some expired entries. False once there are none.
  bool Expire(Call* call);
  bool Admits(std::string_view key, uint64_t hash, int uses, Call* call);
  // Moves blocks out of the memory that the heap is draining.
  void Evacuate();

 private:
  class Guard {
   public:
    explicit Guard(Segment* segment)
        : lock_(segment->context_->options.unlocked ? nullptr
                                                    : &segment->lock_) {
      if (lock_ != nullptr) lock_->lock();
    }
    Guard(const Guard&) = delete;
    Guard& operator=(const Guard&) = delete;
    ~Guard() {
      if (lock_ != nullptr) lock_->unlock();
    }

   private:
    SpinLock* const lock_;
  };

  struct Entry {
    Ref ref = 0;
    Record record;

    explicit operator bool() const { return ref != 0; }
  };

  void Anticipate(uint64_t hash, size_t bytes, bool pins);
  bool GetUnlocked(std::string_view key, uint64_t hash, Ref ref, Time now,
                   Loans::Desk* desk, std::string* value) const;

  // All below need the lock.
  Entry Lookup(std::string_view key, uint64_t hash, Call* call);
  StoreHandle Pin(const Entry& entry) const {
    return log_.slot(entry.ref).block->Pin(entry.record);
  }
  void Hit(const Entry& entry) const {
    entry.record.ChangeState(
        [this](RecordState* state) { ranking_.Hit(state); });
    log_.MarkHit(entry.ref, entry.record);
  }
  StoreCode Check(const Write& write, size_t cost, const Entry& old) const;
  QueueId QueueFor(const Write& write, const Entry& old) const;
  StoreCode PutSmall(const Write& write, Call* call);
  StoreCode PutLarge(const Write& write, Call* call);
  StoreCode Publish(const Write& write, Ref ref, const Entry& old, Call* call);
  size_t Cost(const Entry& entry) const;
  void Notify(StoreEvent::Kind kind, const Entry& entry, const Entry& replaced,
              Call* call);
  // Leaves an emptied block for the caller to retire.
  void Drop(const Entry& entry, uint64_t hash, StoreEvent::Kind why,
            Call* call);
  void NoteExpiry(Time expiry);
  void Tidy(Call* call);
  void FitTables(size_t steps);

  size_t WindowTarget() const;
  bool FiltersAtTheDoor() const;
  void SpillWindow();
  bool Move(const Entry& entry, Ref to, bool hit);
  void Evict(const Entry& entry, Fate fate, Call* call);
  bool DropIfExpired(const Entry& entry, Call* call);
  void AnticipateEviction(Ref block, size_t offset) const;
  Entry Coldest(QueueId id, Call* call);
  bool EvictOne(Call* call);
  void Contest(const Entry& candidate, const Entry& victim, Call* call);
  Ref ChunkToCompact() const;
  bool Compact(Call* call);
  bool SweepExpired(Call* call);

  // A hit that takes the lock writes only this cache line of the segment.
  SpinLock lock_;
  uint64_t hits_ = 0;
  uint64_t misses_ = 0;

  alignas(kCacheLine) Context* const context_;
  Relaxed<size_t> typical_size_;
  Log log_;
  HashIndex index_;

  alignas(kCacheLine) Ranking ranking_;
  Relaxed<size_t> entries_;
  Relaxed<size_t> weight_;
  Relaxed<size_t> window_excess_;
  size_t fitted_entries_ = 0;
  size_t charged_tables_ = 0;
  // Bytes that contests have won in the main space, and no winner has taken.
  size_t vacated_ = 0;
  // The last new entry skipped the window, which therefore needs no room.
  bool window_unused_ = false;
  Door door_;

  // No entry expires before next_expiry_. A sweep renews it from sweep_expiry_,
  // the earliest of the blocks it has passed and the entries written since.
  Time next_expiry_ = kNever;
  Time sweep_expiry_ = kNever;
  Ref swept_ = 0;
  uint64_t retired_at_sweep_ = UINT64_MAX;

  uint64_t events_[5] = {};  // By StoreEvent::Kind.
  uint64_t lost_events_ = 0;
  uint64_t admissions_ = 0;
  uint64_t rejections_ = 0;
  uint64_t moved_bytes_ = 0;
};

}  // namespace talus::store
