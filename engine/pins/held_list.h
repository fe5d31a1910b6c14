#pragma once

#include <cstddef>
#include <cstdint>
#include <new>
#include <vector>

#include "engine/index/entry.h"
#include "engine/pins/thread_record.h"
#include "engine/util/assert.h"

namespace talus {

// Victims that a hazard scan found pinned, each with its hazard slot. Emptying
// a slot tells nobody, but one look at the slot, with no fence, shows whether
// the pin is still there. A member keeps its position in `policy.prev`.
class HeldList {
 public:
  // `queue` is what PolicyFields::queue holds for the members.
  HeldList(const EntryPool* pool, uint8_t queue) : pool_(pool), queue_(queue) {}

  uint8_t queue() const { return queue_; }
  size_t size() const { return members_.size(); }
  EntryId operator[](size_t position) const { return members_[position].id; }

  // Makes room for one Add. False if the system has no memory.
  bool Reserve() {
    try {
      if (size() == members_.capacity()) members_.reserve(2 * size() + 1);
      return true;
    } catch (const std::bad_alloc&) {
      return false;
    }
  }

  void Add(EntryId id, const HazardSlot* slot) {
    PolicyFields& fields = (*pool_)[id].policy;
    TALUS_ASSERT(fields.queue == 0 && size() < members_.capacity());
    fields.queue = queue_;
    fields.prev = static_cast<EntryId>(size());
    members_.push_back({slot, id});
  }

  // The last member takes the position of the one that leaves.
  void Remove(EntryId id) {
    PolicyFields& fields = (*pool_)[id].policy;
    MemberOf((*pool_)[id]) = members_.back();
    (*pool_)[members_.back().id].policy.prev = fields.prev;
    members_.pop_back();
    fields.queue = 0;
    if (members_.empty()) members_ = std::vector<Member>();
  }

  // Puts `to`, a copy of the member `from`, in its place.
  void Replace(EntryId from, EntryId to) {
    MemberOf((*pool_)[from]).id = to;
    (*pool_)[from].policy.queue = 0;
  }

  // Whether the slot that was noted for the member at this position holds it.
  bool IsStillHeld(size_t position) const {
    const Member& member = members_[position];
    return member.slot->entry.load(std::memory_order_acquire) ==
           &(*pool_)[member.id];
  }
  bool IsStillHeld(const Entry& entry) const {
    return entry.policy.queue == queue_ && IsStillHeld(entry.policy.prev);
  }
  // Notes another slot for a member.
  void SetSlot(const Entry& entry, const HazardSlot* slot) {
    MemberOf(entry).slot = slot;
  }

 private:
  struct Member {
    const HazardSlot* slot;
    EntryId id;
  };

  Member& MemberOf(const Entry& entry) {
    TALUS_ASSERT(entry.policy.queue == queue_ && entry.policy.prev < size());
    TALUS_ASSERT(&(*pool_)[members_[entry.policy.prev].id] == &entry);
    return members_[entry.policy.prev];
  }

  const EntryPool* const pool_;
  const uint8_t queue_;
  std::vector<Member> members_;
};

}  // namespace talus
