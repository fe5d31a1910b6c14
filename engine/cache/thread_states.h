#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "engine/index/entry.h"
#include "engine/index/thread_record.h"
#include "engine/util/compiler.h"
#include "engine/util/relaxed.h"

namespace talus {

// What one thread keeps for one cache. Only that thread writes it.
struct alignas(kCacheLine) ThreadState {
  // Notes an access, and says whether it repeats one of the last few.
  bool Repeats(EntryId id) {
    bool found = false;
    for (const Relaxed<EntryId>& other : recent) found |= other.get() == id;
    if (!found) {
      recent[next_recent.get() % recent.size()].set(id);
      next_recent += 1;
    }
    return found;
  }

  std::array<Relaxed<uint64_t>, kEntryKinds> hits;
  std::array<Relaxed<uint64_t>, kEntryKinds> misses;
  // The weight of the entries to which this thread took the first counted
  // reference, less those whose last it dropped. Only the sum means anything.
  Relaxed<int64_t> pinned;
  // The lane that it inserts into, and for how many more bytes.
  Relaxed<int64_t> turn_left;
  Relaxed<uint32_t> lane;
  Relaxed<uint32_t> next_recent;
  std::array<Relaxed<EntryId>, 4> recent;
};

// A cache's ThreadStates, by the threads' numbers. A state outlives its thread
// and passes, with its counts, to the next thread of that number.
class ThreadStates {
 public:
  ThreadStates();
  ThreadStates(const ThreadStates&) = delete;
  ThreadStates& operator=(const ThreadStates&) = delete;
  ~ThreadStates();

  // Whether Of(record) may be used.
  TALUS_ALWAYS_INLINE bool IsCurrent(const ThreadRecord* record) const {
    return record->cache_serial == serial_;
  }
  static ThreadState& Of(const ThreadRecord* record) {
    return *static_cast<ThreadState*>(record->cache_state);
  }

  ThreadState& Mine() {
    const ThreadRecord* record = ThreadRecord::Peek();
    return TALUS_LIKELY(record->cache_serial == serial_) ? Of(record)
                                                         : Switch();
  }

  template <typename Visit>
  void ForEach(Visit&& visit) const {
    visit(shared_);
    for (const Group* group = &first_; group != nullptr;
         group = group->next.load(std::memory_order_acquire)) {
      for (const auto& slot : group->states) {
        if (const ThreadState* state = slot.load(std::memory_order_acquire)) {
          visit(*state);
        }
      }
    }
  }

  size_t resident_bytes() const {
    return count_.load(std::memory_order_relaxed) *
           (sizeof(ThreadState) + sizeof(ThreadRecord));
  }

 private:
  struct Group {
    std::array<std::atomic<ThreadState*>, 256> states{};
    std::atomic<Group*> next{nullptr};
  };

  ThreadState& Switch();

  const uint64_t serial_;  // Never reused, unlike an address.
  std::atomic<size_t> count_{0};
  Group first_;
  // For threads that the system has no memory for; it may lose counts.
  ThreadState shared_;
};

}  // namespace talus
