// Hazard pointers to objects that also have a reference count, so that a short
// read need not write the count, which all readers share.
//
// A ThreadRecord's slots would save the reader its two locked instructions, but
// freeing an object would then take a membarrier call and a look at every
// thread. That pays for victims freed by the thousand, and not for objects
// freed one by one. So this table is small, and threads share its slots.

#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <thread>
#include <vector>

#include "engine/pins/thread_record.h"

namespace talus {

// T has Acquire() and Release(). Thread-safe.
template <typename T>
class HazardTable {
 public:
  struct alignas(kCacheLine) Slot {
    // Null, the protected object, or the slot's own address once the hazard has
    // been turned into a counted reference.
    std::atomic<void*> object{nullptr};
    // For the readers' statistics, since they write this line anyway.
    std::atomic<uint64_t> hits{0};
    std::atomic<uint64_t> misses{0};
  };

  // Protects one object until it is destroyed.
  class Pointer {
   public:
    Pointer() = default;
    Pointer(const Pointer&) = delete;
    Pointer& operator=(const Pointer&) = delete;
    ~Pointer() {
      if (object_ == nullptr) return;
      // Release: the read is done before the owner can see the slot empty.
      if (slot_ == nullptr ||
          slot_->object.exchange(nullptr, std::memory_order_acq_rel) !=
              object_) {
        object_->Release();
      }
    }

    // False if the slot is in use. The object may be gone already: it is
    // protected only if its owner is then seen to hold it still.
    bool TryProtect(Slot* slot, T* object) {
      void* empty = nullptr;
      if (!slot->object.compare_exchange_strong(empty, object)) return false;
      slot_ = slot;
      object_ = object;
      return true;
    }
    // For an object that its owner cannot let go of during the call.
    void Protect(Slot* slot, T* object) {
      if (TryProtect(slot, object)) return;
      object->Acquire();
      object_ = object;
    }

   private:
    T* object_ = nullptr;
    Slot* slot_ = nullptr;  // Null if the reference was counted from the start.
  };

  Slot& MySlot() {
    const ThreadRecord* record = ThreadRecord::Get();
    return slots_[record != nullptr ? record->number() & (slots_.size() - 1)
                                    : 0];
  }
  const std::vector<Slot>& slots() const { return slots_; }

  // Turns the hazards on an object into counted references. Its owner calls
  // this before it drops its own, having unpublished the object with a
  // sequentially consistent store: a reader either sees that, or has its slot
  // seen here.
  void Retire(T* object) {
    for (Slot& slot : slots_) {
      void* seen = slot.object.load();
      if (seen != object) continue;
      object->Acquire();
      if (!slot.object.compare_exchange_strong(seen, &slot)) object->Release();
    }
  }

 private:
  std::vector<Slot> slots_ =
      std::vector<Slot>(2U << FloorLog2(std::clamp(
                            std::thread::hardware_concurrency(), 4U, 32U)));
};

}  // namespace talus
