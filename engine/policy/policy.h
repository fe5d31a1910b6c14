#pragma once

#include <memory>
#include <string_view>

#include "engine/memory/page_source.h"
#include "engine/policy/heat.h"
#include "talus/cache_stats.h"
#include "talus/engine_options.h"

namespace talus {

// Names the file whose block a key stands for, or returns 0. A file's blocks
// are alike in how often they are read, and die together.
using FileOfKey = uint64_t (*)(std::string_view key);

struct PolicyOptions {
  EvictionPolicy policy = EvictionPolicy::kWTinyLfu;
  // The window's share of the capacity, from 0 to 1. Negative: it adapts.
  double window = -1;
  uint64_t hash_seed = 0;
  FileOfKey file_of = nullptr;  // Null if no key names a file.
};

// The eviction order of a share of the entries. Threads go round the lanes, so
// each lane sees a like sample of the inserts, whatever their keys. The caller
// holds the lane's lock around every call. None throws.
class PolicyLane {
 public:
  virtual ~PolicyLane() = default;

  // Takes a new entry, for which room has been made, and sets all its
  // PolicyFields.
  virtual void Add(EntryId id, uint64_t hash) = 0;

  // Unlinks and returns the entry to evict so that `incoming` bytes can be
  // added to this lane, or kNoEntry if the lane is empty. Evicted or Restore
  // follows, perhaps much later, unless the entry is erased first.
  virtual EntryId Victim(size_t incoming) = 0;
  // Starts to fetch what Victim and Add will read, for a thread that has just
  // come to the lane.
  virtual void Prefetch() const {}
  // A victim has left the cache.
  virtual void Evicted(const Entry& /*entry*/, uint64_t /*hash*/) {}
  // A victim stays after all, because it was pinned or hit. Also takes an
  // entry that left through Remove.
  virtual void Restore(EntryId id) = 0;

  // Unlinks a member.
  virtual void Remove(EntryId id) = 0;
  // Puts `to`, a copy of the member `from`, in its place.
  virtual void Replace(EntryId from, EntryId to) = 0;

  // Asked, when the cache is full, about an entry of over 1/64 of it: may it
  // displace `displaced` bytes of this lane? A refusal counts as an access, so
  // an entry that is asked for often gets in.
  virtual bool AdmitsLarge(uint64_t /*hash*/, Priority /*priority*/,
                           size_t /*kind*/, size_t /*displaced*/) {
    return true;
  }

  // The weight of the members.
  virtual size_t weight() const = 0;
  // Adds this lane's admissions, rejections and window to `stats`.
  virtual void AddStats(BlockCacheStats* /*stats*/) const {}
};

// What the lanes of one block cache share: the clock, and how hits are
// recorded. By itself it is LRU. Thread-safe.
class Policy {
 public:
  // Throws std::bad_alloc if the system has no memory.
  static std::unique_ptr<Policy> Create(const PolicyOptions& options,
                                        const EntryPool* entries,
                                        const PageSource* pages);
  Policy(double window, const EntryPool* entries)
      : entries_(entries), clock_(window) {}
  virtual ~Policy() = default;

  virtual std::unique_ptr<PolicyLane> NewLane();

  // Whether a hit on the entry has nothing to record.
  TALUS_ALWAYS_INLINE bool IsSteady(const Entry& entry) const {
    return entry.policy.heat.get() == steady_heat_.get();
  }
  // Records any other hit, on a pinned entry, without a lock. `repeat` says
  // that the same thread inserted or hit the entry within its last few
  // accesses. True if the entry is read often enough for hazard pins, which
  // make it dearer to evict.
  virtual bool Touch(Entry* entry, bool repeat);

  // Starts to fetch what adding or evicting an entry with this hash will need.
  virtual void Prefetch(uint64_t /*hash*/) const {}
  // Its WorthOf, in which a high priority counts as a hit.
  int Worth(const Entry& entry) const;
  // Tells the worth that a key had in an earlier cache.
  virtual void Seed(uint64_t /*hash*/, int /*worth*/) {}

  // Tells the bytes that entries may take, how many entries there are, and how
  // many lanes share them. Called before the first Add, and then whenever one
  // of them has changed a little, by one thread at a time while lanes work.
  // Does bounded work; true if calling again would resize the history further.
  virtual bool Fit(size_t capacity, size_t entries, size_t lanes);
  // The memory of the history.
  virtual size_t resident_bytes() const { return 0; }

  // The rest is for the lanes.
  const EntryPool* entries() const { return entries_; }
  const PolicyClock& clock() const { return clock_; }
  // Counts an insert of `weight` bytes in a lane's tally.
  void CountInsert(size_t weight, Tally* tally) {
    tally->added += weight;
    if (TALUS_UNLIKELY(clock_.Due(*tally))) Advance(tally);
  }

 private:
  // Passes a tally that is due to the clock, and clears it.
  void Advance(Tally* tally);
  // Called after each Advance. Several lanes may call it at once.
  virtual void OnAdvance() {}

  const EntryPool* const entries_;
  // Only a tick of the clock writes this cache line.
  Relaxed<uint32_t> steady_heat_{Heat::Steady(0).word()};
  PolicyClock clock_;
};

}  // namespace talus
