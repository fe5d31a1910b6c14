// W-TinyLFU. New entries pass through a window; the oldest there contests the
// oldest on probation for a place in the main space, and a hit on probation
// earns protection. docs/policy.md describes the whole.

#include <algorithm>
#include <array>
#include <memory>

#include "engine/policy/admission.h"
#include "engine/policy/clocked_policy.h"
#include "engine/policy/history.h"
#include "engine/policy/recency_list.h"

namespace talus {
namespace {

constexpr size_t kHistoryBytesPerEntry = 16;
constexpr size_t kMinHistoryBytes = 4096;
constexpr int kProtectedPercent = 80;

// High-priority entries idle for this long yield to data that is reused.
constexpr int kHighGrace = 2 * kTicksPerTurn;
// And for this long, to anything.
constexpr int kHighLifetime = 16 * kTicksPerTurn;

class TinyLfuPolicy final : public ClockedPolicy {
 public:
  TinyLfuPolicy(const PolicyOptions& options, const EntryPool* entries,
                const PageSource* pages)
      : ClockedPolicy(options.window, entries),
        hash_seed_(options.hash_seed),
        history_(pages, options.huge_tables) {}

  std::unique_ptr<PolicyLane> NewLane() override;

  bool Fit(size_t capacity, size_t entries, size_t lanes) override {
    FitClock(capacity, lanes);
    return history_.Fit(
        std::max(entries * kHistoryBytesPerEntry, kMinHistoryBytes));
  }

  size_t resident_bytes() const override { return history_.resident_bytes(); }

  uint64_t hash_seed() const { return hash_seed_; }
  History& history() { return history_; }

 private:
  const uint64_t hash_seed_;
  History history_;
};

class TinyLfuLane final : public PolicyLane {
 public:
  explicit TinyLfuLane(TinyLfuPolicy* policy)
      : policy_(policy),
        pool_(*policy->entries()),
        clock_(policy->clock()),
        history_(policy->history()),
        lists_{{{&pool_, kWindow},
                {&pool_, kProbation},
                {&pool_, kProtected},
                {&pool_, kHigh},
                {&pool_, kBottom}}} {}

  void Add(EntryId id, uint64_t hash) override;
  EntryId Victim(size_t incoming) override;
  void Evicted(const Entry& entry, uint64_t hash) override;
  void Restore(EntryId id) override;
  bool AdmitsLarge(uint64_t hash, Priority priority, size_t kind,
                   size_t displaced) override;

  void Remove(EntryId id) override {
    Entry& entry = pool_[id];
    const uint8_t queue = entry.policy.queue;
    list(queue).Remove(id);
    weight_ -= entry.weight();
    entry.policy.flags = queue;
  }

  void Replace(EntryId from, EntryId to) override {
    weight_ += pool_[to].weight() - pool_[from].weight();
    list(pool_[from].policy.queue).Replace(from, to);
  }

  size_t weight() const override { return weight_; }

  void AddStats(PolicyLaneStats* stats) const override {
    for (size_t kind = 0; kind < kEntryKinds; ++kind) {
      stats->admissions[kind] += admissions_[kind];
      stats->rejections[kind] += rejections_[kind];
    }
    stats->window_bytes += lists_[kWindow - 1].weight();
  }

 private:
  // Values of PolicyFields::queue. PolicyFields::flags holds, for an entry in
  // no list, the queue that it left; for one in the window, the time from its
  // access before this stay to its mark, in kGapTicks, or 0 if unknown.
  enum Queue : uint8_t { kWindow = 1, kProbation, kProtected, kHigh, kBottom };
  static constexpr int kGapTicks = 2;

  RecencyList& list(uint8_t queue) { return lists_[queue - 1]; }

  void Move(EntryId id, Queue from, Queue to, Tick now) {
    list(from).Remove(id);
    list(to).PushBack(id, now);
  }

  EntryId Choose(size_t incoming, Tick now);
  EntryId MainVictim(Tick now, int* steps);
  Standing AsCandidate(const Entry& entry, Tick now) const;
  Standing AsVictim(const Entry& entry, Tick now) const;

  TinyLfuPolicy* const policy_;
  const EntryPool& pool_;
  const PolicyClock& clock_;
  History& history_;
  size_t weight_ = 0;
  // The largest recent entry: the window may overshoot by as much.
  size_t slack_ = 0;
  Tally tally_;
  std::array<RecencyList, 5> lists_;
  std::array<uint64_t, kEntryKinds> admissions_{};
  std::array<uint64_t, kEntryKinds> rejections_{};
};

std::unique_ptr<PolicyLane> TinyLfuPolicy::NewLane() {
  return std::make_unique<TinyLfuLane>(this);
}

void TinyLfuLane::Add(EntryId id, uint64_t hash) {
  Entry& entry = pool_[id];
  const size_t weight = entry.weight();
  const Tick now = clock_.now();
  History::Record record;
  if (!entry.placeholder()) record = history_.Recall(hash, now);
  entry.policy.heat.set(
      Heat::New(std::min(record.frequency + 1, kMaxFrequency), now).word());
  entry.policy.flags = 0;
  if (record.ghost) {
    tally_.window_gain += WindowGain(*record.ghost, weight, clock_);
    const int gap = Age(record.ghost->last_access, now) / kGapTicks + 1;
    if (gap <= UINT8_MAX) entry.policy.flags = static_cast<uint8_t>(gap);
  }
  Queue queue = kWindow;
  if (entry.priority() == Priority::kHigh) queue = kHigh;
  if (entry.priority() == Priority::kBottom && !record.ghost) queue = kBottom;
  list(queue).PushBack(id, now);
  weight_ += weight;
  policy_->CountInsert(weight, &tally_);

  // While the main space has room, it takes the window's overflow unopposed.
  slack_ = std::max(weight, slack_ - std::min(slack_, weight / 16));
  const size_t limit = clock_.WindowOf(weight_) + slack_;
  for (int steps = 8; steps > 0 && list(kWindow).weight() > limit; steps -= 2) {
    const EntryId oldest = list(kWindow).Oldest(now, &steps);
    ++admissions_[pool_[oldest].kind()];
    Move(oldest, kWindow, kProbation, now);
  }
}

EntryId TinyLfuLane::Victim(size_t incoming) {
  const EntryId id = Choose(incoming, clock_.now());
  if (id != kNoEntry) Remove(id);
  return id;
}

EntryId TinyLfuLane::Choose(size_t incoming, Tick now) {
  int steps = kVictimSteps;
  while (!list(kBottom).empty()) {
    const EntryId id = list(kBottom).front();
    if (!HitSinceQueued(pool_[id], now) || --steps < 0) return id;
    Move(id, kBottom, kProbation, now);
  }
  EntryId stale_high = kNoEntry;
  if (!list(kHigh).empty()) {
    const EntryId id = list(kHigh).Oldest(now, &steps);
    const int idle = AsVictim(pool_[id], now).idle;
    if (idle > kHighLifetime) return id;
    if (list(kHigh).weight() > weight_ - weight_ / 4) {
      Move(id, kHigh, kWindow, now);
    } else if (idle > kHighGrace) {
      stale_high = id;
    }
  }
  EntryId victim = MainVictim(now, &steps);
  if (list(kWindow).empty()) {
    return victim != kNoEntry ? victim : list(kHigh).front();
  }
  if (victim != kNoEntry &&
      list(kWindow).weight() + incoming <= clock_.WindowOf(weight_)) {
    return victim;
  }
  steps = std::max(steps, kVictimSteps / 2);
  const EntryId id = list(kWindow).Oldest(now, &steps);
  const Entry& entry = pool_[id];
  const Standing candidate = AsCandidate(entry, now);
  if (stale_high != kNoEntry && candidate.idle != Standing::kNever) {
    victim = stale_high;
  }
  if (victim == kNoEntry || !Admits(candidate, AsVictim(pool_[victim], now))) {
    ++rejections_[entry.kind()];
    return id;
  }
  ++admissions_[entry.kind()];
  Move(id, kWindow, kProbation, now);
  return victim;
}

// The oldest entry on probation that was not hit there.
EntryId TinyLfuLane::MainVictim(Tick now, int* steps) {
  RecencyList& probation = list(kProbation);
  RecencyList& guarded = list(kProtected);
  for (; *steps > 0; --*steps) {
    const size_t main = probation.weight() + guarded.weight();
    if (!guarded.empty() &&
        (probation.empty() ||
         guarded.weight() * 100 > main * kProtectedPercent)) {
      Move(guarded.Oldest(now, steps), kProtected, kProbation, now);
    }
    const EntryId id = probation.front();
    if (id == kNoEntry || !HitSinceQueued(pool_[id], now)) return id;
    probation.Remove(id);
    guarded.Insert(id, now);
  }
  return probation.empty() ? guarded.front() : probation.front();
}

Standing TinyLfuLane::AsCandidate(const Entry& entry, Tick now) const {
  Standing standing{HeatOf(entry).frequency(now)};
  if (entry.policy.flags != 0) {
    standing.idle =
        Age(entry.policy.mark, now) + entry.policy.flags * kGapTicks;
  }
  return standing;
}

Standing TinyLfuLane::AsVictim(const Entry& entry, Tick now) const {
  const Heat heat = HeatOf(entry);
  return {heat.frequency(now), Age(heat.last_access(), now)};
}

void TinyLfuLane::Evicted(const Entry& entry, uint64_t hash) {
  if (entry.placeholder()) return;
  const Tick now = clock_.now();
  const Heat heat = HeatOf(entry);
  const Fate fate =
      entry.policy.flags == kWindow || entry.policy.flags == kBottom
          ? Fate::kRejected
          : Fate::kEvicted;
  tally_.departed[static_cast<size_t>(fate)] += entry.weight();
  history_.Remember(hash, heat.frequency(now),
                    {heat.last_access(), fate, clock_.stamp(fate)}, now);
}

void TinyLfuLane::Restore(EntryId id) {
  Entry& entry = pool_[id];
  const Queue queue = entry.priority() == Priority::kHigh ? kHigh : kProbation;
  entry.policy.flags = 0;
  list(queue).PushBack(id, clock_.now());
  weight_ += entry.weight();
}

bool TinyLfuLane::AdmitsLarge(uint64_t hash, Priority priority, size_t kind,
                              size_t /*displaced*/) {
  if (priority == Priority::kHigh) return true;
  const Tick now = clock_.now();
  int steps = kVictimSteps;
  const EntryId victim = MainVictim(now, &steps);
  const int frequency =
      std::min(history_.Frequency(hash, now) + 1, kMaxFrequency);
  if (victim == kNoEntry || frequency == kMaxFrequency ||
      Admits({frequency}, AsVictim(pool_[victim], now))) {
    return true;
  }
  history_.Raise(hash, frequency, now);
  ++rejections_[kind];
  return false;
}

}  // namespace

std::unique_ptr<Policy> NewTinyLfuPolicy(const PolicyOptions& options,
                                         const EntryPool* entries,
                                         const PageSource* pages) {
  return std::make_unique<TinyLfuPolicy>(options, entries, pages);
}

}  // namespace talus
