// The bits of Entry::state. docs/pinning.md argues why the protocol is safe.
//
// A reader pins an entry in one of two ways. It can count itself in the state
// word, while the entry is resident. Or, while the entry is open, it can name
// the entry in one of its thread's slots, and write nothing shared.

#pragma once

#include <atomic>
#include <cstdint>

#include "engine/util/assert.h"

namespace talus::pin_state {

// Lookups may count a reference. A free entry's state is 0.
inline constexpr uint32_t kResident = 1U << 31;
// Lookups may pin through a slot. Implies kResident and kEverOpen.
inline constexpr uint32_t kOpen = 1U << 30;
// A slot may hold the entry, until a census after closing finds none.
inline constexpr uint32_t kEverOpen = 1U << 29;
// Resident, referenced and in no list: its last reference puts it back.
inline constexpr uint32_t kParked = 1U << 28;
// One of the references is a scan's, and does not keep the entry resident.
inline constexpr uint32_t kScanned = 1U << 27;
// A closed victim that readers may not open again, because eviction has found
// no other. Only a holder of the lane's lock sets it.
inline constexpr uint32_t kSealed = 1U << 26;
inline constexpr uint32_t kRefMask = kSealed - 1;

constexpr uint32_t Refs(uint32_t state) { return state & kRefMask; }

// Whether the bits agree with what is said of them above.
constexpr bool IsValid(uint32_t state) {
  const auto implies = [state](uint32_t bit, uint32_t others) {
    return (state & bit) == 0 || (state & others) == others;
  };
  return implies(kOpen, kResident | kEverOpen) && implies(kParked, kResident) &&
         implies(kSealed, kResident | kEverOpen) &&
         (state & (kOpen | kSealed)) != (kOpen | kSealed) &&
         ((state & (kParked | kScanned)) == 0 || Refs(state) != 0);
}

// Opens a resident entry that the caller pins, unless it is sealed.
inline void Open(std::atomic<uint32_t>* state) {
  uint32_t seen = state->load(std::memory_order_relaxed);
  while ((seen & (kResident | kOpen | kSealed)) == kResident &&
         !state->compare_exchange_weak(seen, seen | kOpen | kEverOpen)) {
  }
}

// Clears the bits of `clear` and sets those of `set`, if the entry is resident
// and was ever open. False if it is not.
inline bool ChangeIfEverOpen(std::atomic<uint32_t>* state, uint32_t clear,
                             uint32_t set) {
  uint32_t seen = state->load();
  do {
    TALUS_ASSERT(IsValid(seen));
    if ((seen & kResident) == 0 || (seen & kEverOpen) == 0) return false;
  } while (!state->compare_exchange_weak(seen, (seen & ~clear) | set));
  return true;
}

}  // namespace talus::pin_state
