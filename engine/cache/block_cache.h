// A cache of objects that its owner allocates, weighs and disposes of.
//
// This class looks entries up, so that a hit can be inlined, and passes the
// rest to its parts. Each part calls only those above it:
//
//   EntryTable    the entries and their index
//   LaneSet       the order of eviction
//   ThreadStates  each thread's counters
//   Evictor       the capacity, and making room in it
//   Sweeper       removing entries by a predicate
//   Housekeeper   keeping tables and free space within the capacity
//   Reclaimer     dropping pins, and erasing
//   Inserter      admitting and publishing
//
// Invariants:
//  - A pinned entry is never disposed of, and never evicted; Erase and a newer
//    entry of its key take it out of the index.
//  - Each object that the cache accepts is disposed of exactly once, with no
//    lock held.
//  - A resident entry belongs to one lane and cannot be freed while that lane's
//    lock is held. A lane is locked before a chain of the index.
//
// Thread-safe. Create, Stats and Problems may throw std::bad_alloc, and ForEach
// whatever its visitor throws. The Disposer must not throw.

#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "engine/cache/inserter.h"
#include "talus/cache_stats.h"
#include "talus/engine_options.h"

namespace talus {

struct BlockCacheOptions {
  size_t capacity = 0;
  bool strict_capacity_limit = false;
  // Whether entries, tables and free space count against the capacity.
  bool charge_metadata = true;
  EvictionPolicy policy = EvictionPolicy::kWTinyLfu;
  // See PolicyOptions for these two.
  double window = -1;
  FileOfKey file_of = nullptr;
  std::optional<uint64_t> hash_seed;  // Random by default.
  bool estimate = false;              // See BlockCacheStats::estimates.
  MemoryOptions memory;
};

class BlockCache {
 public:
  // Null, with the cause in `error`, if the options cannot be met.
  static std::unique_ptr<BlockCache> Create(const BlockCacheOptions& options,
                                            Disposer* disposer,
                                            std::string* error);
  ~BlockCache();

  // `handle`, if not null, receives a pin on the new entry.
  InsertOutcome Insert(std::string_view key, const CacheItem& item,
                       PinHandle** handle);
  // An entry that no lookup finds. Null if the strict limit refuses it, unless
  // `allow_uncharged`.
  PinHandle* CreateStandalone(std::string_view key, const CacheItem& item,
                              bool allow_uncharged);
  // The hit or miss is counted under `kind`.
  TALUS_ALWAYS_INLINE PinHandle* Lookup(std::string_view key, size_t kind);
  // A lookup that is not counted, and that the policy does not see.
  PinHandle* Peek(std::string_view key);
  // True if this was the last pin and the entry is gone.
  TALUS_ALWAYS_INLINE bool Release(PinHandle* handle, bool erase_if_last);
  void Erase(std::string_view key) { reclaimer_.Erase({key, table_.seed}); }

  size_t ChargeOf(const Entry& entry) const {
    return SaturatingSub(entry.weight(), MetadataCharge(entry.key().size()));
  }
  // From 0 to kMaxWorth: how much the policy wants to keep a pinned entry.
  int WorthOf(const Entry& entry) const { return lanes_.policy().Worth(entry); }
  // Tells the policy the WorthOf of keys in an earlier cache, so that they need
  // not earn their places again. A key is given as its HashKey under
  // hash_seed().
  using Worths = std::vector<std::pair<uint64_t, uint8_t>>;
  void SeedSketch(const Worths& worths);

  // Visits the resident entries, each pinned meanwhile and with no lock held.
  void ForEach(const std::function<void(const Entry&)>& visit);
  void EraseUnpinned();

  void SetCapacity(size_t capacity) { housekeeper_.Resize(capacity); }
  size_t capacity() const { return evictor_.budget().capacity(); }
  // The capacity that a running SetCapacity is heading for.
  size_t target_capacity() const { return evictor_.budget().target(); }
  // Has later inserts evict until this share of the capacity, below 1, is free
  // for the owner to use elsewhere. Pinned entries may still take it.
  void Lend(double share) { evictor_.budget().set_lent_share(share); }
  size_t lent() const { return evictor_.budget().lent(); }
  // What the tables and the heap's free space take.
  size_t OverheadBytes() const { return evictor_.budget().overhead(); }
  // What neither they nor entries take.
  size_t FreeBytes() const { return evictor_.budget().Free(); }
  // Roughly the usage that is in the order of eviction.
  size_t EvictableBytes() const { return lanes_.Sum(&LaneTotals::load); }
  void set_strict(bool strict) { evictor_.budget().set_strict(strict); }
  bool strict() const { return evictor_.budget().strict(); }
  // Whether pins hold more than the capacity, so that a release frees its
  // entry.
  bool over_capacity() const { return evictor_.over_capacity(); }
  size_t usage() const { return lanes_.Sum(&LaneTotals::usage); }
  size_t entries() const { return lanes_.Sum(&LaneTotals::entries); }
  size_t PinnedUsage() const;
  uint64_t CountHits() const;
  size_t index_slots() const { return table_.index.chains() * kBucketSlots; }
  size_t active_lanes() const { return lanes_.active(); }
  uint64_t hash_seed() const { return table_.seed; }
  const std::shared_ptr<Heap>& heap() const { return heap_; }
  std::vector<std::string> Problems() const;
  BlockCacheStats Stats() const;

 private:
  BlockCache(const BlockCacheOptions& options, const PolicyOptions& policy,
             Disposer* disposer, std::shared_ptr<Heap> heap);

  size_t MetadataCharge(size_t key_size) const {
    return charge_metadata_ ? sizeof(Entry) + EntryKey::HeapBytes(key_size) : 0;
  }

  // The hit path, for a key of Entry::kInlineKey bytes and a thread whose
  // record points to its state in this cache.
  TALUS_ALWAYS_INLINE PinHandle* Lookup16(const char* key, size_t kind,
                                          const ThreadRecord* record);
  // Lookup, for keys of other sizes and for a thread that last used another
  // cache.
  PinHandle* LookupAside(std::string_view key, size_t kind);
  // The hit path's key is not in its chain's first bucket, and so most often
  // nowhere.
  PinHandle* LookupUnmatched(const char* key, size_t kind, uint64_t hash);
  // The general lookup, for whatever the hit path cannot decide. `failed`, if
  // not null, is a hazard slot that the hit path filled, and that this empties.
  PinHandle* LookupSlowly(std::string_view key, size_t kind,
                          HazardSlot* failed);
  // Pins the entry and records the hit. Null unless it is resident and has this
  // key; the id may be stale.
  PinHandle* Pin(EntryId id, const EntryKey& key, ThreadState* thread);
  // Requires a pinned entry that is located.
  void PrefetchBlock(const Entry& entry) const;
  // Records a hit on a pinned entry, and prefetches its block. True if it
  // should become hazard-pinnable.
  bool Touch(EntryId id, Entry* entry, ThreadState* thread);
  // The same for a hazard pin, which it returns.
  PinHandle* TouchHazard(HazardSlot* slot, ThreadState* thread);

  const std::shared_ptr<Heap> heap_;
  const bool charge_metadata_;
  EntryTable table_;
  LaneSet lanes_;
  const std::unique_ptr<Estimator> estimator_;  // Null unless asked for.
  ThreadStates threads_;
  Evictor evictor_;
  Sweeper sweeper_{&table_, &lanes_, &evictor_};
  Housekeeper housekeeper_;
  Reclaimer reclaimer_{&table_, &lanes_, &threads_, &evictor_, &housekeeper_};
  Inserter inserter_{&table_,   &lanes_,       &threads_,
                     &evictor_, &housekeeper_, &reclaimer_};
};

// In a large cache a hit waits for memory twice, and its speed depends on how
// many hits the processor can overlap, and so on how few instructions this is.
// It makes no call but the last, so that it saves no registers.
inline PinHandle* BlockCache::Lookup(std::string_view key, size_t kind) {
  const ThreadRecord* record = ThreadRecord::Peek();
  if (TALUS_UNLIKELY(key.size() != Entry::kInlineKey ||
                     !threads_.IsCurrent(record))) {
    return LookupAside(key, kind);
  }
  return Lookup16(key.data(), kind, record);
}

inline PinHandle* BlockCache::Lookup16(const char* key, size_t kind,
                                       const ThreadRecord* record) {
  EntryId id = kNoEntry;
  const uint64_t hash = table_.hasher(key);
  if (TALUS_UNLIKELY(!table_.index.Guess(hash, &id))) {
    return LookupUnmatched(key, kind, hash);
  }
  HazardSlot* slot = record->last_slot();
  if (TALUS_UNLIKELY(slot->entry.load(std::memory_order_acquire) != nullptr)) {
    return LookupSlowly({key, Entry::kInlineKey}, kind, nullptr);
  }
  // The id may be 0, whose entry is readable by now and always free.
  Entry& entry = table_.pool[id];
  if (TALUS_UNLIKELY(!slot->Protect(id, &entry)) ||
      TALUS_UNLIKELY(!EntryKey::Equals16(key, entry))) {
    return LookupSlowly({key, Entry::kInlineKey}, kind, slot);
  }
  ThreadState& thread = ThreadStates::Of(record);
  thread.hits[kind] += 1;
  if (entry.located() || TALUS_UNLIKELY(!lanes_.policy().IsSteady(entry))) {
    return TouchHazard(slot, &thread);
  }
  return HandleOf(slot);
}

inline bool BlockCache::Release(PinHandle* handle, bool erase_if_last) {
  if (TALUS_UNLIKELY(
          !IsHazard(handle) || erase_if_last || over_capacity() ||
          SlotOf(handle)->extra_holders.load(std::memory_order_acquire) != 0)) {
    return reclaimer_.Release(handle, erase_if_last);
  }
  return reclaimer_.DropHazard(SlotOf(handle));
}

}  // namespace talus
