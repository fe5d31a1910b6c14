#include "engine/policy/tiny_lfu_lane.h"

#include <algorithm>
#include <cmath>

namespace talus {
namespace {

// The protected share of the main space beside an empty window. It falls as the
// window grows, since that says that old hits predict little.
constexpr double kProtectedShare = 0.8;

// A high-priority entry that has been idle for this long yields to a block that
// is read again, and after kHighLifetime to any.
constexpr int kHighGrace = 2 * kTicksPerTurn;
constexpr int kHighLifetime = 16 * kTicksPerTurn;
// Pressure on it builds up if more than one candidate in this many is reused.
constexpr size_t kReuseCredit = 16;

// The frequency that a block gains if all reads of its file are reuse and none
// of its opponent's are.
constexpr int kFileWeight = 10;

int IdleTicks(const Entry& entry, Tick now) {
  return Age(HeatOf(entry).last_access(), now);
}

}  // namespace

TinyLfuLane::TinyLfuLane(TinyLfuPolicy* policy)
    : policy_(policy),
      pool_(*policy->entries()),
      clock_(policy->clock()),
      history_(policy->history()),
      files_(policy->files()),
      last_above_bottom_(clock_.now()),
      lists_{{{&pool_, kWindow},
              {&pool_, kProbation},
              {&pool_, kProtected},
              {&pool_, kHigh},
              {&pool_, kBottom},
              {&pool_, kGiant}}} {}

void TinyLfuLane::Add(EntryId id, uint64_t hash) {
  Entry& entry = pool_[id];
  const size_t weight = entry.weight();
  const Tick now = clock_.now();
  History::Record record;
  if (!entry.placeholder()) {
    record = history_.Recall(hash, now);
    files_.Note(entry, record.ghost.has_value(), now);
  }
  entry.policy.heat.set(
      Heat::New(std::min(record.frequency + 1, kMaxFrequency), now).word());
  entry.policy.flags = 0;
  if (record.ghost) {
    CountReturn(*record.ghost, weight, clock_, &tally_);
    const int pause = Age(record.ghost->last_access, now) / kPauseTicks + 1;
    if (pause <= UINT8_MAX) entry.policy.flags = static_cast<uint8_t>(pause);
  }
  list(FirstQueue(entry.priority(), record.ghost.has_value(), now))
      .PushBack(id, now);
  weight_ += weight;
  SpillWindow(weight, now);
  policy_->CountInsert(weight, &tally_);
}

inline TinyLfuLane::Queue TinyLfuLane::FirstQueue(Priority priority, bool seen,
                                                  Tick now) {
  if (TALUS_LIKELY(priority != Priority::kBottom)) {
    last_above_bottom_ = now;
    return priority == Priority::kHigh ? kHigh : kWindow;
  }
  // Where nothing else is inserted, as in a blob cache, there is no one to make
  // way for.
  const bool alone = Age(last_above_bottom_, now) > kTicksPerTurn;
  return seen || alone ? kWindow : kBottom;
}

// While the main space has room, it takes the window's overflow unopposed.
inline void TinyLfuLane::SpillWindow(size_t added, Tick now) {
  slack_ = std::max(std::min(added, policy_->large_weight()),
                    SaturatingSub(slack_, added / 16));
  const size_t limit = window_target() + slack_;
  for (int steps = 8; steps > 0 && list(kWindow).weight() > limit; steps -= 2) {
    const EntryId oldest = list(kWindow).Oldest(now, &steps);
    // The newest entry gets its contest, however small the window.
    if (list(kWindow).size() == 1) return;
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
  Search search{incoming, clock_.now(), kVictimSteps};
  const EntryId id = Choose(&search);
  if (id == kNoEntry) return kNoEntry;
  Remove(id);
  PrefetchNext(pool_[id].policy.flags);
  return id;
}

// The front's own line was asked for one victim ago.
inline void TinyLfuLane::PrefetchNext(uint8_t queue) const {
  if (list(queue).empty()) return;
  const Entry& next = pool_[list(queue).front()];
  history_.Prefetch(next.Hash(policy_->hash_seed()));
  if (next.policy.next != kNoEntry) PrefetchForWrite(&pool_[next.policy.next]);
}

inline EntryId TinyLfuLane::Choose(Search* search) {
  if (list(kWindow).weight() + main_weight() != weight_) {
    if (const EntryId id = SpecialVictim(search)) return id;
  }
  for (;;) {
    const EntryId id = OrdinaryVictim(search);
    if (TALUS_UNLIKELY(id == kNoEntry)) break;
    if (TALUS_LIKELY(!IsGiant(pool_[id])) || --search->steps < 0) return id;
    Move(id, kGiant, search->now);
  }
  for (const Queue queue : {kBottom, kGiant, kHigh}) {
    if (!list(queue).empty()) {
      return list(queue).Oldest(search->now, &search->steps);
    }
  }
  return kNoEntry;
}

// Such an entry fits neither the window nor probation, where it would be the
// next victim as soon as it had displaced all the others.
inline bool TinyLfuLane::IsGiant(const Entry& entry) const {
  const size_t weight = entry.weight();
  if (TALUS_LIKELY(weight <= policy_->large_weight())) return false;
  if (entry.placeholder() || entry.policy.queue > kProtected) return false;
  const size_t others = list(kWindow).size() + list(kProbation).size() +
                        list(kProtected).size() - 1;
  return others > 0 &&
         weight / 8 >
             (list(kWindow).weight() + main_weight() - weight) / others;
}

// An entry from outside the contest whose time has come, or kNoEntry.
EntryId TinyLfuLane::SpecialVictim(Search* search) {
  const Tick now = search->now;
  while (!list(kBottom).empty()) {
    const EntryId id = list(kBottom).front();
    if (!HitSinceQueued(pool_[id], now) || --search->steps < 0) return id;
    Move(id, kProbation, now);
  }
  if (!list(kGiant).empty()) {
    const EntryId id = list(kGiant).Oldest(now, &search->steps);
    const Heat heat = HeatOf(pool_[id]);
    const int turns = std::clamp(heat.frequency(now), 1, 4);
    if (IdleTicks(pool_[id], now) > turns * kTicksPerTurn ||
        (search->incoming > policy_->large_weight() && !heat.was_hit())) {
      return id;
    }
  }
  if (!list(kHigh).empty()) {
    const EntryId id = list(kHigh).Oldest(now, &search->steps);
    if (IdleTicks(pool_[id], now) > kHighLifetime) return id;
    // Beyond three quarters of the lane they compete like any other entry.
    if (list(kHigh).weight() > weight_ - weight_ / 4) Move(id, kWindow, now);
  }
  return kNoEntry;
}

inline EntryId TinyLfuLane::OrdinaryVictim(Search* search) {
  const Tick now = search->now;
  EntryId victim = MainVictim(search);
  if (victim != kNoEntry) tally_.victim_idle = IdleTicks(pool_[victim], now);
  if (list(kWindow).empty()) return victim;
  if (victim != kNoEntry &&
      list(kWindow).weight() + search->incoming <= window_target()) {
    return victim;
  }
  int steps = std::max(search->steps, kVictimSteps / 2);
  const EntryId id = list(kWindow).Oldest(now, &steps);
  search->steps = std::min(search->steps, steps);
  const Entry& candidate = pool_[id];

  Result result = Result::kLost;
  if (!list(kHigh).empty() && DisplacesHigh(candidate, now)) {
    victim = list(kHigh).front();
    result = Result::kWon;
  } else if (victim != kNoEntry) {
    result = Contest(candidate, pool_[victim], now);
  }
  if (result != Result::kWon) {
    // A strong victim would turn away candidates that the next could not.
    if (result == Result::kOutclassed &&
        pool_[victim].policy.queue == kProbation) {
      Move(victim, kProbation, now);
    }
    ++rejections_[candidate.kind()];
    return id;
  }
  ++admissions_[candidate.kind()];
  Move(id, kProbation, now);
  return victim;
}

// Whether the oldest high-priority entry must give way. One candidate that
// seems reused is not enough, since the history can mistake a key.
bool TinyLfuLane::DisplacesHigh(const Entry& candidate, Tick now) {
  const Entry& high = pool_[list(kHigh).front()];
  if (IdleTicks(high, now) <= kHighGrace) {
    reuse_pressure_ = 0;
    return false;
  }
  if (candidate.policy.flags == 0 && !HeatOf(candidate).was_hit()) {
    reuse_pressure_ = SaturatingSub(reuse_pressure_, candidate.weight());
    return false;
  }
  reuse_pressure_ += kReuseCredit * candidate.weight();
  const size_t price = kReuseCredit * high.weight();
  if (reuse_pressure_ < price + 4 * kReuseCredit * candidate.weight()) {
    return false;
  }
  reuse_pressure_ -= price;
  return true;
}

// The oldest entry on probation that was not hit there, unless the oldest
// protected one belongs to a dead file.
inline EntryId TinyLfuLane::MainVictim(Search* search) {
  const Tick now = search->now;
  RecencyList& probation = list(kProbation);
  RecencyList& guarded = list(kProtected);
  const size_t main = main_weight();
  const auto guarded_limit = static_cast<size_t>(
      kProtectedShare * static_cast<double>(main - clock_.WindowOf(main)));
  EntryId id = kNoEntry;
  for (;; --search->steps) {
    if (!guarded.empty() &&
        (probation.empty() || guarded.weight() > guarded_limit)) {
      Move(guarded.Oldest(now, &search->steps), kProbation, now);
    }
    id = probation.front();
    if (id == kNoEntry || search->steps <= 0) return id;
    if (!HitSinceQueued(pool_[id], now)) break;
    probation.Remove(id);
    guarded.Insert(id, now);
  }
  if (guarded.empty()) return id;
  const EntryId oldest = guarded.Oldest(now, &search->steps);
  return files_.Of(FileTable::FileOf(pool_[oldest]), now).dead ? oldest : id;
}

// Visits the list from its front, until `bytes` are covered or it has seen
// `most` entries.
template <typename Visit>
void TinyLfuLane::SampleFront(Queue queue, size_t bytes, int most,
                              Visit visit) const {
  for (EntryId id = list(queue).front();
       id != kNoEntry && bytes > 0 && most > 0;
       id = pool_[id].policy.next, --most) {
    const size_t covered = std::min(bytes, pool_[id].weight());
    visit(pool_[id], static_cast<double>(covered));
    bytes -= covered;
  }
}

inline TinyLfuLane::Result TinyLfuLane::Contest(const Entry& candidate,
                                                const Entry& victim,
                                                Tick now) const {
  Standing mine{HeatOf(candidate).frequency(now)};
  if (candidate.policy.flags != 0) {
    mine.idle =
        Age(candidate.policy.mark, now) + candidate.policy.flags * kPauseTicks;
  }
  Standing theirs{HeatOf(victim).frequency(now), IdleTicks(victim, now)};

  if (TALUS_UNLIKELY(candidate.priority() != victim.priority())) {
    if (victim.priority() == Priority::kBottom) {
      mine.frequency += kAdmissionMargin;
    } else if (candidate.priority() == Priority::kBottom &&
               mine.idle == Standing::kNever && !HeatOf(candidate).was_hit()) {
      return Result::kLost;
    }
  }

  // A large candidate must beat the mean of all the bytes that it would
  // displace, or come back sooner than any of them.
  if (TALUS_UNLIKELY(candidate.weight() / 2 > victim.weight()) &&
      victim.policy.queue == kProbation) {
    double bytes = 1;
    double sum = theirs.frequency;
    SampleFront(kProbation, candidate.weight(), 8,
                [&](const Entry& entry, double covered) {
                  bytes += covered;
                  sum += covered * HeatOf(entry).frequency(now);
                  theirs.idle = std::min(theirs.idle, IdleTicks(entry, now));
                });
    theirs.frequency = static_cast<int>(std::lround(sum / bytes));
  }

  const uint64_t my_file = FileTable::FileOf(candidate);
  const uint64_t their_file = FileTable::FileOf(victim);
  if (my_file != their_file) {
    const FileTable::Opinion of_theirs = files_.Of(their_file, now);
    if (of_theirs.known) {
      const FileTable::Opinion of_mine = files_.Of(my_file, now);
      if (of_mine.dead != of_theirs.dead) {
        return of_theirs.dead ? Result::kWon : Result::kLost;
      }
      if (of_mine.known) {
        const int lead = (of_mine.reuse - of_theirs.reuse) * kFileWeight /
                         FileTable::kAlwaysReused;
        mine.frequency += lead;
        // In a much colder file, one return is likely to be chance.
        if (lead <= -kAdmissionMargin) mine.idle = Standing::kNever;
      }
    }
  }
  if (Admits(mine, theirs)) return Result::kWon;
  return mine.frequency < theirs.frequency ? Result::kOutclassed
                                           : Result::kLost;
}

bool TinyLfuLane::AdmitsLarge(uint64_t hash, Priority priority, size_t kind,
                              size_t displaced) {
  if (priority == Priority::kHigh) return true;
  const Tick now = clock_.now();
  const int frequency =
      std::min(history_.Frequency(hash, now) + 1, kMaxFrequency);

  // The mean frequency of the displaced bytes, from a sample of each list in
  // the order in which they would give way.
  double sum = 0;
  size_t left = displaced;
  for (const Queue queue :
       {kBottom, kProbation, kWindow, kProtected, kGiant, kHigh}) {
    const size_t taken = std::min(left, list(queue).weight());
    double sampled = 0;
    double sampled_sum = 0;
    SampleFront(queue, taken, 16, [&](const Entry& entry, double covered) {
      const Heat heat = HeatOf(entry);
      sampled += covered;
      sampled_sum += covered * (heat.was_hit() ? heat.frequency(now) : 1);
    });
    if (sampled > 0) sum += sampled_sum / sampled * static_cast<double>(taken);
    left -= taken;
  }
  // A tie, to the nearest count, goes to the newcomer.
  if (sum <= (frequency + 0.5) * static_cast<double>(displaced - left)) {
    return true;
  }
  history_.Raise(hash, frequency, now);
  ++rejections_[kind];
  return false;
}

void TinyLfuLane::Evicted(const Entry& entry, uint64_t hash) {
  if (entry.placeholder()) return;
  const Tick now = clock_.now();
  const Heat heat = HeatOf(entry);
  const uint8_t queue = entry.policy.flags;
  const Fate fate =
      queue == kWindow || queue == kBottom ? Fate::kRejected : Fate::kEvicted;
  tally_.departed[static_cast<size_t>(fate)] += entry.weight();
  history_.Remember(hash, heat.frequency(now),
                    {heat.last_access(), fate, clock_.stamp(fate)}, now);
}

// The entry was in use, so it returns as if just hit where it was.
void TinyLfuLane::Restore(EntryId id) {
  Entry& entry = pool_[id];
  const bool hit = HeatOf(entry).was_hit();
  uint8_t queue = entry.policy.flags;
  if (queue < kWindow || queue > kGiant || (hit && queue == kBottom)) {
    queue = kProbation;
  } else if (hit && queue == kProbation) {
    queue = kProtected;
  }
  entry.policy.flags = 0;
  list(queue).PushBack(id, clock_.now());
  weight_ += entry.weight();
}

void TinyLfuLane::Remove(EntryId id) {
  Entry& entry = pool_[id];
  entry.policy.flags = entry.policy.queue;
  list(entry.policy.queue).Remove(id);
  weight_ -= entry.weight();
}

void TinyLfuLane::Replace(EntryId from, EntryId to) {
  list(pool_[from].policy.queue).Replace(from, to);
}

void TinyLfuLane::AddStats(PolicyLaneStats* stats) const {
  for (size_t kind = 0; kind < kEntryKinds; ++kind) {
    stats->admissions[kind] += admissions_[kind];
    stats->rejections[kind] += rejections_[kind];
  }
  stats->window_bytes += list(kWindow).weight();
}

}  // namespace talus
