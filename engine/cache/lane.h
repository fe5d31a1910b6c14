#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <utility>

#include "engine/index/entry.h"
#include "engine/index/entry_list.h"
#include "engine/memory/heap.h"
#include "engine/policy/policy.h"
#include "engine/util/relaxed.h"
#include "engine/util/spin_lock.h"

namespace talus {

// What a lane's entries add up to. Written under the lane's lock.
struct LaneTotals {
  Relaxed<size_t> usage;    // Also of entries that only a pin keeps alive.
  Relaxed<size_t> entries;  // Likewise.
  // A measure of the entries in its lists, for keeping the lanes alike.
  Relaxed<size_t> load;
  Relaxed<size_t> block_bytes;
  // The part of block_bytes that the entries' weights leave out.
  Relaxed<size_t> unweighed_bytes;
};

// A share of a cache's entries, with their order of eviction. A thread inserts
// into one lane for a while, so the lane's lines stay in its processor's cache.
// Every method needs the lane's lock.
//
// A victim that was ever open to slot pins cannot be freed before a census. It
// waits, closed but still cached, in `cooling_`; one census moves all of those
// to `cooled_`, and reopens any that a slot holds. So an entry in `cooled_`
// that is still closed is in no slot.
class alignas(kCacheLine) Lane {
 public:
  Lane(size_t number, EntryPool* pool, std::unique_ptr<PolicyLane> policy)
      : number_(number),
        pool_(pool),
        policy_(std::move(policy)),
        cooling_(pool, kFirstCacheQueue),
        cooled_(pool, kFirstCacheQueue + 1) {}

  size_t number() const { return number_; }
  PolicyLane& policy() const { return *policy_; }

  // kNoEntry if the system has no memory.
  EntryId NewId() {
    if (spare_count_ == 0) {
      spare_count_ = pool_->Allocate(spare_ids_.data(), spare_ids_.size() / 2);
      if (spare_count_ == 0) return kNoEntry;
    }
    return spare_ids_[--spare_count_];
  }
  void FreeId(EntryId id) {
    if (id >= id_ceiling_) return pool_->Free(&id, 1);
    if (spare_count_ == spare_ids_.size()) {
      spare_count_ /= 2;
      pool_->Free(&spare_ids_[spare_count_], spare_count_);
    }
    spare_ids_[spare_count_++] = id;
  }
  // Stops reusing the ids from `ceiling` up, so that their memory can go.
  void SetIdCeiling(EntryId ceiling);

  // An entry comes to life, or ends it.
  void Count(const Entry& entry) { Adjust(entry, 1); }
  void Uncount(const Entry& entry) { Adjust(entry, ~size_t{0}); }

  // Uncounts a seized entry, and turns its weight into credit.
  void Refund(const Entry& entry) {
    Uncount(entry);
    credit += entry.weight();
  }

  // Puts a new entry, or one that was parked, in the order of eviction.
  void Add(EntryId id, uint64_t hash) {
    totals.load += LoadOf((*pool_)[id]);
    policy_->Add(id, hash);
  }
  void Restore(EntryId id) {
    totals.load += LoadOf((*pool_)[id]);
    policy_->Restore(id);
  }
  // Takes the entry out of whatever list it is in. An entry in no list keeps
  // its own id in `policy.next`, for whoever drops the last pin.
  void Unlink(EntryId id);
  // Puts `to`, a copy of `from`, in its place.
  void Replace(EntryId from, EntryId to);

  // Picks an entry that nothing pins, and seizes, unlinks and refunds it. It is
  // still in the index. kNoEntry if there is none.
  EntryId TakeVictim(size_t incoming);

  // Ends slot pins on these resident entries of the lane: afterwards each is
  // either in no slot or open again.
  void Close(const EntryId* ids, size_t count);
  // Sets the state to 0, if the entry is resident, closed and unreferenced.
  static bool Seize(Entry* entry);

  SpinLock lock;
  // Granted by the Budget and not used by any entry.
  size_t credit = 0;
  // What the Housekeeper has not heard of yet.
  size_t unreported_bytes = 0;
  int64_t unreported_entries = 0;
  LaneTotals totals;
  std::array<Relaxed<uint64_t>, kEntryKinds> inserts;
  std::array<Relaxed<uint64_t>, kEntryKinds> evictions;

 private:
  // Capped, so that one huge entry does not make its lane give up all others.
  static size_t LoadOf(const Entry& entry) {
    return std::min<size_t>(entry.weight(), size_t{1} << 20);
  }

  // `sign` is 1 or, modulo 2^64, -1.
  void Adjust(const Entry& entry, size_t sign) {
    totals.usage += sign * entry.weight();
    totals.entries += sign;
    unreported_entries += static_cast<int64_t>(sign);
    if (const BlockTag tag = entry.block.get()) {
      const size_t bytes = Heap::TaggedBytes(tag);
      totals.block_bytes += sign * bytes;
      totals.unweighed_bytes +=
          sign * SaturatingSub(bytes + sizeof(Entry), entry.weight());
    }
  }

  EntryList* OwnList(const Entry& entry);
  void Census();
  bool Evict(EntryId id);
  bool PipelineIsFull() const;

  const size_t number_;
  EntryPool* const pool_;
  const std::unique_ptr<PolicyLane> policy_;
  EntryList cooling_;
  EntryList cooled_;
  EntryId id_ceiling_ = ~EntryId{0};
  size_t spare_count_ = 0;
  std::array<EntryId, 32> spare_ids_{};
};

}  // namespace talus
