#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <memory>

#include "engine/index/entry.h"
#include "engine/memory/page_source.h"
#include "engine/util/relaxed.h"
#include "talus/engine_options.h"

namespace talus {

struct PolicyOptions {
  EvictionPolicy policy = EvictionPolicy::kWTinyLfu;
  // The window's share of the capacity, from 0 to 1. Negative: it adapts.
  double window = -1;
  uint64_t hash_seed = 0;
};

struct PolicyLaneStats {
  // Entries that left the window for the main space, or lost the contest.
  std::array<uint64_t, kEntryKinds> admissions{};
  std::array<uint64_t, kEntryKinds> rejections{};
  size_t window_bytes = 0;
};

// The eviction order of a share of the entries. Threads take turns at the
// lanes, so each lane sees a like sample of the inserts, whatever their keys.
// The caller holds the lane's lock around every call. None throws.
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
  // A victim has left the cache.
  virtual void Evicted(const Entry& entry, uint64_t hash) = 0;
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
  virtual bool AdmitsLarge(uint64_t hash, Priority priority, size_t kind,
                           size_t displaced) = 0;

  // The weight of the members.
  virtual size_t weight() const = 0;
  // Adds this lane's figures to `stats`.
  virtual void AddStats(PolicyLaneStats* stats) const = 0;
};

// What the lanes of one cache share: the clock and the history.
class Policy {
 public:
  // Throws std::bad_alloc if the system has no memory.
  static std::unique_ptr<Policy> Create(const PolicyOptions& options,
                                        const EntryPool* entries,
                                        const PageSource* pages);
  virtual ~Policy() = default;

  virtual std::unique_ptr<PolicyLane> NewLane() = 0;

  // A hit on an entry with this heat has nothing to record.
  uint32_t steady_heat() const { return steady_heat_.get(); }

  // Records any other hit, on a pinned entry, without a lock. `repeat` says
  // that the same thread inserted or hit the entry within its last few
  // accesses. True if the entry is read often enough for pins that write
  // nothing shared, which make it dearer to evict.
  virtual bool Touch(Entry* entry, bool repeat) = 0;

  // Says that an entry with this hash is about to be added.
  virtual void Prefetch(uint64_t /*hash*/) const {}

  // Whether the entry was hit since it was added.
  virtual bool WasHit(const Entry& entry) const = 0;
  // Higher for an entry that is more worth keeping; 0 to 255.
  virtual int Worth(const Entry& entry) const = 0;
  // Tells the Worth that a key had in an earlier cache. Takes no lock.
  virtual void Foresee(uint64_t /*hash*/, int /*worth*/) {}

  // Tells the bytes that entries may take, how many entries there are, and how
  // many lanes share them. Called before the first Add, and then whenever one
  // of them has changed a little, by one thread at a time while lanes work.
  // Does bounded work; true if calling again would resize the history further.
  virtual bool Fit(size_t capacity, size_t entries, size_t lanes) = 0;

  // The memory of the sketch and the ghosts.
  virtual size_t resident_bytes() const = 0;

 protected:
  // In a line of its own, which only a tick of the clock writes.
  alignas(kCacheLine) Relaxed<uint32_t> steady_heat_;
  char padding_[kCacheLine - sizeof(uint32_t)] = {};
};

}  // namespace talus
