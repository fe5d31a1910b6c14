#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "engine/index/entry.h"
#include "engine/pins/thread_record.h"
#include "engine/util/compiler.h"
#include "engine/util/mutex.h"
#include "engine/util/relaxed.h"

namespace talus {

// What one thread keeps for one cache. Only that thread writes it.
struct alignas(kCacheLine) ThreadState {
  // Notes an access, and says whether it repeats one of the last few.
  bool Repeats(EntryId id) {
    bool found = false;
#pragma GCC unroll 4
    for (const Relaxed<EntryId>& other : recent) found |= other.get() == id;
    if (!found) {
      recent[next_recent.get() % recent.size()].set(id);
      next_recent += 1;
    }
    return found;
  }

  // Takes what a PinState returned for adding a reference. False if that
  // failed.
  bool CountRef(uint32_t refs, const Entry& entry) {
    if (refs == 1) pinned += static_cast<int64_t>(entry.weight());
    return refs != 0;
  }
  bool TryRef(Entry* entry, PinState::Ref ref = PinState::Ref::kPlain) {
    return CountRef(entry->state.TryRef(ref), *entry);
  }

  std::array<Relaxed<uint64_t>, kEntryKinds> hits;
  std::array<Relaxed<uint64_t>, kEntryKinds> misses;
  // The weight of the entries to which this thread took the first counted
  // reference, less those whose last it dropped. Only the sum means anything.
  Relaxed<int64_t> pinned;
  // The lane that it inserts into, and for how many more bytes.
  Relaxed<int64_t> quantum_left;
  Relaxed<uint32_t> lane;
  Relaxed<uint32_t> next_recent;
  std::array<Relaxed<EntryId>, 4> recent;
};

// A cache's ThreadStates, one for each running thread that has used it. When a
// thread ends, its counts are added to a total and its states are freed.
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

  // The counts of all threads, running and ended.
  struct Totals {
    void Add(const ThreadState& thread);

    std::array<uint64_t, kEntryKinds> hits{};
    std::array<uint64_t, kEntryKinds> misses{};
    int64_t pinned = 0;
  };
  Totals Sum() const;

  size_t resident_bytes() const { return resident_bytes_.get(); }

 private:
  struct Member;
  // One thread's members, by the numbers of their caches. Only that thread
  // resizes it, and only that thread reads it without mutex_.
  using Table = std::vector<Member*>;

  // Makes the thread's record point to its state in this cache.
  ThreadState& Switch();
  // Gives the thread a state in this cache. Null if the system has no memory.
  Member* Join(Table* table);
  void Remove(Member* member) TALUS_REQUIRES(mutex_);
  // Null if the system has no memory.
  static Table* MyTable();
  static void EndThread(void* table);

  // One for all caches, because a thread and a cache may end at the same time.
  static Mutex mutex_;
  // The live caches, in the order of their numbers.
  static ThreadStates* first_cache_ TALUS_GUARDED_BY(mutex_);

  const uint64_t serial_;  // Never reused, unlike an address.
  size_t number_ = 0;      // The lowest that no other live cache had.
  ThreadStates* next_cache_ TALUS_GUARDED_BY(mutex_) = nullptr;
  Member* first_member_ TALUS_GUARDED_BY(mutex_) = nullptr;
  Totals ended_ TALUS_GUARDED_BY(mutex_);
  Relaxed<size_t> resident_bytes_;  // Written under mutex_.
  // For threads that the system has no memory for; it may lose counts.
  ThreadState shared_;
};

}  // namespace talus
