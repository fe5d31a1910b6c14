#include "engine/policy/policy.h"

#include "engine/policy/lru_lane.h"
#include "engine/policy/tiny_lfu_policy.h"

namespace talus {

std::unique_ptr<Policy> Policy::Create(const PolicyOptions& options,
                                       const EntryPool* entries,
                                       const PageSource* pages) {
  if (options.policy == EvictionPolicy::kLru)
    return std::make_unique<Policy>(0, entries);
  return std::make_unique<TinyLfuPolicy>(options, entries, pages);
}

std::unique_ptr<PolicyLane> Policy::NewLane() { return NewLruLane(this); }

bool Policy::Touch(Entry* entry, bool repeat) {
  const Heat before = HeatOf(*entry);
  const Heat after = before.AfterHit(repeat, clock_.now());
  if (after.word() != before.word()) entry->policy.heat.set(after.word());
  // An entry read at long intervals is written by every hit anyway, and is a
  // likely victim.
  return after.busy() && before.was_hit() &&
         Age(before.last_access(), clock_.now()) <= kBusyInterval;
}

int Policy::Worth(const Entry& entry) const {
  Usage usage = HeatOf(entry).UsageAt(clock_.now());
  usage.hit |= entry.priority() == Priority::kHigh;
  return WorthOf(usage);
}

bool Policy::Fit(size_t capacity, size_t /*entries*/, size_t lanes) {
  clock_.SetCapacity(capacity, lanes);
  return false;
}

void Policy::Advance(Tally* tally) {
  clock_.Advance(tally);
  // If two lanes race and the older value stays, the next tally corrects it.
  const uint32_t steady = Heat::Steady(clock_.now()).word();
  if (steady != steady_heat_.get()) steady_heat_.set(steady);
  OnAdvance();
}

}  // namespace talus
