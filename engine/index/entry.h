#pragma once

#include <algorithm>
#include <cstdint>
#include <string_view>

#include "engine/memory/line_pool.h"
#include "engine/pins/pin_state.h"
#include "engine/util/compiler.h"
#include "engine/util/hash.h"
#include "engine/util/relaxed.h"

namespace talus {

using EntryId = uint32_t;
inline constexpr EntryId kNoEntry = 0;

enum class Priority : uint8_t { kHigh, kLow, kBottom };

// Statistics are kept apart for this many kinds of entry.
inline constexpr size_t kEntryKinds = 16;

// The part of an entry that belongs to the eviction policy. The lock of the
// entry's lane guards all but `heat`.
struct PolicyFields {
  // Recency and frequency. Hits write it without a lock.
  Relaxed<uint32_t> heat;
  EntryId prev;
  EntryId next;
  uint16_t mark;  // The tick under which it is queued.
  // Which list holds the entry. 0: none. From kFirstCacheQueue: one of the
  // lane's own lists, for victims that may be pinned.
  uint8_t queue;
  uint8_t flags;
};
inline constexpr uint8_t kFirstCacheQueue = 14;

// One cached object, in one cache line. Entries live in an EntryPool, so a
// stale id is safe to read through the atomic fields. While an entry is in
// use, only `state`, `policy` and, under both lanes' locks, its lane change.
struct alignas(kCacheLine) Entry {
  static constexpr size_t kInlineKey = 16;
  static constexpr int kLineBits = 16;
  static constexpr uint64_t kMaxWeight = (uint64_t{1} << 43) - 1;

  // What an entry is, packed so that it can be read in one piece.
  struct Shape {
    uint64_t weight : 43;  // What it counts against the capacity.
    uint64_t lane : 6;
    uint64_t kind : 4;
    uint64_t priority : 2;
    uint64_t placeholder : 1;  // No object: it only holds capacity.
    // The policy refused it, so it lives only while it is referenced.
    uint64_t unadmitted : 1;
    uint64_t has_copy : 1;  // A lower tier kept it when it was promoted.
    uint64_t located : 1;   // See Locate.
    uint64_t key_code : 5;  // KeyCode, or 0 in memory that was given back.
  };

  static constexpr uint64_t KeyCode(size_t key_size) {
    return 1 + std::min(key_size, kInlineKey + 1);
  }

  // A key of over kInlineKey bytes is allocated with operator new, and its
  // bytes follow this header.
  struct LongKey {
    size_t size;
  };

  // Zero-padded key bytes, or a LongKey's address and the key's hash.
  Relaxed<uint64_t> key_words[2];
  PinState state;
  Relaxed<uint32_t> block;  // The BlockTag of the object's bytes.
  Relaxed<Shape> shape;
  void* value;
  uintptr_t helper_word;  // The owner's pointer, and perhaps block_line.
  PolicyFields policy;

  size_t weight() const { return shape.get().weight; }
  size_t kind() const { return shape.get().kind; }
  bool placeholder() const { return shape.get().placeholder != 0; }
  bool unadmitted() const { return shape.get().unadmitted != 0; }
  bool has_copy() const { return shape.get().has_copy != 0; }
  Priority priority() const {
    return static_cast<Priority>(shape.get().priority);
  }

  const void* helper() const {
    // NOLINTNEXTLINE(performance-no-int-to-ptr)
    return reinterpret_cast<const void*>(
        located() ? helper_word << kLineBits >> kLineBits : helper_word);
  }
  // Notes the cache line of its chunk at which the block begins, so that the
  // block can be prefetched. The number takes the top bits of the helper's
  // address, if those are free.
  void Locate(uint16_t line) {
    if (helper_word >> (64 - kLineBits) != 0) return;
    helper_word |= uintptr_t{line} << (64 - kLineBits);
    Shape changed = shape.get();
    changed.located = 1;
    shape.set(changed);
  }
  bool located() const { return shape.get().located != 0; }
  uint16_t block_line() const {
    return static_cast<uint16_t>(helper_word >> (64 - kLineBits));
  }

  LongKey* long_key() const {
    if (shape.get().key_code <= KeyCode(kInlineKey)) return nullptr;
    // NOLINTNEXTLINE(performance-no-int-to-ptr): the word holds either form.
    return reinterpret_cast<LongKey*>(key_words[0].get());
  }

  std::string_view key() const {
    if (const LongKey* stored = long_key()) {
      return {reinterpret_cast<const char*>(stored + 1), stored->size};
    }
    return {reinterpret_cast<const char*>(key_words),
            shape.get().key_code - KeyCode(0)};
  }

  // Copies all but the state.
  void CopyFrom(const Entry& other) {
    key_words[0] = other.key_words[0];
    key_words[1] = other.key_words[1];
    block = other.block;
    shape = other.shape;
    value = other.value;
    helper_word = other.helper_word;
    policy = other.policy;
  }

  TALUS_ALWAYS_INLINE uint64_t Hash(uint64_t seed) const {
    if (TALUS_LIKELY(shape.get().key_code == KeyCode(kInlineKey))) {
      return Hash16(key_words, seed);
    }
    return long_key() != nullptr ? key_words[1].get() : HashKey(key(), seed);
  }
};
static_assert(sizeof(Entry) == kCacheLine);

using EntryPool = LinePool<Entry>;

}  // namespace talus
