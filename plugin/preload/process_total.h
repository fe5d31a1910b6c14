// One capacity, divided among the caches of a process.
//
// They stay separate caches, since each has its own keys, strict limit and
// second tier. A cache is entitled to a part in proportion to what the program
// asked for. It lends the others what it does not need, so one that is idle or
// nearly empty costs them nearly nothing.

#pragma once

#include <cstddef>
#include <cstdint>
#include <map>
#include <memory>
#include <vector>

#include "engine/util/mutex.h"

namespace talus {

// Thread-safe.
class ProcessTotal {
 public:
  class Member {
   public:
    // Its grant has changed. Called with no lock held, since a cache that
    // shrinks runs the program's callbacks.
    virtual void ApplyGrant() = 0;

   protected:
    ~Member() = default;
  };

  struct Claim {
    // What the program asked for.
    size_t weight = 0;
    // What the cache could soon fill. Zero until it holds something.
    size_t demand = 0;
    // What the program has set with SetCapacity.
    size_t ceiling = SIZE_MAX;
  };

  struct Grant {
    size_t bytes = 0;
    // `bytes` as a fraction of all the members' grants.
    double share = 1;

    bool operator==(const Grant& other) const {
      return bytes == other.bytes && share == other.share;
    }
  };

  explicit ProcessTotal(size_t total) : total_(total) {}

  size_t total() const { return total_; }

  void Join(const std::shared_ptr<Member>& member, size_t weight);
  void Leave(const Member* member);
  // A demand never falls.
  void RaiseDemand(const Member* member, size_t demand);
  void SetCeiling(const Member* member, size_t ceiling);

  // The grants of the members that have a demand add up to at most the total.
  // Any other member is empty, and is granted its entitlement.
  Grant GrantOf(const Member* member) const;
  // What the member can have now: its grant, or more if it has lent some. The
  // entitlements keep the order of the weights, which RocksDB checks of a
  // charged blob cache and its block cache.
  size_t CapacityOf(const Member* member) const;

 private:
  struct Seat {
    std::weak_ptr<Member> member;
    Claim claim;
    Grant grant;
  };
  using Members = std::vector<std::weak_ptr<Member>>;

  // The claim's share of the total, by its weight against those of the members
  // that have a demand, and at most its ceiling.
  size_t EntitlementOf(const Claim& claim) const TALUS_REQUIRES(mutex_);
  // Computes the grants anew. Returns the members whose grants changed, those
  // that shrink first.
  Members Divide() TALUS_REQUIRES(mutex_);
  // Calls ApplyGrant, in order, on those of the members that still exist.
  void Notify(const Members& changed) TALUS_EXCLUDES(mutex_);

  const size_t total_;
  mutable Mutex mutex_;
  std::map<const Member*, Seat> seats_ TALUS_GUARDED_BY(mutex_);
};

}  // namespace talus
