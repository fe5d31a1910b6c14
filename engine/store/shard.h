// One independently locked part of a store. The public API calls it a segment.
// It takes the lock, and leaves the work to its parts:
//
//   IndexedLog   the entries and their index, with Events and ShardWalks
//   Eviction     the order of eviction
//   ExpirySweep  the search for expired entries
//
// Invariants:
//  - An entry's key and value never change, and a pinned block is never reused
//    or moved. So values are copied in and out without the lock.
//  - A get that would not change the entry's state usually takes no lock.
//  - No user code but the hash runs under the lock. Changes are noted in a
//    Call, and reach the listener later.
//  - The lock is held for a step whose length does not grow with the store. A
//    function that returns whether there is more to do takes one such step.

#pragma once

#include <memory>
#include <string>
#include <vector>

#include "engine/store/eviction.h"
#include "engine/store/expiry_sweep.h"
#include "engine/util/polite_lock.h"

namespace talus::store {

class Shard;
// The shards of one level.
using ShardSet = std::vector<std::unique_ptr<Shard>>;

TALUS_ALWAYS_INLINE Shard& HomeIn(const ShardSet& set, uint64_t hash) {
  // From bits that the index uses for neither the bucket nor the tag.
  return *set[((hash >> 32) & 0xffffff) * set.size() >> 24];
}

class alignas(kCacheLine) Shard {
 public:
  enum class Progress : uint8_t { kMore, kDone, kNoMemory };

  // Throws std::bad_alloc if the system has no memory.
  Shard(Context* context, size_t level)
      : lock_(!context->options.unlocked),
        context_(*context),
        entries_(context, level),
        eviction_(context, &entries_) {}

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
  bool Admits(std::string_view key, uint64_t hash, bool hot, Call* call);

  // Takes a step towards freeing a block, the cheapest way: expired entries,
  // then dead space, then eviction. Adds any bytes won to `freed`. False if
  // nothing can go.
  bool Reclaim(Call* call, int64_t* freed);
  // Removes some expired entries. False once there are none.
  bool Expire(Call* call);
  // Brings the tables and the open chunks towards the sizes that they should
  // have. True if there is more to do.
  bool Trim();
  // Marks all entries as cleared. Each is removed when it is next met.
  void BeginClear();
  // Removes some cleared entries. False once the cursor has passed them all.
  bool Clear(Cursor* cursor, Call* call);
  // Moves some of the blocks after `*block` out of the memory that the heap is
  // draining, and adds their bytes to `copied`. False after the last block.
  bool Evacuate(Ref* block, size_t* copied, const Call& call);
  // Hands the oldest few entries to their homes among `heirs`. One thread at a
  // time may hand over, since it holds two shards' locks.
  Progress HandOver(const ShardSet& heirs, Call* call);

  // As in ShardWalks. Join throws std::bad_alloc, and it and Leave may be
  // repeated.
  void Join(WalkState* walk);
  void Leave(const WalkState* walk);
  bool Scan(const WalkState* walk, uint32_t least, const Call& call,
            std::vector<Candidate>* found);
  // Pins an unvisited entry with this hash, if any, and marks it as visited.
  StoreHandle Visit(WalkState* walk, uint64_t hash, Call* call,
                    Details* details);

  void AddStats(StoreStats* stats, bool listed);
  size_t entries() const { return Unlocked().size(); }
  size_t weight() const { return weight_.get(); }
  // How far the window is beyond its size, which takes a very large entry. The
  // call's own entry is left out.
  size_t WindowExcess(const Call& call) const {
    const bool home = call.home == &Unlocked().blocks();
    return SaturatingSub(window_excess_.get(), home ? call.written_weight : 0);
  }

 private:
  using Guard = LockGuard<PoliteLock>;

  // For what IndexedLog lets be read without the lock.
  const IndexedLog& Unlocked() const TALUS_NO_THREAD_SAFETY_ANALYSIS {
    return entries_;
  }
  Log& log() TALUS_REQUIRES(lock_) { return entries_.log(); }
  // Prefetches for a lookup, which would otherwise miss the processor's cache
  // on the lock, the bucket, the BlockInfo, the entry, the reference count and
  // the value, one after another. This overlaps the misses in two rounds,
  // mostly before the lock is held.
  TALUS_ALWAYS_INLINE void Prefetch(uint64_t hash, size_t bytes, bool pins) {
    PrefetchForWrite(&lock_);
    Ref ref = 0;
    if (Unlocked().index().Guess(hash, &ref) && ref != 0) {
      Unlocked().blocks().Prefetch(ref, bytes, pins);
    }
  }
  // For a key that is not here: true if the call's Layout is still the store's,
  // so that the miss is real. Otherwise sets Call::misrouted.
  bool ConfirmRoute(Call* call) const {
    call->misrouted =
        context_.layout.load(std::memory_order_acquire) != call->layout;
    return !call->misrouted;
  }
  // Lets waiting threads take the lock before a bulk call's next step.
  void GiveWay(const Call& call) {
    if (call.bulk) lock_.GiveWay();
  }
  // Copies the value out if `ref` is the key's entry, and a hit would not
  // change it. False proves nothing.
  bool GetUnlocked(std::string_view key, uint64_t hash, Ref ref, Time now,
                   Hazards::Slot* slot, std::string* value) const;
  // The key's entry. A stale one is dropped, and counts as none.
  LogEntry Lookup(std::string_view key, uint64_t hash, Call* call)
      TALUS_REQUIRES(lock_);

  // Reserves a place in a chunk, fills it without the lock, and publishes it.
  // Until then the place is a dead entry to everyone else.
  StoreCode PutSmall(const Write& write, Call* call) TALUS_EXCLUDES(lock_);
  // Fills a block of the entry's own before it takes the lock.
  StoreCode PutLarge(const Write& write, Call* call) TALUS_EXCLUDES(lock_);
  // Sets `old` to the key's entry. kOk if the write's condition holds and, in a
  // store that does not evict, an entry of this cost fits.
  StoreCode Check(const Write& write, size_t cost, Call* call, LogEntry* old)
      TALUS_REQUIRES(lock_);
  // Reserves a place in a chunk for the write. 0 if the system has no memory.
  Ref PlaceSmall(const Write& write, const LogEntry& old, Call* call)
      TALUS_REQUIRES(lock_);
  // Makes the entry that has been written at `ref` the key's.
  StoreCode Publish(const Write& write, Ref ref, const LogEntry& old,
                    Call* call) TALUS_REQUIRES(lock_);
  // Follows each write. Compacting what is mostly dead is cheap, and keeps a
  // few keys that are written again and again from taking the whole capacity.
  void Tidy(Call* call) TALUS_REQUIRES(lock_);
  // IndexedLog::FitTables, which also updates the sizes that others read.
  bool FitTables(size_t steps) TALUS_REQUIRES(lock_);
  bool TrimLocked() TALUS_REQUIRES(lock_);

  // A hit that takes the lock writes only this cache line of the shard.
  PoliteLock lock_;
  uint64_t hits_ TALUS_GUARDED_BY(lock_) = 0;
  uint64_t misses_ TALUS_GUARDED_BY(lock_) = 0;

  // The Relaxed fields are written under the lock.
  alignas(kCacheLine) Context& context_;
  Relaxed<size_t> typical_size_;  // How much of an entry to prefetch.
  IndexedLog entries_ TALUS_GUARDED_BY(lock_);
  Eviction eviction_ TALUS_GUARDED_BY(lock_);
  Relaxed<size_t> weight_;
  Relaxed<size_t> window_excess_;
  ExpirySweep expiry_ TALUS_GUARDED_BY(lock_);
  // Log::freed() when Reclaim last looked for expired entries.
  uint64_t freed_at_sweep_ TALUS_GUARDED_BY(lock_) = UINT64_MAX;
};

}  // namespace talus::store
