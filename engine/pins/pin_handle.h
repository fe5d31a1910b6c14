#pragma once

#include <cstdint>

#include "engine/pins/thread_record.h"

namespace talus {

// A pin, as its holder has it: the address of an Entry that counts it, or that
// of a HazardSlot plus 1.
struct PinHandle;

inline PinHandle* HandleOf(Entry* entry) {
  return reinterpret_cast<PinHandle*>(entry);
}
inline PinHandle* HandleOf(HazardSlot* slot) {
  return reinterpret_cast<PinHandle*>(reinterpret_cast<char*>(slot) + 1);
}
inline bool IsHazard(PinHandle* handle) {
  return (reinterpret_cast<uintptr_t>(handle) & 1) != 0;
}
// Requires IsHazard.
inline HazardSlot* SlotOf(PinHandle* handle) {
  return reinterpret_cast<HazardSlot*>(reinterpret_cast<char*>(handle) - 1);
}
TALUS_ALWAYS_INLINE Entry& EntryOf(PinHandle* handle) {
  return IsHazard(handle)
             ? *SlotOf(handle)->entry.load(std::memory_order_relaxed)
             : *reinterpret_cast<Entry*>(handle);
}

// Adds a holder to a pin, which then takes one more release.
inline void AddHolder(PinHandle* handle) {
  if (IsHazard(handle)) {
    SlotOf(handle)->extra_holders.fetch_add(1, std::memory_order_relaxed);
  } else {
    EntryOf(handle).state.AddRef();
  }
}

}  // namespace talus
