// Wins back the space of dead entries, by copying the live ones out of a chunk.
// The caller holds the shard's lock.

#pragma once

#include "engine/store/indexed_log.h"

namespace talus::store {

// The most entries that are copied or evicted while the lock is held once. A
// thread that finds a shard locked can do nothing else.
inline constexpr size_t kEntriesPerStep = 8;

// Whether to compact sooner than evict: dead space is a set part of the whole.
// That bounds both the waste and the bytes copied per byte won. A copy costs
// mostly by the entry, so larger entries can afford a smaller part.
inline bool IsWorthCompacting(const Log& log, size_t entries) {
  const size_t part = log.live() > entries * 1024 ? 24 : 12;
  return log.compacting() != 0 || log.dead() * part > log.dead() + log.live();
}

// Takes one step at emptying a chunk. Survivors keep their place in the order.
// False if there is none, the call paused, or the system has no memory.
bool Compact(IndexedLog* entries, Call* call);

}  // namespace talus::store
