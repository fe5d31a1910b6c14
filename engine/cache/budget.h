#pragma once

#include <algorithm>
#include <atomic>
#include <cstddef>

#include "engine/util/compiler.h"
#include "engine/util/relaxed.h"

namespace talus {

// The capacity of a whole cache, and how much of it the lanes hold. A full
// cache only reads it: a lane pays for an insert with what it has evicted.
//
// Entries are evicted down to the limit, which leaves room for the tables and
// the heap's free space. Pinned entries may go on up to the capacity.
class alignas(kCacheLine) Budget {
 public:
  size_t capacity() const { return capacity_.get(); }
  size_t limit() const {
    return SaturatingSub(StrictCapacity(), overhead_.get());
  }
  size_t StrictCapacity() const {
    return SaturatingSub(capacity(), guests_.load(std::memory_order_relaxed));
  }
  size_t granted() const { return granted_.load(std::memory_order_relaxed); }

  void set_capacity(size_t capacity) {
    // Overhead is roughly in proportion, until it is measured again.
    const bool shrinks = capacity < capacity_.get();
    const size_t overhead =
        shrinks ? overhead_.get() / ((capacity_.get() - 1) / (capacity + 1) + 1)
                : overhead_.get();
    capacity_.set(capacity);
    set_overhead(overhead);
  }
  void set_overhead(size_t bytes) {
    // A cache too small for its tables must still hold something.
    bytes = std::min(bytes, capacity() / 2);
    if (bytes != overhead_.get()) overhead_.set(bytes);
  }

  // How much may be granted once `weight` more has been. After the limit has
  // fallen, each insert gives back as much as it takes, so none pays it all.
  size_t Ceiling(size_t weight, bool strict) const {
    return std::min(std::max(SaturatingSub(granted(), weight), limit()),
                    strict ? StrictCapacity() : capacity());
  }

  // Returns `give` and takes `take`, unless that leaves more than `ceiling`.
  bool Exchange(size_t give, size_t take, size_t ceiling) {
    size_t seen = granted();
    do {
      if (seen - give + take > ceiling) return false;
    } while (!granted_.compare_exchange_weak(seen, seen - give + take,
                                             std::memory_order_relaxed));
    return true;
  }

  // A guest is granted nothing but lowers the limit, so one that soon leaves
  // costs next to no eviction, and one that stays is paid for by degrees.
  void AddGuest(size_t weight) { guests_.fetch_add(weight); }
  void RemoveGuest(size_t weight) { guests_.fetch_sub(weight); }

  void Return(size_t bytes) {
    if (bytes != 0) granted_.fetch_sub(bytes, std::memory_order_relaxed);
  }

 private:
  Relaxed<size_t> capacity_;
  Relaxed<size_t> overhead_;
  std::atomic<size_t> granted_{0};
  std::atomic<size_t> guests_{0};
};

}  // namespace talus
