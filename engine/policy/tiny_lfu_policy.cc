#include "engine/policy/tiny_lfu_policy.h"

#include <algorithm>
#include <utility>

#include "engine/policy/tiny_lfu_lane.h"

namespace talus {

TinyLfuPolicy::TinyLfuPolicy(const PolicyOptions& options,
                             const EntryPool* entries, const PageSource* pages)
    : Policy(options.window, entries),
      hash_seed_(options.hash_seed),
      file_of_(options.file_of),
      files_(pages),
      admission_(&clock(), pages) {
  OnAdvance();
}

std::unique_ptr<PolicyLane> TinyLfuPolicy::NewLane() {
  return std::make_unique<TinyLfuLane>(this);
}

bool TinyLfuPolicy::Touch(Entry* entry, bool repeat) {
  const int pause = Age(HeatOf(*entry).last_access(), clock().now());
  if (!repeat || pause != 0) {
    const uint64_t hash = HashOf(*entry);
    NoteRead(*entry, hash, /*reused=*/true);
    admission_.Read(hash);
    if (pause != 0)
      regret_.Read(hash, entry->weight(), pause, true, clock().now());
  }
  return Policy::Touch(entry, repeat);
}

Contestant TinyLfuPolicy::Missed(const Entry& entry, uint64_t hash,
                                 Tally* tally) {
  const Contestant past = admission_.Missed(hash, entry.weight(), tally);
  NoteRead(entry, hash, /*reused=*/past.idle != Contestant::kNever);
  regret_.Read(hash, entry.weight(), past.idle, false, clock().now());
  return past;
}

bool TinyLfuPolicy::Contest(const Entry& candidate, int pause,
                            const Entry& victim, Tick now) {
  AdmissionModel::Features features = {};
  const uint64_t my_file = FileOf(candidate);
  const uint64_t their_file = FileOf(victim);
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
  const Usage held = HeatOf(victim).UsageAt(now);
  const float odds = admission_.Contest(
      {HeatOf(candidate).frequency(now), pause}, {held.frequency, held.idle},
      features, [&] { return std::pair(HashOf(candidate), HashOf(victim)); });
  return odds + PriorityLead(candidate.priority(), victim.priority()) > 0;
}

void TinyLfuPolicy::OnAdvance() {
  regret_.Advance(clock().now());
  const double recency = regret_.recency();
  const double grown = clock().window() + std::max(2 * recency - 1, 0.0);
  window_share_.set(clock().adaptive() ? std::min(grown, kMaxWindow)
                                       : clock().window());
  protected_share_.set(kProtectedShare * std::max(1 - 2 * recency, 0.0));
}

bool TinyLfuPolicy::Fit(size_t capacity, size_t entries, size_t lanes) {
  Policy::Fit(capacity, entries, lanes);
  regret_.SetCapacity(capacity);
  // Entries that weigh less than an Entry show that metadata is not charged.
  const size_t affordable = capacity < entries * sizeof(Entry)
                                ? SIZE_MAX
                                : capacity / kCapacityPerHistoryByte;
  const size_t bytes = std::clamp(affordable, entries * kMinHistoryPerEntry,
                                  entries * kMaxHistoryPerEntry);
  const bool files_unfit = files_.Fit(entries);
  return admission_.history().Fit(std::max(bytes, PageSource::PageSize())) ||
         files_unfit;
}

size_t TinyLfuPolicy::resident_bytes() const {
  return sizeof(*this) + admission_.history().resident_bytes() +
         files_.resident_bytes();
}

}  // namespace talus
