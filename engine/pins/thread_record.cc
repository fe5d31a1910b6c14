#include "engine/pins/thread_record.h"

#include <pthread.h>

#include <cstdlib>
#include <memory>
#include <mutex>
#include <new>

#include "engine/memory/page_source.h"
#include "engine/util/assert.h"
#include "engine/util/fork_guard.h"

namespace talus {
namespace {

// In whole pages, so that they can be given back.
size_t BytesOfRecords(size_t count) {
  return RoundUp(count * sizeof(ThreadRecord), PageSource::PageSize());
}

}  // namespace

ThreadRecord ThreadRecord::blank_;
Mutex ThreadRecord::mutex_;
std::atomic<ThreadRecord::Group*> ThreadRecord::first_{nullptr};
std::atomic<ThreadRecord::Group*> ThreadRecord::last_scanned_{nullptr};
ThreadRecord::Group* ThreadRecord::first_free_ = nullptr;
__thread ThreadRecord* ThreadRecord::current_
    __attribute__((tls_model("initial-exec"))) = &ThreadRecord::blank_;

ThreadRecord* ThreadRecord::Attach() {
  // A key's destructor, unlike a thread_local's, runs again if another
  // destructor uses a cache after it.
  static pthread_key_t key;
  static const bool has_key =
      pthread_key_create(&key, &Detach) == 0 && HoldAcrossFork<&mutex_>();
  if (!has_key) return nullptr;

  const LockGuard<Mutex> guard(mutex_);
  Group* group = first_free_ != nullptr ? first_free_ : AddGroup(nullptr);
  while (group != nullptr && ~group->owned.load() == 0) {
    Group* next = group->next.load();
    group = next != nullptr ? next : AddGroup(group);
  }
  if (group == nullptr) return nullptr;
  first_free_ = group;

  const int index = __builtin_ctzll(~group->owned.load());
  ThreadRecord* record = &group->records[index];
  if (pthread_setspecific(key, record) != 0) return nullptr;
  record->last_slot_ = record->slots_.data();
  record->number_ = group->number * Group::kRecords + index;
  record->group_ = group;
  // Before any slot is filled, so that a scan which must see the slot sees
  // this.
  group->owned.fetch_or(uint64_t{1} << index);
  group->scanned.fetch_or(uint64_t{1} << index);
  const Group* last = last_scanned_.load();
  if (last == nullptr || last->number < group->number) {
    last_scanned_.store(group);
  }
  return current_ = record;
}

ThreadRecord::Group* ThreadRecord::AddGroup(Group* previous) {
  std::unique_ptr<Group> group(new (std::nothrow) Group);
  if (group == nullptr) return nullptr;
  group->records = static_cast<ThreadRecord*>(std::aligned_alloc(
      PageSource::PageSize(), BytesOfRecords(Group::kRecords)));
  if (group->records == nullptr) return nullptr;
  std::uninitialized_default_construct_n(group->records, Group::kRecords);
  group->number = previous == nullptr ? 0 : previous->number + 1;
  group->previous = previous;
  (previous == nullptr ? first_ : previous->next).store(group.get());
  return group.release();
}

void ThreadRecord::Detach(void* record) {
  current_ = &blank_;
  auto* self = static_cast<ThreadRecord*>(record);
  self->cache_serial = 0;
  self->cache_state = nullptr;
  self->block_hint = {};
  Group* group = self->group_;
  const size_t index = self->number_ % Group::kRecords;

  const LockGuard<Mutex> guard(mutex_);
  TALUS_ASSERT((group->owned.load() >> index & 1) != 0);
  group->owned.fetch_and(~(uint64_t{1} << index));
  if (group->number < first_free_->number) first_free_ = group;
  Dismiss(group, index);
}

void ThreadRecord::Dismiss(Group* group, size_t index) {
  const uint64_t bit = uint64_t{1} << index;
  if ((group->scanned.load() & ~group->owned.load() & bit) == 0) return;
  for (const HazardSlot& slot : group->records[index].slots_) {
    if (slot.entry.load(std::memory_order_acquire) != nullptr) return;
  }
  if (group->scanned.fetch_and(~bit) != bit) return;

  Group* last = last_scanned_.load();
  while (last != nullptr && last->scanned.load() == 0) last = last->previous;
  last_scanned_.store(last);
  // A late reader finds zeros, which are empty slots.
  if (group->number != 0) {
    PageSource::Discard(group->records, BytesOfRecords(Group::kRecords));
  }
}

void ThreadRecord::TryDismiss(Group* group, size_t index) {
  if (!mutex_.try_lock()) return;
  const LockGuard<Mutex> guard(mutex_, std::adopt_lock);
  Dismiss(group, index);
}

size_t ThreadRecord::CountScanned() {
  size_t count = 0;
  for (const Group* group = last_scanned_.load(); group != nullptr;
       group = group->previous) {
    count += __builtin_popcountll(group->scanned.load());
  }
  return count;
}

size_t HazardPinnedWeight(const EntryPool& pool) {
  size_t slots = 0;
  ThreadRecord::ForEachPin(pool, [&](HazardSlot&, EntryId) { ++slots; });
  // The ids seen so far, in a hash table that always keeps a free place.
  const int bits = FloorLog2(slots | 1) + 2;
  const size_t mask = (size_t{1} << bits) - 1;
  const std::unique_ptr<EntryId[]> seen(new (std::nothrow) EntryId[mask + 1]());
  size_t weight = 0;
  size_t count = 0;
  ThreadRecord::ForEachPin(pool, [&](HazardSlot&, EntryId id) {
    if (pool[id].state.IsFree() || pool[id].state.IsReferenced()) return;
    if (seen != nullptr) {
      size_t place = id * uint64_t{0x9e3779b97f4a7c15} >> (64 - bits);
      for (; seen[place] != kNoEntry; place = (place + 1) & mask) {
        if (seen[place] == id) return;
      }
      if (++count <= mask) seen[place] = id;
    }
    weight += pool[id].weight();
  });
  return weight;
}

}  // namespace talus
