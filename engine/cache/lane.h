#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <utility>

#include "engine/cache/held_list.h"
#include "engine/index/entry.h"
#include "engine/index/entry_list.h"
#include "engine/memory/heap.h"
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
  // How many entries are set aside because a slot was seen to pin them.
  Relaxed<size_t> held;
  Relaxed<size_t> block_bytes;
  // The part of block_bytes that the entries' weights leave out.
  Relaxed<size_t> unweighed_bytes;
  // The weight of the objects that have no block in the heap.
  Relaxed<size_t> outside_bytes;
};

// A share of a cache's entries, with their order of eviction. A thread inserts
// into one lane for a while, so the lane's lines stay in its processor's cache.
//
// A victim that was ever open to slot pins cannot be freed before a census. It
// waits, closed but still cached, in `cooling_`; one census moves all of those
// to `cooled_`, and reopens any that a slot holds. So an entry in `cooled_`
// that is still closed is in no slot.
//
// A pinned victim leaves the order of eviction, so that no search meets it
// twice. With a counted pin it is parked, in no list, and its last release puts
// it back. With a slot pin it waits in `held_` until a review finds the slot
// empty.
class alignas(kCacheLine) Lane {
 public:
  Lane(size_t number, EntryPool* pool, std::unique_ptr<PolicyLane> policy)
      : number_(number),
        pool_(pool),
        policy_(std::move(policy)),
        cooling_(pool, kFirstCacheQueue),
        cooled_(pool, kFirstCacheQueue + 1),
        held_(pool, kFirstCacheQueue + 2) {}

  size_t number() const { return number_; }
  PolicyLane& policy() const TALUS_REQUIRES(lock) { return *policy_; }

  // kNoEntry if the system has no memory.
  EntryId NewId() TALUS_REQUIRES(lock) {
    if (spare_count_ == 0) {
      spare_count_ = pool_->Allocate(spare_ids_.data(), spare_ids_.size() / 2);
      if (spare_count_ == 0) return kNoEntry;
    }
    TALUS_ASSERT((*pool_)[spare_ids_[spare_count_ - 1]].state.load() == 0);
    return spare_ids_[--spare_count_];
  }
  void FreeId(EntryId id) TALUS_REQUIRES(lock) {
    TALUS_ASSERT(id != kNoEntry && (*pool_)[id].state.load() == 0);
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

  // An entry comes to life, or ends it.
  void Count(const Entry& entry) TALUS_REQUIRES(lock) { Adjust(entry, 1); }
  void Uncount(const Entry& entry) TALUS_REQUIRES(lock) {
    TALUS_ASSERT(totals.entries.get() > 0);
    TALUS_ASSERT(totals.usage.get() >= entry.weight());
    Adjust(entry, ~size_t{0});
  }

  // Uncounts a seized entry, and turns its weight into credit.
  void Refund(const Entry& entry) TALUS_REQUIRES(lock) {
    TALUS_ASSERT(entry.state.load() == 0 && !entry.guest());
    Uncount(entry);
    credit += entry.weight();
  }

  // Puts a new entry, or one that was parked, in the order of eviction.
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

  // Picks an entry that nothing pins, and seizes, unlinks and refunds it. It is
  // still in the index. The search is short and takes at most one census, so
  // kNoEntry means that there is none only if the load is then 0.
  EntryId TakeVictim(size_t incoming) TALUS_REQUIRES(lock);

  // Looks at up to `count` held entries, downward from the position below
  // `end`, and restores those whose slot is empty. Returns where it stopped.
  size_t ReviewHeld(size_t end, size_t count) TALUS_REQUIRES(lock);
  // The same, going on from where the last such call stopped.
  void ReviewNextHeld(size_t count) TALUS_REQUIRES(lock);
  // Looks for a slot that names the entry, without a fence, so false proves
  // nothing. An entry that it finds is held, which makes the next look quick.
  bool IsSeenInSlot(EntryId id) TALUS_REQUIRES(lock);
  // The weight of the live entries outside the order of eviction, all of which
  // are pinned but for held ones that have been released since their review.
  size_t UnevictableBytes() const TALUS_REQUIRES(lock);

  // Moves up to `count` entries to another lane, the next victims first. Parked
  // entries stay.
  void HandOver(Lane* heir, size_t count) TALUS_REQUIRES(lock, heir->lock);

  // Ends slot pins on these resident entries of the lane: afterwards each is
  // either in no slot or open again.
  void Close(const EntryId* ids, size_t count) TALUS_REQUIRES(lock);
  // Sets the state to 0, if the entry is resident, closed and unreferenced.
  static bool Seize(Entry* entry);

  SpinLock lock;
  // Granted by the Budget and not used by any entry.
  size_t credit TALUS_GUARDED_BY(lock) = 0;
  // What the Housekeeper has not heard of yet.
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
    TALUS_ASSERT(entry.shape.get().lane == number_ && !entry.guest());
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

  EntryList* OwnList(const Entry& entry) TALUS_REQUIRES(lock);
  void Census(bool hold_open) TALUS_REQUIRES(lock);
  void FoundInSlot(EntryId id, const PinSlot* slot, bool hold_open)
      TALUS_REQUIRES(lock);
  bool Evict(EntryId id) TALUS_REQUIRES(lock);
  bool PipelineIsFull() const TALUS_REQUIRES(lock);

  const size_t number_;
  EntryPool* const pool_;
  const std::unique_ptr<PolicyLane> policy_ TALUS_PT_GUARDED_BY(lock);
  EntryList cooling_ TALUS_GUARDED_BY(lock);
  EntryList cooled_ TALUS_GUARDED_BY(lock);
  // Whether the last census for eviction has yielded no victim yet.
  bool census_fruitless_ TALUS_GUARDED_BY(lock) = false;
  EntryId id_ceiling_ TALUS_GUARDED_BY(lock) = ~EntryId{0};
  size_t spare_count_ TALUS_GUARDED_BY(lock) = 0;
  std::array<EntryId, 32> spare_ids_ TALUS_GUARDED_BY(lock){};
  HeldList held_ TALUS_GUARDED_BY(lock);
  size_t review_end_ TALUS_GUARDED_BY(lock) = 0;
};

}  // namespace talus
