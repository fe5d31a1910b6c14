#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "engine/index/entry.h"
#include "engine/util/compiler.h"
#include "engine/util/mutex.h"

namespace talus {

// A hazard pointer (Michael, "Hazard Pointers: Safe Memory Reclamation for
// Lock-Free Objects", 2004): a pin that writes no shared memory. Only the
// owning thread fills a slot; any thread may empty it.
struct HazardSlot {
  // Fills the slot, and says whether that pins the entry. Even if not, the slot
  // must be emptied like any pin, since a hazard scan may have seen it.
  TALUS_ALWAYS_INLINE bool Protect(EntryId target_id, Entry* target) {
    id.store(target_id, std::memory_order_release);
    entry.store(target, std::memory_order_release);
    Fence::Light();
    return target->state.HonoursHazards();
  }

  std::atomic<Entry*> entry{nullptr};
  // Written before `entry`. It tells a hazard scan whose entry this is without
  // touching the entry, whose cache may be gone.
  std::atomic<EntryId> id{kNoEntry};
  // Holders of the pin besides the first.
  std::atomic<uint32_t> extra_holders{0};
};

// What a thread keeps for all the caches of the process. A record is never
// freed, so a pointer to a slot never dangles. Hazard scans visit the running
// threads' records, and those of ended threads for as long as pins remain in
// them. A new thread takes the lowest free record, with any pins.
class alignas(kCacheLine) ThreadRecord {
 public:
  static constexpr size_t kSlots = 16;

  // The calling thread's record or, before it has one, a blank that must not
  // be written.
  static TALUS_ALWAYS_INLINE ThreadRecord* Peek() { return current_; }
  // The calling thread's record; null if the system has no memory for one.
  static ThreadRecord* Get() {
    return TALUS_LIKELY(current_ != &blank_) ? current_ : Attach();
  }

  // Calls visit(slot, id) for every slot that holds an entry of `pool`.
  template <typename Visit>
  static void ForEachPin(const EntryPool& pool, Visit&& visit) {
    FindSlot([&](HazardSlot& slot, const Entry* entry) {
      const EntryId id = slot.id.load(std::memory_order_acquire);
      if (id < pool.limit() && &pool[id] == entry) visit(slot, id);
      return false;
    });
  }
  // Some slot that names this entry, or null.
  static const HazardSlot* FindHolder(const Entry* entry) {
    return FindSlot(
        [entry](HazardSlot&, const Entry* named) { return named == entry; });
  }
  // How many records a hazard scan visits.
  static size_t CountScanned();

  // The slot that FreeSlot gave last, which is usually empty again.
  HazardSlot* last_slot() const { return last_slot_; }
  // Null if all the slots are in use.
  HazardSlot* FreeSlot() {
    for (HazardSlot& slot : slots_) {
      if (slot.entry.load(std::memory_order_acquire) == nullptr) {
        return last_slot_ = &slot;
      }
    }
    return nullptr;
  }

  // Small and unique among the running threads.
  size_t number() const { return number_; }

  // The cache that this thread used last, and its state there.
  uint64_t cache_serial = 0;
  void* cache_state = nullptr;

  // See engine/cache/block_hint.h. The block may have been freed, so neither
  // pointer is ever followed.
  struct BlockHint {
    const void* heap = nullptr;
    const void* address = nullptr;
    uint32_t tag = 0;
  } block_hint;

 private:
  // Records by number, with a bit for each in the masks.
  struct Group {
    static constexpr size_t kRecords = 64;

    size_t number = 0;
    ThreadRecord* records = nullptr;
    // Written under mutex_. Every owned record is scanned.
    std::atomic<uint64_t> owned{0};
    std::atomic<uint64_t> scanned{0};
    std::atomic<Group*> next{nullptr};
    Group* previous = nullptr;
  };

  // Calls accept(slot, entry) for the filled slots, and returns the one that it
  // accepts, or null.
  template <typename Accept>
  static HazardSlot* FindSlot(Accept&& accept) {
    const Group* last = last_scanned_.load();
    if (last == nullptr) return nullptr;
    for (Group* group = first_.load();; group = group->next.load()) {
      const uint64_t owned = group->owned.load(std::memory_order_relaxed);
      for (uint64_t left = group->scanned.load(); left != 0; left &= left - 1) {
        const int index = __builtin_ctzll(left);
        bool empty = true;
        for (HazardSlot& slot : group->records[index].slots_) {
          const Entry* entry = slot.entry.load(std::memory_order_acquire);
          if (entry == nullptr) continue;
          if (accept(slot, entry)) return &slot;
          empty = false;
        }
        if (empty && (owned >> index & 1) == 0) TryDismiss(group, index);
      }
      if (group == last) return nullptr;
    }
  }

  // Gives the calling thread the lowest free record. Null if the system has no
  // memory.
  static ThreadRecord* Attach();
  // Gives up a thread's record when the thread ends.
  static void Detach(void* record);
  // Appends a group, which is never freed. Null if the system has no memory.
  static Group* AddGroup(Group* previous) TALUS_REQUIRES(mutex_);
  // Takes a record out of the hazard scans if it has no owner and no pins. Only
  // an owner fills a slot, so it stays empty until it is attached again.
  static void Dismiss(Group* group, size_t index) TALUS_REQUIRES(mutex_);
  // Dismiss, unless the mutex is taken: a hazard scan may hold other locks, so
  // it leaves the work to the next scan rather than wait.
  static void TryDismiss(Group* group, size_t index);

  static ThreadRecord blank_;
  static Mutex mutex_;
  static std::atomic<Group*> first_;
  // No later group has a scanned record. Written under mutex_.
  static std::atomic<Group*> last_scanned_;
  // No earlier group has a free record.
  static Group* first_free_ TALUS_GUARDED_BY(mutex_);
  // Initial-exec spares each hit a call to __tls_get_addr. One pointer fits the
  // space that the loader keeps for libraries opened later.
  static __thread ThreadRecord* current_
      __attribute__((tls_model("initial-exec")));

  HazardSlot* last_slot_ = nullptr;
  size_t number_ = 0;
  Group* group_ = nullptr;
  alignas(kCacheLine) std::array<HazardSlot, kSlots> slots_;
};

// The weight of the pool's entries that only hazard slots pin. Each counts
// once, unless the system has no memory to tell them apart.
size_t HazardPinnedWeight(const EntryPool& pool);

}  // namespace talus
