// A cache of objects that its owner allocates, weighs and disposes of.
//
// Invariants:
//  - A pinned entry is never disposed of, and never evicted; Erase and a newer
//    entry of its key take it out of the index.
//  - Each object that the cache accepts is disposed of exactly once, with no
//    lock held.
//  - A resident entry belongs to one lane and cannot be freed while that lane's
//    lock is held. Locks are taken in the order lane, then index chain, and two
//    lanes' in the order of their numbers.
//  - What the Budget has granted is the lanes' credit plus the weight of every
//    live entry but the guests, plus what running calls have in hand. A call
//    has nothing in hand while it runs the owner's code; see `savings_`.
//
// The methods are in block_cache.cc (life cycle and figures), _pins.cc (lookup,
// release, erase), _insert.cc (insert), _evict.cc (making room) and _sweep.cc
// (walks over all entries). Only Create and Stats may throw, and only
// std::bad_alloc.

#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "engine/cache/budget.h"
#include "engine/cache/lane.h"
#include "engine/cache/thread_states.h"
#include "engine/index/entry.h"
#include "engine/index/entry_key.h"
#include "engine/index/fence.h"
#include "engine/index/hash_index.h"
#include "engine/index/thread_record.h"
#include "engine/memory/heap.h"
#include "engine/policy/policy.h"
#include "engine/util/assert.h"
#include "engine/util/mutex.h"
#include "engine/util/spin_lock.h"
#include "talus/cache_stats.h"
#include "talus/engine_options.h"

namespace talus {

class Estimator;
class Housekeeper;

struct BlockCacheOptions {
  size_t capacity = 0;
  bool strict_capacity_limit = false;
  // Whether entries, tables and free space count against the capacity.
  bool charge_metadata = true;
  EvictionPolicy policy = EvictionPolicy::kWTinyLfu;
  double window = -1;                 // See PolicyOptions.
  std::optional<uint64_t> hash_seed;  // Random by default.
  bool estimate = false;              // See BlockCacheStats::estimates.
  MemoryOptions memory;
};

class BlockCache {
 public:
  // A pin: the address of an Entry that counts it, or of a PinSlot, plus 1.
  struct Handle;

  enum class Cause { kErased, kEvicted, kEvictedAfterHit };
  class Disposer {
   public:
    // The handle serves only to read the entry, and only during the call.
    virtual void Dispose(Handle* handle, Cause cause) = 0;

   protected:
    ~Disposer() = default;
  };

  struct Item {
    void* value = nullptr;
    const void* helper = nullptr;
    size_t charge = 0;
    size_t kind = 0;  // Below kEntryKinds.
    Priority priority = Priority::kLow;
    // It only holds capacity, and the policy ignores it while it is pinned.
    bool placeholder = false;
    // Only kept for the owner, as Entry::has_copy.
    bool has_copy = false;
  };

  enum class Outcome {
    kInserted,  // Without a handle, it may have been disposed of at once.
    kReplaced,
    // With these two the object stays the caller's. They need a handle.
    kFull,
    kNoMemory,
  };

  // Null, with the cause in `error`, if the options cannot be met.
  static std::unique_ptr<BlockCache> Create(const BlockCacheOptions& options,
                                            Disposer* disposer,
                                            std::string* error);
  ~BlockCache();

  // `handle`, if not null, receives a pin on the new entry.
  Outcome Insert(std::string_view key, const Item& item, Handle** handle);
  // An entry that no lookup finds. Null if the strict limit refuses it, unless
  // `allow_uncharged`.
  Handle* CreateStandalone(std::string_view key, const Item& item,
                           bool allow_uncharged);
  // The hit or miss is counted under `kind`.
  TALUS_ALWAYS_INLINE Handle* Lookup(std::string_view key, size_t kind);
  // A lookup that is not counted, and that the policy does not see.
  Handle* Peek(std::string_view key);
  static void Ref(Handle* handle);
  // True if this was the last pin and the entry is gone.
  TALUS_ALWAYS_INLINE bool Release(Handle* handle, bool erase_if_last);
  void Erase(std::string_view key);

  static TALUS_ALWAYS_INLINE const Entry& EntryOf(Handle* handle) {
    return IsSlot(handle)
               ? *SlotOf(handle)->entry.load(std::memory_order_relaxed)
               : *reinterpret_cast<Entry*>(handle);
  }
  size_t ChargeOf(const Entry& entry) const {
    return SaturatingSub(entry.weight(), MetadataCharge(entry.key().size()));
  }
  // From 0 to 255: how much the policy wants to keep a pinned entry.
  int WorthOf(const Entry& entry) const { return policy_->Worth(entry); }

  // Tells the policy the WorthOf of keys in an earlier cache, so that they need
  // not earn their places again. A key is given as its HashKey under
  // hash_seed().
  using Worths = std::vector<std::pair<uint64_t, uint8_t>>;
  void Foresee(const Worths& worths);

  // Visits the resident entries, each pinned meanwhile and with no lock held.
  void ForEach(const std::function<void(const Entry&)>& visit);
  void EraseUnpinned();

  void SetCapacity(size_t capacity);
  size_t capacity() const { return budget_.capacity(); }
  void set_strict(bool strict) { strict_.set(strict); }
  bool strict() const { return strict_.get(); }
  // Whether pins hold more than the capacity, so that a release frees its
  // entry.
  bool over_capacity() const { return over_capacity_.get(); }
  size_t usage() const { return Sum(&LaneTotals::usage); }
  size_t entries() const { return Sum(&LaneTotals::entries); }
  size_t PinnedUsage() const;
  size_t index_slots() const { return index_.chains() * kBucketSlots; }
  // How many lanes take inserts. It follows the capacity both ways.
  size_t active_lanes() const {
    return active_lanes_.load(std::memory_order_acquire);
  }
  uint64_t hash_seed() const { return seed_; }
  std::vector<std::string> Problems() const;
  BlockCacheStats Stats() const;

  const std::shared_ptr<Heap>& heap() const { return heap_; }
  // Says that this thread's next Insert probably caches this live block of the
  // heap. A right guess lets the cache free the block's chunk; a wrong one
  // costs at most a needless eviction.
  static void NoteBlock(const Heap* heap, const void* block) {
    if (ThreadRecord* record = ThreadRecord::Get()) {
      record->last_block = {heap, block, Heap::TagOf(block)};
    }
  }
  // The block noted last and not yet freed, or null; for an insert that another
  // thread makes, or that comes later.
  static const void* TakeNotedBlock() {
    const void* block = ThreadRecord::Peek()->last_block.address;
    if (block != nullptr) ForgetBlock(block);
    return block;
  }
  static void ForgetBlock(const void* block) {
    ThreadRecord* record = ThreadRecord::Peek();
    if (record->last_block.address == block) record->last_block = {};
  }

 private:
  friend class Housekeeper;
  static constexpr size_t kMaxLanes = 64;

  // Entries that have been seized, on their way out of a lane.
  struct Victims {
    static constexpr size_t kMax = 8;
    size_t count = 0;
    std::array<EntryId, kMax> ids;
    std::array<uint64_t, kMax> hashes;
    std::array<Entry, kMax> copies;
  };
  // What a sweep does with an entry that nothing pins.
  enum class Verdict : uint8_t { kKeep, kErase, kEvict, kMoveDown };
  struct Sentence {
    EntryId id;
    Verdict verdict;
  };
  static constexpr size_t kSweepBatch = 256;
  using Judge = std::function<Verdict(EntryId, const Entry&)>;

  BlockCache(const BlockCacheOptions& options, Disposer* disposer,
             std::shared_ptr<Heap> heap);

  static bool IsSlot(Handle* handle) {
    return (reinterpret_cast<uintptr_t>(handle) & 1) != 0;
  }
  static PinSlot* SlotOf(Handle* handle) {
    return reinterpret_cast<PinSlot*>(reinterpret_cast<char*>(handle) - 1);
  }
  static Handle* HandleOf(PinSlot* slot) {
    return reinterpret_cast<Handle*>(reinterpret_cast<char*>(slot) + 1);
  }
  static Handle* HandleOf(Entry* entry) {
    return reinterpret_cast<Handle*>(entry);
  }
  static TALUS_ALWAYS_INLINE bool IsOpen(const Entry& entry) {
    return (entry.state.load(std::memory_order_acquire) & Fence::open_mask()) !=
           0;
  }
  // Fills the slot, and says whether that pins the entry. If not, DropSlot must
  // follow.
  static TALUS_ALWAYS_INLINE bool Announce(PinSlot* slot, EntryId id,
                                           Entry* entry) {
    slot->id.store(id, std::memory_order_release);
    slot->entry.store(entry, std::memory_order_release);
    Fence::Light();
    return IsOpen(*entry);
  }
  size_t MetadataCharge(size_t key_size) const {
    return charge_metadata_ ? sizeof(Entry) + EntryKey::HeapBytes(key_size) : 0;
  }
  // An entry in a list may change lanes until its lane is locked.
  Lane& LaneOf(const Entry& entry) const {
    return *lanes_[entry.shape.get().lane];
  }
  // Counts the retired lanes too: they are kept, and may still own entries.
  size_t lane_count() const {
    return lane_count_.load(std::memory_order_acquire);
  }

  // block_cache.cc
  void AddLanes();
  bool MergeSomeRetired();
  bool BudgetAddsUp();
  size_t Sum(Relaxed<size_t> LaneTotals::*total) const;
  size_t TableBytes() const;

  // block_cache_pins.cc
  TALUS_ALWAYS_INLINE Handle* Lookup16(const char* key, size_t kind,
                                       const ThreadRecord* record);
  Handle* LookupAside(std::string_view key, size_t kind);
  Handle* LookupSlowly(std::string_view key, size_t kind, PinSlot* announced);
  Handle* Pin(EntryId id, const EntryKey& key, ThreadState* thread);
  Handle* PinUnderLock(const EntryKey& key, ThreadState* thread);
  bool Touch(EntryId id, Entry* entry, ThreadState* thread);
  bool RecordHit(Entry* entry, bool repeat);
  Handle* TouchPinned(PinSlot* slot, ThreadState* thread);
  bool TryRef(Entry* entry, uint32_t pin, ThreadState* thread);
  bool ReleaseSlowly(Handle* handle, bool erase_if_last);
  TALUS_ALWAYS_INLINE bool DropSlot(PinSlot* slot);
  bool AfterSlot(Entry* entry);
  bool Unref(Entry* entry, uint32_t pin = 1);
  bool UnrefInLane(Entry* entry, uint32_t pin, bool erase);
  bool TryDetach(Lane* lane, Entry* entry, uint32_t pin)
      TALUS_REQUIRES(lane->lock);
  bool Claim(Entry* entry);
  void Retire(EntryId id);
  bool Reap(Entry* entry);
  void Destroy(Entry* entry);

  // block_cache_insert.cc
  enum class Stay { kCached, kGuest, kStandalone };
  bool Describe(const EntryKey& key, const Item& item, size_t weight,
                Entry* draft) const;
  bool Admits(const EntryKey& key, const Item& item, size_t weight);
  Outcome Place(const EntryKey& key, Entry* draft, Stay stay,
                bool may_overshoot, Handle** handle);
  Outcome Publish(const EntryKey& key, EntryId id, uint32_t state,
                  EntryId* displaced);
  Lane* NextLane(ThreadState* thread) const;

  // block_cache_evict.cc
  // How far a search for room goes when pinned entries are in its way.
  enum class Effort {
    kBounded,   // It gives up after a fixed amount of work.
    kThorough,  // It looks at every entry that might go.
    kExact,     // It fails only if the pins themselves leave no room.
  };
  enum class Room { kTaken, kAllPinned, kGaveUp };
  bool FundFromLane(Lane* lane, size_t weight, size_t incoming,
                    Victims* victims) TALUS_REQUIRES(lane->lock);
  Room FundFromAnyLane(size_t weight, size_t ceiling, const Lane* destination,
                       Effort effort = Effort::kThorough);
  Room EvictUntilFunded(size_t weight, size_t ceiling, const Lane* destination,
                        Effort effort, size_t* freed);
  void GatherQuickly(size_t* freed);
  size_t Gather(Lane* lane, size_t* freed);
  bool PinsLeaveNoRoom(size_t weight, size_t* freed);
  size_t Withdraw(size_t most);
  Lane* FullestLane(uint64_t skipped) const;
  void AddVictim(Lane* lane, EntryId id, Verdict verdict, Victims* victims)
      TALUS_REQUIRES(lane->lock);
  void Unindex(Lane* lane, Victims* victims) TALUS_REQUIRES(lane->lock);
  void Dispose(Victims* victims, Verdict verdict);
  void ShrinkToLimit();
  void UpdateOverCapacity();

  // block_cache_sweep.cc
  void Sweep(EntryId begin, EntryId end, const Judge& judge);
  void SweepLane(Lane* lane, const Sentence* sentences, size_t count);
  void MoveDown(Lane* lane, EntryId id) TALUS_REQUIRES(lane->lock);

  // What a hit reads; it seldom or never changes.
  const uint64_t seed_;
  const Hasher16 hasher_{seed_};
  const std::shared_ptr<Heap> heap_;
  Disposer* const disposer_;
  const bool charge_metadata_;
  Relaxed<bool> strict_;
  // Pins hold more than the capacity, so a release should evict.
  Relaxed<bool> over_capacity_;
  std::atomic<size_t> lane_count_{0};
  std::atomic<size_t> active_lanes_{0};
  std::unique_ptr<Policy> policy_;
  // The bytes of a thread's turn at a lane, and of a lane's spare credit.
  Relaxed<size_t> turn_bytes_;
  // A lane with less load than this evicts from the others.
  Relaxed<size_t> low_load_;
  std::unique_ptr<Estimator> estimator_;  // Null unless asked for.
  std::unique_ptr<Housekeeper> housekeeper_;
  alignas(kCacheLine) EntryPool entries_;
  HashIndex index_;
  ThreadStates threads_;
  std::array<std::unique_ptr<Lane>, kMaxLanes> lanes_;

  Budget budget_;
  // What searches for room have freed and laid aside while they dispose of
  // their victims or wait. Ordinary inserts leave it alone, so that a large one
  // is not starved, but an insert that the strict limit would otherwise refuse
  // takes it.
  std::atomic<size_t> savings_{0};
  // Where the next quick review of held entries, and the next merge, begin.
  Relaxed<size_t> review_lane_;
  Relaxed<size_t> merge_lane_;
  // Chosen by an entry's address; see Reap.
  std::array<SpinLock, 64> reap_locks_;
  std::atomic<int> scans_{0};
};

// In a large cache a hit waits for memory twice, and its speed depends on how
// many hits the processor can overlap, and so on how few instructions this is.
// It makes no call but the last, so that it saves no registers.
inline BlockCache::Handle* BlockCache::Lookup(std::string_view key,
                                              size_t kind) {
  const ThreadRecord* record = ThreadRecord::Peek();
  if (TALUS_UNLIKELY(key.size() != Entry::kInlineKey ||
                     !threads_.IsCurrent(record))) {
    return LookupAside(key, kind);
  }
  return Lookup16(key.data(), kind, record);
}

inline BlockCache::Handle* BlockCache::Lookup16(const char* key, size_t kind,
                                                const ThreadRecord* record) {
  EntryId id = kNoEntry;
  if (TALUS_UNLIKELY(!index_.Guess(hasher_(key), &id))) {
    return LookupSlowly({key, Entry::kInlineKey}, kind, nullptr);
  }
  PinSlot* slot = record->last_slot();
  if (TALUS_UNLIKELY(slot->entry.load(std::memory_order_acquire) != nullptr)) {
    return LookupSlowly({key, Entry::kInlineKey}, kind, nullptr);
  }
  // The id may be 0: a line that is readable by now, and never open.
  Entry& entry = entries_[id];
  if (TALUS_UNLIKELY(!Announce(slot, id, &entry)) ||
      TALUS_UNLIKELY(!EntryKey::Equals16(key, entry))) {
    return LookupSlowly({key, Entry::kInlineKey}, kind, slot);
  }
  ThreadState& thread = ThreadStates::Of(record);
  thread.hits[kind] += 1;
  if (TALUS_UNLIKELY(entry.policy.heat.get() != policy_->steady_heat())) {
    return TouchPinned(slot, &thread);
  }
  return HandleOf(slot);
}

inline bool BlockCache::Release(Handle* handle, bool erase_if_last) {
  if (TALUS_UNLIKELY(
          !IsSlot(handle) || erase_if_last || over_capacity_.get() ||
          SlotOf(handle)->extra_holders.load(std::memory_order_acquire) != 0)) {
    return ReleaseSlowly(handle, erase_if_last);
  }
  return DropSlot(SlotOf(handle));
}

inline bool BlockCache::DropSlot(PinSlot* slot) {
  Entry* entry = slot->entry.load(std::memory_order_relaxed);
  TALUS_ASSERT(entry != nullptr);
  slot->entry.store(nullptr, std::memory_order_release);
  Fence::Light();
  return TALUS_UNLIKELY(!IsOpen(*entry)) && AfterSlot(entry);
}

}  // namespace talus
