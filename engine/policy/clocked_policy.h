#pragma once

#include <memory>

#include "engine/policy/heat.h"
#include "engine/policy/policy.h"
#include "engine/policy/policy_clock.h"

namespace talus {

// What LRU and W-TinyLFU have in common: the clock, and how hits are recorded.
class ClockedPolicy : public Policy {
 public:
  ClockedPolicy(double window, const EntryPool* entries);

  bool Touch(Entry* entry, bool repeat) override;
  bool WasHit(const Entry& entry) const final;
  int Worth(const Entry& entry) const final;

  const EntryPool* entries() const { return entries_; }
  const PolicyClock& clock() const { return clock_; }

  // Counts an insert of `weight` bytes in a lane's tally.
  void CountInsert(size_t weight, Tally* tally) {
    tally->added += weight;
    if (TALUS_UNLIKELY(clock_.Due(*tally))) Advance(tally);
  }

 protected:
  void FitClock(size_t capacity, size_t lanes) {
    clock_.SetCapacity(capacity, lanes);
  }

  // The least frequency that gives an entry this Worth.
  static int FrequencyOf(int worth);

 private:
  void Advance(Tally* tally);
  // Follows each step of the clock. Several lanes may call it at once.
  virtual void OnAdvance() {}

  const EntryPool* const entries_;
  PolicyClock clock_;
};

std::unique_ptr<Policy> NewLruPolicy(const EntryPool* entries);

}  // namespace talus
