// An entry's bytes:
//
//   state (4) | key size (2), value size (2) | long value size (4) |
//   expiry (8) | key | value | padding to 4
//
// The sizes are absent where they are the store's fixed ones, the long size
// unless it is needed, and the expiry unless there is one. Changing the state
// needs the shard's lock. The rest never changes once the entry is published,
// so a pin is enough to read it.

#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <limits>
#include <string_view>

#include "engine/policy/policy_clock.h"
#include "engine/util/compiler.h"

namespace talus::store {

// Milliseconds on the store's clock.
using Time = int64_t;
inline constexpr Time kNever = std::numeric_limits<Time>::max();

inline constexpr size_t kRecordAlignment = 4;

struct RecordState {
  Tick last_access;
  // Equal to its block's lap if the entry was hit since the block was queued.
  uint8_t lap;
  uint8_t frequency : 4;  // As of last_access.
  uint8_t live : 1;
  uint8_t sized : 1;
  uint8_t expires : 1;
  uint8_t failure : 1;  // The value is a permanent load failure's message.
};
static_assert(sizeof(RecordState) == kRecordAlignment);

// Both 0 in a store without fixed sizes.
struct FixedSizes {
  size_t key = 0;
  size_t value = 0;
};

// An entry that is yet to be written.
struct Draft {
  std::string_view key;
  std::string_view value;
  Time expiry = kNever;
  bool failure = false;
};

// A decoded view of an entry.
class Record {
 public:
  Record() = default;

  TALUS_ALWAYS_INLINE Record(char* start, const FixedSizes& fixed)
      : start_(start), key_size_(fixed.key), value_size_(fixed.value) {
    char* next = start + sizeof(RecordState);
    if (state().sized) {
      key_size_ = Take<uint16_t>(&next);
      value_size_ = Take<uint16_t>(&next);
      if (value_size_ == kLongValue) value_size_ = Take<uint32_t>(&next);
    }
    if (state().expires) expiry_ = Take<Time>(&next);
    key_ = next;
  }

  static size_t SizeOf(const Draft& draft, const FixedSizes& fixed) {
    size_t size = sizeof(RecordState) + draft.key.size() + draft.value.size();
    if (Sized(draft, fixed)) size += draft.value.size() < kLongValue ? 4 : 8;
    if (draft.expiry != kNever) size += sizeof(Time);
    return RoundUp(size, kRecordAlignment);
  }

  // Writes all but the key and value. The entry is not live.
  static Record Begin(char* start, const Draft& draft,
                      const FixedSizes& fixed) {
    RecordState state{};
    state.sized = Sized(draft, fixed);
    state.expires = draft.expiry != kNever;
    state.failure = draft.failure;
    char* next = start;
    Give(state, &next);
    if (state.sized) {
      const bool is_long = draft.value.size() >= kLongValue;
      Give(static_cast<uint16_t>(draft.key.size()), &next);
      Give(static_cast<uint16_t>(is_long ? kLongValue : draft.value.size()),
           &next);
      if (is_long) Give(static_cast<uint32_t>(draft.value.size()), &next);
    }
    if (state.expires) Give(draft.expiry, &next);
    return {start, fixed};
  }

  void Fill(const Draft& draft) const {
    draft.key.copy(key_, key_size_);
    draft.value.copy(key_ + key_size_, value_size_);
  }

  char* start() const { return start_; }
  RecordState state() const {
    const uint32_t word = __atomic_load_n(state_word(), __ATOMIC_RELAXED);
    RecordState state;
    std::memcpy(&state, &word, sizeof(word));
    return state;
  }
  // Calls change(&state), and writes the state only if that alters it.
  template <typename Change>
  void ChangeState(Change&& change) const {
    RecordState changed = state();
    change(&changed);
    uint32_t word = 0;
    std::memcpy(&word, &changed, sizeof(word));
    if (word != *state_word())
      __atomic_store_n(state_word(), word, __ATOMIC_RELAXED);
  }
  void SetUsage(int frequency, Tick last_access) const {
    ChangeState([&](RecordState* state) {
      state->frequency = std::min(frequency, kMaxFrequency);
      state->last_access = last_access;
    });
  }
  std::string_view key() const { return {key_, key_size_}; }
  std::string_view value() const { return {key_ + key_size_, value_size_}; }
  Time expiry() const { return expiry_; }
  size_t size() const {
    return RoundUp(key_ - start_ + key_size_ + value_size_, kRecordAlignment);
  }

 private:
  static constexpr size_t kLongValue = 0xffff;

  uint32_t* state_word() const { return reinterpret_cast<uint32_t*>(start_); }

  static bool Sized(const Draft& draft, const FixedSizes& fixed) {
    return draft.key.size() != fixed.key || draft.value.size() != fixed.value;
  }

  template <typename T>
  static T Take(char** next) {
    T field;
    std::memcpy(&field, *next, sizeof(T));
    *next += sizeof(T);
    return field;
  }
  template <typename T>
  static void Give(T field, char** next) {
    std::memcpy(*next, &field, sizeof(T));
    *next += sizeof(T);
  }

  char* start_ = nullptr;
  char* key_ = nullptr;
  size_t key_size_ = 0;
  size_t value_size_ = 0;
  Time expiry_ = kNever;
};

}  // namespace talus::store
