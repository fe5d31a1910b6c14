#include "engine/policy/tiny_lfu_policy.h"

#include <algorithm>
#include <cstring>

#include "engine/policy/tiny_lfu_lane.h"

namespace talus {
namespace {

// The natural logarithm of a / b to within 0.06, from the bits of two floats.
float LogRatio(int a, int b) {
  const auto bits = [](int number) {
    const auto real = static_cast<float>(number);
    int32_t word = 0;
    std::memcpy(&word, &real, sizeof(word));
    return word;
  };
  return static_cast<float>(bits(a) - bits(b)) * (0.693F / (1 << 23));
}

}  // namespace

TinyLfuPolicy::TinyLfuPolicy(const PolicyOptions& options,
                             const EntryPool* entries, const PageSource* pages)
    : ClockedPolicy(options.window, entries),
      hash_seed_(options.hash_seed),
      adaptive_(options.window < 0),
      files_(pages),
      history_(pages) {
  OnAdvance();
}

std::unique_ptr<PolicyLane> TinyLfuPolicy::NewLane() {
  return std::make_unique<TinyLfuLane>(this);
}

bool TinyLfuPolicy::Touch(Entry* entry, bool repeat) {
  const Tick now = clock().now();
  const int pause = Age(HeatOf(*entry).last_access(), now);
  if (!repeat || pause != 0) {
    const uint64_t hash = entry->Hash(hash_seed_);
    files_.Note(*entry, hash, true, now);
    model_.Read(hash, now);
    if (pause != 0) regret_.Read(hash, entry->weight(), pause, true, now);
  }
  return ClockedPolicy::Touch(entry, repeat);
}

History::Record TinyLfuPolicy::Missed(const Entry& entry, uint64_t hash,
                                      Tick now) {
  const History::Record record = history_.Recall(hash, now);
  files_.Note(entry, hash, record.ghost.has_value(), now);
  model_.Read(hash, now);
  regret_.Read(hash, entry.weight(),
               record.ghost ? Age(record.ghost->last_access, now)
                            : LruRegret::kUnknownPause,
               false, now);
  return record;
}

bool TinyLfuPolicy::Contest(const Entry& candidate, int pause,
                            const Entry& victim, Tick now) {
  AdmissionModel::Features features = {};
  const uint64_t my_file = FileTable::FileOf(candidate);
  const uint64_t their_file = FileTable::FileOf(victim);
  if (my_file != their_file) {
    const FileTable::Opinion mine = files_.Of(my_file, now);
    const FileTable::Opinion theirs = files_.Of(their_file, now);
    if (mine.dead != theirs.dead) return theirs.dead;
    if (mine.known && theirs.known) {
      features[AdmissionModel::kFileReuse] = mine.reuse - theirs.reuse;
      features[AdmissionModel::kFileYouth] =
          LogRatio(theirs.age + kMinFileAge, mine.age + kMinFileAge);
    }
  }
  const int idle = Age(HeatOf(victim).last_access(), now);
  features[AdmissionModel::kConstant] = 1;
  // Half a count more on each side, since a count can have decayed to 0.
  features[AdmissionModel::kFrequency] =
      LogRatio(2 * HeatOf(candidate).frequency(now) + 1,
               2 * HeatOf(victim).frequency(now) + 1);
  features[AdmissionModel::kSooner] = pause < idle ? 1 : 0;
  if (TALUS_UNLIKELY(model_.HasRoom(now))) {
    model_.Follow(candidate.Hash(hash_seed_), victim.Hash(hash_seed_), features,
                  now);
  }
  return model_.LogOdds(features) +
             PriorityLead(candidate.priority(), victim.priority()) >
         0;
}

void TinyLfuPolicy::OnAdvance() {
  regret_.Advance(clock().now());
  const double recency = regret_.recency();
  const double window =
      adaptive_ ? std::min(clock().window() + std::max(2 * recency - 1, 0.0),
                           kMaxWindow)
                : clock().window();
  window_share_.set(window);
  protected_share_.set(kProtectedShare * std::max(1 - 2 * recency, 0.0));
}

bool TinyLfuPolicy::Fit(size_t capacity, size_t entries, size_t lanes) {
  FitClock(capacity, lanes);
  regret_.SetCapacity(capacity);
  // Entries that weigh less than an Entry show that metadata is not charged.
  const size_t affordable = capacity < entries * sizeof(Entry)
                                ? SIZE_MAX
                                : capacity / kCapacityPerHistoryByte;
  const size_t bytes = std::clamp(affordable, entries * kMinHistoryPerEntry,
                                  entries * kMaxHistoryPerEntry);
  const bool files_unfit = files_.Fit(entries);
  return history_.Fit(std::max(bytes, PageSource::PageSize())) || files_unfit;
}

size_t TinyLfuPolicy::resident_bytes() const {
  return sizeof(*this) + history_.resident_bytes() + files_.resident_bytes();
}

}  // namespace talus
