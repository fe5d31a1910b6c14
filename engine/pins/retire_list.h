#pragma once

#include <utility>

#include "engine/index/entry_list.h"

namespace talus {

// Victims that hazard slots may pin, oldest first. They wait here, still cached
// but no longer hazard-pinnable, so that one hazard scan serves them all. A
// scanned member that no reader has made hazard-pinnable again is in no slot.
class RetireList {
 public:
  // Its members have `queue` or the next number in PolicyFields::queue.
  RetireList(const EntryPool* pool, uint8_t queue)
      : unscanned_(pool, queue), scanned_(pool, queue + 1) {}

  const EntryList& unscanned() const { return unscanned_; }
  const EntryList& scanned() const { return scanned_; }
  size_t size() const { return unscanned_.size() + scanned_.size(); }
  size_t weight() const { return unscanned_.weight() + scanned_.weight(); }

  void Add(EntryId id) { unscanned_.PushBack(id); }
  // Follows a hazard scan. Requires that scanned() is empty. Each list keeps
  // its queue number, so no member is touched.
  void MarkScanned() { std::swap(unscanned_, scanned_); }
  // The part that holds the entry, or null.
  EntryList* PartOf(const Entry& entry) {
    if (entry.policy.queue == scanned_.queue()) return &scanned_;
    return entry.policy.queue == unscanned_.queue() ? &unscanned_ : nullptr;
  }

 private:
  EntryList unscanned_;
  EntryList scanned_;
};

}  // namespace talus
