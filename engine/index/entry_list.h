#pragma once

#include <cstddef>

#include "engine/index/entry.h"
#include "engine/util/assert.h"

namespace talus {

// A list of entries, oldest first, linked by id through their PolicyFields.
// The head's `prev` is not kept up, so that popping touches one entry only.
class EntryList {
 public:
  // `queue` is what PolicyFields::queue holds for the members.
  EntryList(const EntryPool* pool, uint8_t queue)
      : pool_(pool), queue_(queue) {}

  uint8_t queue() const { return queue_; }
  bool empty() const { return head_ == kNoEntry; }
  EntryId front() const { return head_; }
  size_t size() const { return size_; }
  size_t weight() const { return weight_; }

  // Starts to fetch the members at both ends.
  void Prefetch() const {
    if (empty()) return;
    PrefetchForWrite(&(*pool_)[head_]);
    PrefetchForWrite(&(*pool_)[tail_]);
  }

  // With `after` kNoEntry, inserts at the front.
  void InsertAfter(EntryId after, EntryId id) {
    TALUS_ASSERT(id != kNoEntry && id != after);
    TALUS_ASSERT(after == kNoEntry || Fields(after).queue == queue_);
    Entry& entry = (*pool_)[id];
    EntryId& link = after == kNoEntry ? head_ : Fields(after).next;
    entry.policy.prev = after;
    entry.policy.next = link;
    entry.policy.queue = queue_;
    (link == kNoEntry ? tail_ : Fields(link).prev) = id;
    link = id;
    ++size_;
    weight_ += entry.weight();
  }

  void PushBack(EntryId id) { InsertAfter(tail_, id); }

  // The member before `id`, or kNoEntry.
  EntryId Before(EntryId id) const {
    return id == head_ ? kNoEntry : Fields(id).prev;
  }

  void Remove(EntryId id) {
    Entry& entry = (*pool_)[id];
    TALUS_ASSERT(entry.policy.queue == queue_);
    TALUS_ASSERT(size_ > 0 && weight_ >= entry.weight());
    const EntryId prev = Before(id);
    TALUS_ASSERT(id == head_ || Fields(prev).next == id);
    const EntryId next = entry.policy.next;
    (prev == kNoEntry ? head_ : Fields(prev).next) = next;
    if (next == kNoEntry) {
      tail_ = prev;
    } else if (prev != kNoEntry) {
      Fields(next).prev = prev;
    }
    entry.policy.queue = 0;
    --size_;
    weight_ -= entry.weight();
  }

  // Puts `to`, a copy of the member `from`, in its place.
  void Replace(EntryId from, EntryId to) {
    InsertAfter(from, to);
    Remove(from);
  }

 private:
  PolicyFields& Fields(EntryId id) const { return (*pool_)[id].policy; }

  const EntryPool* pool_;
  EntryId head_ = kNoEntry;
  EntryId tail_ = kNoEntry;
  size_t size_ = 0;
  size_t weight_ = 0;
  uint8_t queue_;
};

}  // namespace talus
