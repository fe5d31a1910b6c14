// The bits of Entry::state. docs/pinning.md argues why the protocol is safe.
//
// A reader pins an entry in one of two ways. It can count itself in the state
// word, while the entry is resident. Or, while the entry is open, it can name
// the entry in one of its thread's slots, and write nothing shared.

#pragma once

#include <atomic>
#include <cstdint>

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
inline constexpr uint32_t kRefMask = kScanned - 1;

constexpr uint32_t Refs(uint32_t state) { return state & kRefMask; }

// Opens a closed entry, if it has all the bits of `required`.
inline void Open(std::atomic<uint32_t>* state, uint32_t required = kResident) {
  uint32_t seen = state->load(std::memory_order_relaxed);
  while ((seen & (required | kOpen)) == required &&
         !state->compare_exchange_weak(seen, seen | kOpen | kEverOpen)) {
  }
}

}  // namespace talus::pin_state
