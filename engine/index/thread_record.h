#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "engine/index/entry.h"
#include "engine/util/compiler.h"

namespace talus {

// A pin that writes no shared memory. Only the owning thread fills a slot; any
// thread may empty it.
struct PinSlot {
  std::atomic<Entry*> entry{nullptr};
  // Written before `entry`. It tells a census whose entry this is without
  // touching the entry, whose cache may be gone.
  std::atomic<EntryId> id{kNoEntry};
  // Holders of the pin besides the first.
  std::atomic<uint32_t> extra_holders{0};
};

// What a thread keeps for all the caches of the process. Records are never
// freed: when a thread ends, the next new one takes over its record, and any
// pins still in it stay valid.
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
    for (ThreadRecord* record = all_.load(std::memory_order_acquire);
         record != nullptr; record = record->next_) {
      for (PinSlot& slot : record->slots_) {
        const Entry* entry = slot.entry.load(std::memory_order_acquire);
        if (entry == nullptr) continue;
        const EntryId id = slot.id.load(std::memory_order_acquire);
        if (id < pool.limit() && &pool[id] == entry) visit(slot, id);
      }
    }
  }

  // The slot that FreeSlot gave last, which is usually empty again.
  PinSlot* last_slot() const { return last_slot_; }
  // Null if all the slots are in use.
  PinSlot* FreeSlot() {
    for (PinSlot& slot : slots_) {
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

  // The block that this thread handled last, which its next insert most likely
  // caches. It may have been freed since, so it is only ever compared.
  struct LastBlock {
    const void* heap = nullptr;
    const void* address = nullptr;
    uint32_t tag = 0;
  } last_block;

 private:
  static ThreadRecord* Attach();
  static void Detach(void* record);

  static ThreadRecord blank_;
  static std::atomic<ThreadRecord*> all_;
  // Initial-exec spares each hit a call to __tls_get_addr. One pointer fits the
  // space that the loader keeps for libraries opened later.
  static __thread ThreadRecord* current_
      __attribute__((tls_model("initial-exec")));

  PinSlot* last_slot_ = nullptr;
  size_t number_ = 0;
  alignas(kCacheLine) std::array<PinSlot, kSlots> slots_;
  ThreadRecord* next_ = nullptr;
  std::atomic<bool> taken_{true};
};

}  // namespace talus
