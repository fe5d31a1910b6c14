#include "engine/cache/thread_states.h"

#include <pthread.h>

#include <atomic>
#include <memory>
#include <new>

#include "engine/util/assert.h"
#include "engine/util/fork_guard.h"

namespace talus {
namespace {

std::atomic<uint64_t> last_cache_serial{0};

}  // namespace

// A state, in its cache's list and in its thread's table.
struct ThreadStates::Member {
  // With the thread's record, which no other account covers.
  static size_t Bytes() { return sizeof(Member) + sizeof(ThreadRecord); }

  ThreadState state;
  ThreadStates* cache = nullptr;
  Table* table = nullptr;
  Member* previous = nullptr;
  Member* next = nullptr;
};

Mutex ThreadStates::mutex_;
ThreadStates* ThreadStates::first_cache_ = nullptr;

ThreadStates::ThreadStates() : serial_(last_cache_serial.fetch_add(1) + 1) {
  [[maybe_unused]] static const bool registered = HoldAcrossFork<&mutex_>();
  const LockGuard<Mutex> guard(mutex_);
  ThreadStates** link = &first_cache_;
  for (; *link != nullptr && (*link)->number_ == number_; ++number_) {
    link = &(*link)->next_cache_;
  }
  next_cache_ = *link;
  *link = this;
}

ThreadStates::~ThreadStates() {
  const LockGuard<Mutex> guard(mutex_);
  while (first_member_ != nullptr) Remove(first_member_);
  ThreadStates** link = &first_cache_;
  while (*link != this) link = &(*link)->next_cache_;
  *link = next_cache_;
}

ThreadState& ThreadStates::Switch() {
  ThreadRecord* record = ThreadRecord::Get();
  Table* table = record != nullptr ? MyTable() : nullptr;
  if (table == nullptr) return shared_;
  Member* member = number_ < table->size() ? (*table)[number_] : nullptr;
  if (member == nullptr) {
    member = Join(table);
    if (member == nullptr) return shared_;
    member->state.lane.set(static_cast<uint32_t>(record->number()));
  }
  TALUS_ASSERT(member->cache == this);
  record->cache_serial = serial_;
  record->cache_state = &member->state;
  return member->state;
}

ThreadStates::Table* ThreadStates::MyTable() {
  // A key's destructor, unlike a thread_local's, runs again if another
  // destructor uses a cache after it.
  static pthread_key_t key;
  static const bool has_key = pthread_key_create(&key, &EndThread) == 0;
  if (!has_key) return nullptr;
  if (void* table = pthread_getspecific(key)) return static_cast<Table*>(table);
  std::unique_ptr<Table> table(new (std::nothrow) Table);
  return pthread_setspecific(key, table.get()) == 0 ? table.release() : nullptr;
}

ThreadStates::Member* ThreadStates::Join(Table* table) {
  std::unique_ptr<Member> member(new (std::nothrow) Member);
  if (member == nullptr) return nullptr;
  const LockGuard<Mutex> guard(mutex_);
  try {
    if (table->size() <= number_) table->resize(number_ + 1);
  } catch (const std::bad_alloc&) {
    return nullptr;
  }
  member->cache = this;
  member->table = table;
  member->next = first_member_;
  if (first_member_ != nullptr) first_member_->previous = member.get();
  first_member_ = (*table)[number_] = member.release();
  resident_bytes_ += Member::Bytes();
  return first_member_;
}

void ThreadStates::Remove(Member* member) {
  TALUS_ASSERT(member->cache == this && (*member->table)[number_] == member);
  ended_.Add(member->state);
  (*member->table)[number_] = nullptr;
  if (member == first_member_) {
    first_member_ = member->next;
  } else {
    member->previous->next = member->next;
  }
  if (member->next != nullptr) member->next->previous = member->previous;
  resident_bytes_ -= Member::Bytes();
  delete member;
}

void ThreadStates::EndThread(void* table) {
  // The record may outlast this call, and the thread may use a cache again.
  if (ThreadRecord* record = ThreadRecord::Peek(); record->cache_serial != 0) {
    record->cache_serial = 0;
    record->cache_state = nullptr;
  }
  const std::unique_ptr<Table> members(static_cast<Table*>(table));
  const LockGuard<Mutex> guard(mutex_);
  for (Member* member : *members) {
    if (member != nullptr) member->cache->Remove(member);
  }
}

void ThreadStates::Totals::Add(const ThreadState& thread) {
  for (size_t kind = 0; kind < kEntryKinds; ++kind) {
    hits[kind] += thread.hits[kind].get();
    misses[kind] += thread.misses[kind].get();
  }
  pinned += thread.pinned.get();
}

ThreadStates::Totals ThreadStates::Sum() const {
  const LockGuard<Mutex> guard(mutex_);
  Totals totals = ended_;
  totals.Add(shared_);
  for (const Member* member = first_member_; member != nullptr;
       member = member->next) {
    totals.Add(member->state);
  }
  return totals;
}

}  // namespace talus
