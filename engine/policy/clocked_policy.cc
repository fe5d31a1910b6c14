#include "engine/policy/clocked_policy.h"

#include <algorithm>

#include "engine/policy/recency_list.h"
#include "engine/policy/tiny_lfu_policy.h"

namespace talus {
namespace {

// The parts of an entry's Worth. It is proven by a hit or by its priority.
// Snapshots store the sum, so these are part of their format and not tunable.
constexpr int kWorthPerCount = 8;
constexpr int kRecencyWorth = 63;
constexpr int kProvenWorth = 56;

}  // namespace

std::unique_ptr<Policy> Policy::Create(const PolicyOptions& options,
                                       const EntryPool* entries,
                                       const PageSource* pages) {
  if (options.policy == EvictionPolicy::kLru) return NewLruPolicy(entries);
  return std::make_unique<TinyLfuPolicy>(options, entries, pages);
}

ClockedPolicy::ClockedPolicy(double window, const EntryPool* entries)
    : entries_(entries), clock_(window) {
  steady_heat_.set(Heat::Steady(clock_.now()).word());
}

bool ClockedPolicy::Touch(Entry* entry, bool repeat) {
  const Heat before = HeatOf(*entry);
  const Heat after = before.AfterHit(repeat, clock_.now());
  if (after.word() != before.word()) entry->policy.heat.set(after.word());
  // An entry read at long intervals is written by every hit anyway, and is a
  // likely victim.
  return after.busy() && before.was_hit() &&
         Age(before.last_access(), clock_.now()) <= kBusyInterval;
}

bool ClockedPolicy::WasHit(const Entry& entry) const {
  return HeatOf(entry).was_hit();
}

int ClockedPolicy::Worth(const Entry& entry) const {
  const Tick now = clock_.now();
  const Heat heat = HeatOf(entry);
  const int recency =
      std::max(kRecencyWorth - Age(heat.last_access(), now) / 8, 0);
  const bool proven = heat.was_hit() || entry.priority() == Priority::kHigh;
  return heat.frequency(now) * kWorthPerCount + recency +
         (proven ? kProvenWorth : 0);
}

int ClockedPolicy::FrequencyOf(int worth) {
  return std::clamp(
      (worth - kRecencyWorth - kProvenWorth + kWorthPerCount - 1) /
          kWorthPerCount,
      0, kMaxFrequency);
}

void ClockedPolicy::Advance(Tally* tally) {
  clock_.Advance(tally);
  // If two lanes race and the older value stays, the next tally corrects it.
  const uint32_t steady = Heat::Steady(clock_.now()).word();
  if (steady != steady_heat_.get()) steady_heat_.set(steady);
  OnAdvance();
}

}  // namespace talus
