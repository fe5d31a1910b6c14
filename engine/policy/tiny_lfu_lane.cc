#include "engine/policy/tiny_lfu_lane.h"

#include <algorithm>
#include <cmath>

namespace talus {

TinyLfuLane::TinyLfuLane(TinyLfuPolicy* policy)
    : policy_(policy),
      pool_(*policy->entries()),
      clock_(policy->clock()),
      admission_(policy->admission()),
      lists_{{{&pool_, kWindow}, {&pool_, kProbation}, {&pool_, kProtected}}} {}

void TinyLfuLane::Add(EntryId id, uint64_t hash) {
  Entry& entry = pool_[id];
  const size_t weight = entry.weight();
  const Tick now = clock_.now();
  const Contestant past = entry.placeholder()
                              ? Contestant()
                              : policy_->Missed(entry, hash, &tally_);
  entry.policy.heat.set(
      Heat::New(std::min(past.frequency + 1, kMaxFrequency), now).word());
  const int pause = past.idle / kPauseTicks + 1;
  entry.policy.flags = pause <= UINT8_MAX ? static_cast<uint8_t>(pause) : 0;
  list(kWindow).PushBack(id, now);
  SpillWindow(weight, now);
  policy_->CountInsert(weight, &tally_);
}

inline void TinyLfuLane::SpillWindow(size_t added, Tick now) {
  slack_ = std::max(std::min(added, weight() / kLargeEntryPart),
                    SaturatingSub(slack_, added));
  const size_t limit = policy_->WindowOf(weight()) + slack_;
  // The newest entry gets its contest, however small the window.
  for (int steps = kVictimSteps / 8;
       steps > 0 && list(kWindow).weight() > limit && list(kWindow).size() > 1;
       --steps) {
    const EntryId oldest = list(kWindow).Oldest(now, &steps);
    ++admissions_[pool_[oldest].kind()];
    Move(oldest, kProbation, now);
  }
}

inline void TinyLfuLane::Move(EntryId id, Queue to, Tick now) {
  PolicyFields& fields = pool_[id].policy;
  list(fields.queue).Remove(id);
  fields.flags = 0;
  list(to).PushBack(id, now);
}

EntryId TinyLfuLane::Victim(size_t incoming) {
  const EntryId id = Choose(incoming, clock_.now());
  TALUS_ASSERT(id != kNoEntry || weight() == 0);
  if (id == kNoEntry) return kNoEntry;
  Remove(id);
  PrefetchNext(kWindow);
  PrefetchNext(kProbation);
  return id;
}

void TinyLfuLane::Prefetch() const {
  PrefetchForWrite(&tally_);
  for (const RecencyList& each : lists_) each.Prefetch();
}

// The front entry itself was prefetched by the previous call.
inline void TinyLfuLane::PrefetchNext(uint8_t queue) const {
  if (list(queue).empty()) return;
  const EntryId second = pool_[list(queue).front()].policy.next;
  if (second != kNoEntry) PrefetchForWrite(&pool_[second]);
}

inline EntryId TinyLfuLane::Choose(size_t incoming, Tick now) {
  const EntryId victim = MainVictim(now);
  if (victim != kNoEntry) {
    tally_.victim_idle = Age(HeatOf(pool_[victim]).last_access(), now);
    if (list(kWindow).weight() + incoming <= policy_->WindowOf(weight()))
      return victim;
  }
  if (list(kWindow).empty()) return victim;

  int steps = kVictimSteps / 2;
  const EntryId id = list(kWindow).Oldest(now, &steps);
  const Entry& candidate = pool_[id];
  const int pause = candidate.policy.flags == 0
                        ? Contestant::kNever
                        : Age(candidate.policy.mark, now) +
                              candidate.policy.flags * kPauseTicks;
  if (victim != kNoEntry &&
      policy_->Contest(candidate, pause, pool_[victim], now)) {
    ++admissions_[candidate.kind()];
    Move(id, kProbation, now);
    return victim;
  }
  if (kWinnersRotate && victim != kNoEntry &&
      pool_[victim].policy.queue == kProbation) {
    Move(victim, kProbation, now);
  }
  ++rejections_[candidate.kind()];
  return id;
}

inline EntryId TinyLfuLane::MainVictim(Tick now) {
  RecencyList& probation = list(kProbation);
  RecencyList& protected_list = list(kProtected);
  const size_t limit = policy_->ProtectedOf(main_weight());
  const size_t most = limit + limit / kProtectedLeewayPart;
  int steps = kVictimSteps;
  EntryId id = kNoEntry;
  for (;; --steps) {
    if (!protected_list.empty() &&
        (probation.empty() || protected_list.weight() > most)) {
      Move(protected_list.Oldest(now, &steps), kProbation, now);
    }
    id = probation.front();
    if (id == kNoEntry || steps <= 0) return id;
    if (!HitSinceQueued(pool_[id], now)) break;
    probation.Remove(id);
    protected_list.Insert(id, now);
  }
  Demote(limit, now);
  if (protected_list.empty()) return id;
  const EntryId oldest = protected_list.front();
  return policy_->IsOfDeletedFile(pool_[oldest], now) ? oldest : id;
}

inline void TinyLfuLane::Demote(size_t limit, Tick now) {
  RecencyList& from = list(kProtected);
  for (int step = 0; step < kDemotionSteps && !from.empty(); ++step) {
    const EntryId id = from.front();
    if (HitSinceQueued(pool_[id], now)) {
      from.Remove(id);
      from.Insert(id, now);
    } else if (from.weight() > limit) {
      Move(id, kProbation, now);
    } else {
      return;
    }
  }
  PrefetchNext(kProtected);
}

bool TinyLfuLane::AdmitsLarge(uint64_t hash, Priority priority, size_t kind,
                              size_t displaced) {
  const Tick now = clock_.now();
  const int frequency =
      std::min(admission_.history().Frequency(hash, now) + 1, kMaxFrequency);

  // The displaced bytes times their frequency, from the first entries of each
  // list in the order in which the lists would give way.
  double sum = 0;
  size_t left = displaced;
  for (const Queue queue : {kProbation, kWindow, kProtected}) {
    const size_t taken = std::min(left, list(queue).weight());
    double sampled = 0;
    double sampled_sum = 0;
    EntryId id = list(queue).front();
    for (int steps = kVictimSteps / 3;
         steps > 0 && id != kNoEntry && sampled < static_cast<double>(taken);
         --steps, id = pool_[id].policy.next) {
      const Entry& entry = pool_[id];
      const Heat heat = HeatOf(entry);
      const auto bytes = static_cast<double>(entry.weight());
      sampled += bytes;
      sampled_sum += bytes * (heat.was_hit() ? heat.frequency(now) : 1) *
                     std::exp(PriorityLead(entry.priority(), priority));
    }
    if (sampled > 0) sum += sampled_sum / sampled * static_cast<double>(taken);
    left -= taken;
  }
  // A tie, to the nearest count, goes to the newcomer.
  if (frequency == kMaxFrequency ||
      sum <= (frequency + 0.5) * static_cast<double>(displaced - left)) {
    return true;
  }
  admission_.history().Raise(hash, frequency, now);
  ++rejections_[kind];
  return false;
}

void TinyLfuLane::Evicted(const Entry& entry, uint64_t hash) {
  if (entry.placeholder()) return;
  const Heat heat = HeatOf(entry);
  const Fate fate =
      entry.policy.flags == kWindow ? Fate::kRejected : Fate::kEvicted;
  admission_.Departed(hash, heat.frequency(clock_.now()), heat.last_access(),
                      entry.weight(), fate, &tally_);
}

// The entry was in use, so it returns as if just hit where it was.
void TinyLfuLane::Restore(EntryId id) {
  Entry& entry = pool_[id];
  uint8_t queue = entry.policy.flags;
  TALUS_ASSERT(queue >= kWindow && queue <= kProtected);
  if (queue == kProbation && HeatOf(entry).was_hit()) queue = kProtected;
  entry.policy.flags = 0;
  list(queue).PushBack(id, clock_.now());
}

void TinyLfuLane::Remove(EntryId id) {
  PolicyFields& fields = pool_[id].policy;
  TALUS_ASSERT(fields.queue >= kWindow && fields.queue <= kProtected);
  fields.flags = fields.queue;
  list(fields.queue).Remove(id);
}

void TinyLfuLane::Replace(EntryId from, EntryId to) {
  list(pool_[from].policy.queue).Replace(from, to);
}

void TinyLfuLane::AddStats(BlockCacheStats* stats) const {
  for (size_t kind = 0; kind < kEntryKinds; ++kind) {
    stats->kinds[kind].admissions += admissions_[kind];
    stats->kinds[kind].rejections += rejections_[kind];
  }
  stats->window_bytes += list(kWindow).weight();
}

}  // namespace talus
