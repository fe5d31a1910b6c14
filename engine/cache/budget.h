#pragma once

#include <algorithm>
#include <atomic>
#include <cstddef>

#include "engine/util/assert.h"
#include "engine/util/compiler.h"
#include "engine/util/relaxed.h"

namespace talus {

// The capacity of a whole cache, and how much of it the lanes hold. A full
// cache only reads it: a lane pays for an insert with what it has evicted.
//
// Entries are evicted down to the limit, which leaves room for the tables and
// the heap's free space. Pinned entries may go on up to the capacity.
//
// Thread-safe, but that the capacity and the overhead each have one writer.
//
// A shrink lowers the target, and so the limit, at once, and the capacity only
// when the entries are gone. Otherwise the next insert would evict them all.
class alignas(kCacheLine) Budget {
 public:
  size_t capacity() const { return capacity_.get(); }
  size_t target() const { return target_.get(); }
  size_t limit() const {
    return SaturatingSub(std::min(target(), capacity()),
                         unadmitted() + overhead_.get() + lent());
  }
  // Capacity that the owner uses elsewhere. It lowers the limit, and pinned
  // entries may still take it. It is set as a share of the target, so that it
  // cannot outlast a concurrent shrink.
  size_t lent() const {
    const double share = lent_share_.get();
    if (share == 0) return 0;
    return static_cast<size_t>(share * static_cast<double>(target()));
  }
  void set_lent_share(double share) { lent_share_.set(share); }
  size_t overhead() const { return overhead_.get(); }
  // What neither entries nor their overhead take.
  size_t Free() const {
    return SaturatingSub(target(), granted() + unadmitted() + overhead_.get());
  }
  // What pinned entries may take without overshooting.
  size_t PinnedLimit() const {
    return SaturatingSub(capacity(), strict() ? unadmitted() : 0);
  }
  size_t unadmitted() const {
    return unadmitted_.load(std::memory_order_relaxed);
  }
  bool strict() const { return strict_.get(); }
  void set_strict(bool strict) { strict_.set(strict); }
  size_t granted() const { return granted_.load(std::memory_order_relaxed); }

  void set_capacity(size_t capacity) {
    set_target(capacity);
    ReachTarget();
  }
  void set_target(size_t capacity) {
    // Overhead is roughly in proportion, until it is measured again.
    const double share = capacity < target() ? static_cast<double>(capacity) /
                                                   static_cast<double>(target())
                                             : 1;
    target_.set(capacity);
    set_overhead(
        static_cast<size_t>(share * static_cast<double>(overhead_.get())));
  }
  void ReachTarget() { capacity_.set(target()); }
  void set_overhead(size_t bytes) {
    // A cache too small for its tables must still hold something.
    bytes = std::min(bytes, target() / 2);
    if (bytes != overhead_.get()) overhead_.set(bytes);
  }

  // How much may be granted once `weight` more has been. After the limit has
  // fallen, each insert evicts an extra amount equal to its own weight, so that
  // no single insert evicts the whole excess.
  size_t Ceiling(size_t weight) const {
    return std::min(std::max(SaturatingSub(granted(), weight), limit()),
                    PinnedLimit());
  }

  // Returns `give` and takes `take`, unless that leaves more than `ceiling`.
  bool Exchange(size_t give, size_t take, size_t ceiling) {
    size_t seen = granted();
    do {
      TALUS_ASSERT(give <= seen);
      if (seen - give + take > ceiling) return false;
    } while (!granted_.compare_exchange_weak(seen, seen - give + take,
                                             std::memory_order_relaxed));
    return true;
  }

  // An unadmitted entry, which the policy refused but which must live while it
  // is pinned, is granted nothing and lowers the limit. So one that soon leaves
  // costs next to no eviction, and one that stays has room made for it
  // gradually by later inserts.
  void AddUnadmitted(size_t weight) { unadmitted_.fetch_add(weight); }
  void RemoveUnadmitted(size_t weight) {
    const size_t before = unadmitted_.fetch_sub(weight);
    TALUS_ASSERT(before >= weight);
  }

  void Return(size_t bytes) {
    if (bytes == 0) return;
    const size_t before = granted_.fetch_sub(bytes, std::memory_order_relaxed);
    TALUS_ASSERT(before >= bytes);
  }

 private:
  Relaxed<bool> strict_;
  Relaxed<size_t> capacity_;
  Relaxed<size_t> target_;
  Relaxed<size_t> overhead_;
  Relaxed<double> lent_share_;
  std::atomic<size_t> granted_{0};
  std::atomic<size_t> unadmitted_{0};
};

}  // namespace talus
