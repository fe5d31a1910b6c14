#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <utility>

#include "engine/memory/heap.h"
#include "engine/pins/held_list.h"
#include "engine/pins/retire_list.h"
#include "engine/policy/policy.h"
#include "engine/util/assert.h"
#include "engine/util/mutex.h"
#include "engine/util/relaxed.h"
#include "engine/util/spin_lock.h"

namespace talus {

// What a lane's entries add up to. Written under the lane's lock.
struct LaneTotals {
  Relaxed<size_t> usage;    // Also of entries that only a pin keeps alive.
  Relaxed<size_t> entries;  // Likewise.
  // A measure of the entries in the order of eviction, for keeping the lanes
  // alike. While it is 0, the lane has nothing to give.
  Relaxed<size_t> load;
  // How many entries are set aside because a hazard slot was seen to pin them.
  Relaxed<size_t> held;
  Relaxed<size_t> block_bytes;
  // The part of block_bytes that the entries' weights leave out.
  Relaxed<size_t> unweighed_bytes;
  // The weight of the objects that have no block in the heap.
  Relaxed<size_t> outside_bytes;
};

// A share of a cache's entries, with their order of eviction. Unlike a shard,
// it is not chosen by the key: a thread inserts into one lane for a while, so
// the lane's state stays in its processor's cache.
//
// A victim that was ever hazard-pinnable cannot be freed before a hazard scan,
// and waits for one in the retire list.
//
// A pinned victim leaves the order of eviction, so that no search meets it
// twice. With a counted pin it becomes a parked entry, in no list, and its last
// release puts it back. With a hazard pin it is held, in `held_`, until a
// review finds its slot empty.
class alignas(kCacheLine) Lane {
 public:
  Lane(size_t number, EntryPool* pool, std::unique_ptr<PolicyLane> policy)
      : number_(number),
        pool_(pool),
        policy_(std::move(policy)),
        retired_(pool, kFirstCacheQueue),
        held_(pool, kFirstCacheQueue + 2) {}

  size_t number() const { return number_; }
  PolicyLane& policy() const TALUS_REQUIRES(lock) { return *policy_; }

  // Starts to fetch the lane's state, which is in another processor's cache
  // when a thread first comes to it. Otherwise that insert would wait for a
  // dozen cache lines, one after another.
  void Prefetch() const TALUS_REQUIRES(lock) {
    for (size_t at = 0; at < sizeof(Lane); at += kCacheLine) {
      PrefetchForWrite(reinterpret_cast<const char*>(this) + at);
    }
    policy_->Prefetch();
  }

  // kNoEntry if the system has no memory.
  EntryId NewId() TALUS_REQUIRES(lock) {
    if (spare_count_ == 0) {
      spare_count_ = pool_->Allocate(spare_ids_.data(), spare_ids_.size() / 2);
      if (spare_count_ == 0) return kNoEntry;
    }
    TALUS_ASSERT((*pool_)[spare_ids_[spare_count_ - 1]].state.IsFree());
    return spare_ids_[--spare_count_];
  }
  void FreeId(EntryId id) TALUS_REQUIRES(lock) {
    TALUS_ASSERT(id != kNoEntry && (*pool_)[id].state.IsFree());
    TALUS_ASSERT((*pool_)[id].policy.queue == 0);
    if (id >= id_ceiling_) return pool_->Free(&id, 1);
    if (spare_count_ == spare_ids_.size()) {
      spare_count_ /= 2;
      pool_->Free(&spare_ids_[spare_count_], spare_count_);
    }
    spare_ids_[spare_count_++] = id;
  }
  // Stops reusing the ids from `ceiling` up, so that their memory can go.
  void SetIdCeiling(EntryId ceiling) TALUS_REQUIRES(lock);

  // Whether the id, which may be stale, is that of a resident entry of this
  // lane.
  bool Owns(EntryId id) const TALUS_REQUIRES(lock) {
    // The state first: no entry joins or leaves the lane while it is locked.
    if (!(*pool_)[id].state.IsResident()) return false;
    const Entry::Shape shape = (*pool_)[id].shape.get();
    return shape.key_code != 0 && shape.lane == number_;
  }

  // Adds an entry to the totals, or takes it out.
  void Count(const Entry& entry) TALUS_REQUIRES(lock) { Adjust(entry, 1); }
  void Uncount(const Entry& entry) TALUS_REQUIRES(lock) {
    TALUS_ASSERT(totals.entries.get() > 0);
    TALUS_ASSERT(totals.usage.get() >= entry.weight());
    Adjust(entry, ~size_t{0});
  }

  // Uncounts a freed entry, and turns its weight into credit.
  void Refund(const Entry& entry) TALUS_REQUIRES(lock) {
    TALUS_ASSERT(entry.state.IsFree() && !entry.unadmitted());
    Uncount(entry);
    credit += entry.weight();
  }

  // Puts a new entry, or a parked entry, in the order of eviction.
  void Add(EntryId id, uint64_t hash) TALUS_REQUIRES(lock) {
    AddLoad((*pool_)[id]);
    policy_->Add(id, hash);
  }
  void Restore(EntryId id) TALUS_REQUIRES(lock) {
    AddLoad((*pool_)[id]);
    policy_->Restore(id);
  }
  // Takes the entry out of whatever list it is in. An entry in no list keeps
  // its own id in `policy.next`, for whoever drops the last pin.
  void Unlink(EntryId id) TALUS_REQUIRES(lock);
  // Puts `to`, a copy of `from`, in its place.
  void Replace(EntryId from, EntryId to) TALUS_REQUIRES(lock);

  // Picks an entry that nothing pins, and frees, unlinks and refunds it. It is
  // still in the index. The search is short and makes at most one hazard scan,
  // so kNoEntry means that there is none only if the load is then 0.
  EntryId TakeVictim(size_t incoming) TALUS_REQUIRES(lock);

  // Looks at up to `count` held entries, downward from the position below
  // `end`, and restores those whose slot is empty. Returns where it stopped.
  size_t ReviewHeld(size_t end, size_t count) TALUS_REQUIRES(lock);
  // The same, going on from where the last such call stopped.
  void ReviewNextHeld(size_t count) TALUS_REQUIRES(lock);
  // Looks for a hazard slot that names the entry, without a fence, so false
  // proves nothing. An entry that it finds is held, which makes the next look
  // quick.
  bool IsSeenInSlot(EntryId id) TALUS_REQUIRES(lock);
  // The weight of the live entries outside the order of eviction, all of which
  // are pinned but for held ones that have been released since their review.
  size_t UnevictableBytes() const TALUS_REQUIRES(lock);

  // Moves up to `count` entries to another lane, the next victims first. Parked
  // entries stay.
  void HandOver(Lane* heir, size_t count) TALUS_REQUIRES(lock, heir->lock);

  // Makes a hazard scan for these entries of the lane, if they need one.
  // Afterwards each is either in no slot or hazard-pinnable again.
  void ForbidHazards(const EntryId* ids, size_t count) TALUS_REQUIRES(lock);

  void AddStats(BlockCacheStats* stats) TALUS_EXCLUDES(lock);

  SpinLock lock;
  // Granted by the Budget and not used by any entry.
  size_t credit TALUS_GUARDED_BY(lock) = 0;
  // What the Housekeeper has not taken in a Report yet.
  size_t unreported_bytes TALUS_GUARDED_BY(lock) = 0;
  int64_t unreported_entries TALUS_GUARDED_BY(lock) = 0;
  LaneTotals totals;
  std::array<uint64_t, kEntryKinds> inserts TALUS_GUARDED_BY(lock){};
  std::array<uint64_t, kEntryKinds> evictions TALUS_GUARDED_BY(lock){};

 private:
  // Capped, so that one huge entry does not make its lane give up all others.
  static size_t LoadOf(const Entry& entry) {
    return std::min<size_t>(entry.weight(), size_t{1} << 20);
  }
  void AddLoad(const Entry& entry) TALUS_REQUIRES(lock) {
    TALUS_ASSERT(entry.shape.get().lane == number_ && !entry.unadmitted());
    TALUS_ASSERT(entry.policy.queue == 0);
    totals.load += LoadOf(entry);
  }
  void RemoveLoad(const Entry& entry) TALUS_REQUIRES(lock) {
    TALUS_ASSERT(totals.load.get() >= LoadOf(entry));
    totals.load -= LoadOf(entry);
  }

  // `sign` is 1 or, modulo 2^64, -1.
  void Adjust(const Entry& entry, size_t sign) TALUS_REQUIRES(lock) {
    TALUS_ASSERT(entry.shape.get().lane == number_);
    totals.usage += sign * entry.weight();
    totals.entries += sign;
    unreported_entries += static_cast<int64_t>(sign);
    if (const BlockTag tag = entry.block.get()) {
      const size_t bytes = Heap::TaggedBytes(tag);
      totals.block_bytes += sign * bytes;
      totals.unweighed_bytes +=
          sign * SaturatingSub(bytes + sizeof(Entry), entry.weight());
    } else if (entry.value != nullptr && !entry.placeholder()) {
      totals.outside_bytes += sign * entry.weight();
    }
  }

  // The hazard scan: calls Hold for each slot that names an entry of the pool.
  void ScanHazards(bool hold_all) TALUS_REQUIRES(lock);
  // If the entry is this lane's and was no longer hazard-pinnable, makes it so
  // again and moves it to `held_`. With `hold_all` it also moves one that still
  // is.
  void Hold(EntryId id, const HazardSlot* slot, bool hold_all)
      TALUS_REQUIRES(lock);
  // Takes an entry that has just left its list and, unless it is
  // hazard-pinnable, is in no slot. If it is pinned, the entry is parked or put
  // back. True if it was freed.
  bool Evict(EntryId id) TALUS_REQUIRES(lock);
  bool RetireListIsFull() const TALUS_REQUIRES(lock);

  const size_t number_;
  EntryPool* const pool_;
  const std::unique_ptr<PolicyLane> policy_ TALUS_PT_GUARDED_BY(lock);
  RetireList retired_ TALUS_GUARDED_BY(lock);
  // Whether the last hazard scan for eviction has yielded no victim yet.
  bool scan_fruitless_ TALUS_GUARDED_BY(lock) = false;
  EntryId id_ceiling_ TALUS_GUARDED_BY(lock) = ~EntryId{0};
  size_t spare_count_ TALUS_GUARDED_BY(lock) = 0;
  std::array<EntryId, 32> spare_ids_ TALUS_GUARDED_BY(lock){};
  HeldList held_ TALUS_GUARDED_BY(lock);
  size_t review_end_ TALUS_GUARDED_BY(lock) = 0;
};

}  // namespace talus
