// What an operation of the store asks of a shard, and what it carries along.

#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "engine/store/block_table.h"
#include "engine/store/context.h"
#include "engine/store/record.h"
#include "talus/store.h"

namespace talus::store {

// What one operation carries from shard to shard.
struct Call {
  struct Event {
    StoreEvent::Kind kind;
    StoreHandle entry;
    StoreHandle replaced;
  };

  // Counts a block that a search has passed over. True if the step must end.
  bool PassOver() {
    constexpr uint32_t kBlocksPerStep = 1024;
    paused = ++passed_over % kBlocksPerStep == 0;
    return paused;
  }

  Time now = 0;
  // The layout by which the shard was chosen as the key's home.
  Layout layout;
  // The entry that it wrote, whose block it does not evict, and that entry's
  // log.
  const BlockTable* home = nullptr;
  Ref written = 0;
  uint32_t written_weight = 0;
  size_t allocated = 0;  // The bytes of new blocks that the entry needed.
  uint32_t passed_over = 0;
  // A search for a victim pauses once it has requeued this many entries.
  size_t requeues_left = SIZE_MAX;
  bool paused = false;     // The last step ended in the middle of a search.
  bool misrouted = false;  // The key must be sought in another shard.
  // The operation's work grows with the store, so between its steps it yields
  // each shard's lock to waiting threads.
  bool bulk = false;
  bool resized = false;  // Its listener has changed the capacity.
  std::vector<Event> events;
};

enum class Access : uint8_t {
  kPeek,
  kTouch,  // Tells the policy.
  kRead,   // Also counts as a hit or a miss.
};

// What a lookup tells beside the key and value.
struct Details {
  Time expiry = kNever;
  bool failure = false;
};

// What must hold for a write to take effect.
struct Condition {
  bool absent = false;
  // The key must still have this very entry. Its pin rules out reuse.
  const StoreHandle* current = nullptr;
  const std::atomic<bool>* unless = nullptr;
};

// How a new key comes into the store.
struct Arrival {
  bool admitted = false;  // As in PutOptions.
  // From a snapshot: it is colder than all the entries that came before it.
  std::optional<Usage> restored;
};

struct Write {
  Draft draft;
  uint64_t hash = 0;
  size_t size = 0;  // Of the record.
  Arrival arrival;
  Condition condition;
};

}  // namespace talus::store
