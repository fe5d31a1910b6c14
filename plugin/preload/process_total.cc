#include "plugin/preload/process_total.h"

#include <algorithm>
#include <numeric>

#include "engine/util/assert.h"

namespace talus {
namespace {

using Wide = unsigned __int128;

struct Portion {
  size_t weight;
  size_t limit;
  size_t bytes = 0;
};

// Weighted max-min fairness: adds to each portion in proportion to its weight,
// up to its limit. Returns what is left of `amount`.
size_t ShareOut(size_t amount, std::vector<Portion>* portions) {
  std::vector<Portion*> order;
  Wide weights = 0;
  for (Portion& portion : *portions) {
    if (portion.weight != 0) order.push_back(&portion);
    weights += portion.weight;
  }
  // Those that reach their limits first leave the rest to the others.
  std::sort(order.begin(), order.end(), [](const Portion* a, const Portion* b) {
    return Wide{a->limit - a->bytes} * b->weight <
           Wide{b->limit - b->bytes} * a->weight;
  });
  for (Portion* portion : order) {
    const auto fair =
        static_cast<size_t>(Wide{amount} * portion->weight / weights);
    const size_t added = std::min(fair, portion->limit - portion->bytes);
    portion->bytes += added;
    amount -= added;
    weights -= portion->weight;
  }
  return amount;
}

}  // namespace

void ProcessTotal::Join(const std::shared_ptr<Member>& member, size_t weight) {
  const LockGuard lock(mutex_);
  seats_[member.get()] = {member, {weight}, {}};
}

void ProcessTotal::Leave(const Member* member) {
  LockGuard lock(mutex_);
  const auto seat = seats_.extract(member);
  if (seat.empty() || seat.mapped().claim.demand == 0) return;
  const Members changed = Divide();
  lock.Unlock();
  Notify(changed);
}

void ProcessTotal::RaiseDemand(const Member* member, size_t demand) {
  LockGuard lock(mutex_);
  Seat& seat = seats_.at(member);
  if (demand <= seat.claim.demand) return;
  seat.claim.demand = demand;
  if (demand <= seat.grant.bytes) return;
  const Members changed = Divide();
  lock.Unlock();
  Notify(changed);
}

void ProcessTotal::SetCeiling(const Member* member, size_t ceiling) {
  LockGuard lock(mutex_);
  Claim& claim = seats_.at(member).claim;
  claim.ceiling = ceiling;
  claim.weight = std::max(claim.weight, ceiling);
  const Members changed = Divide();
  lock.Unlock();
  Notify(changed);
}

ProcessTotal::Grant ProcessTotal::GrantOf(const Member* member) const {
  const LockGuard lock(mutex_);
  const Seat& seat = seats_.at(member);
  return seat.claim.demand != 0 ? seat.grant : Grant{EntitlementOf(seat.claim)};
}

size_t ProcessTotal::CapacityOf(const Member* member) const {
  const LockGuard lock(mutex_);
  const Seat& seat = seats_.at(member);
  return std::max(seat.grant.bytes, EntitlementOf(seat.claim));
}

size_t ProcessTotal::EntitlementOf(const Claim& claim) const {
  if (claim.weight == 0) return 0;
  Wide weights = 0;
  for (const auto& [member, seat] : seats_) {
    if (seat.claim.demand != 0) weights += seat.claim.weight;
  }
  weights = std::max<Wide>(weights, claim.weight);
  return std::min(claim.ceiling,
                  static_cast<size_t>(Wide{total_} * claim.weight / weights));
}

ProcessTotal::Members ProcessTotal::Divide() {
  std::vector<Seat*> seats;
  std::vector<Portion> portions;
  for (auto& [member, seat] : seats_) {
    const Claim& claim = seat.claim;
    if (claim.demand == 0) continue;
    seats.push_back(&seat);
    portions.push_back({claim.weight, std::min(claim.demand, claim.ceiling)});
  }
  // First the demands, and then what nobody needs yet.
  const size_t spare = ShareOut(total_, &portions);
  for (size_t i = 0; i < seats.size(); ++i) {
    portions[i].limit = seats[i]->claim.ceiling;
  }
  const size_t granted = total_ - ShareOut(spare, &portions);
  TALUS_ASSERT(granted == std::accumulate(portions.begin(), portions.end(),
                                          size_t{0}, [](size_t sum, auto& p) {
                                            return sum + p.bytes;
                                          }));

  Members changed;
  for (size_t i = 0; i < seats.size(); ++i) {
    const Grant grant{portions[i].bytes,
                      static_cast<double>(portions[i].bytes) /
                          static_cast<double>(std::max<size_t>(granted, 1))};
    if (grant == seats[i]->grant) continue;
    const bool shrinks = grant.bytes < seats[i]->grant.bytes;
    changed.insert(shrinks ? changed.begin() : changed.end(), seats[i]->member);
    seats[i]->grant = grant;
  }
  return changed;
}

void ProcessTotal::Notify(const Members& changed) {
  for (const std::weak_ptr<Member>& weak : changed) {
    if (const std::shared_ptr<Member> member = weak.lock())
      member->ApplyGrant();
  }
}

}  // namespace talus
