#pragma once

#include <memory>

#include "engine/policy/admission.h"
#include "engine/policy/file_table.h"
#include "engine/policy/lru_regret.h"
#include "engine/policy/policy.h"

namespace talus {

// In log-odds: how much more it matters to keep an entry of priority `a` than
// one of priority `b`.
inline float PriorityLead(Priority a, Priority b) {
  return kPriorityWeight *
         static_cast<float>(static_cast<int>(b) - static_cast<int>(a));
}

// The part of a block cache's W-TinyLFU that its lanes share. To Admission it
// adds what only blocks have, files and priorities, and a score against LRU.
class TinyLfuPolicy final : public Policy {
 public:
  TinyLfuPolicy(const PolicyOptions& options, const EntryPool* entries,
                const PageSource* pages);

  std::unique_ptr<PolicyLane> NewLane() override;
  bool Touch(Entry* entry, bool repeat) override;
  void Prefetch(uint64_t hash) const override {
    admission_.history().Prefetch(hash);
  }
  void Seed(uint64_t hash, int worth) override {
    admission_.history().Raise(hash, FrequencyOfWorth(worth), clock().now());
  }
  bool Fit(size_t capacity, size_t entries, size_t lanes) override;
  size_t resident_bytes() const override;

  // Records a miss on this entry's key, and returns what is known of the key.
  Contestant Missed(const Entry& entry, uint64_t hash, Tally* tally);
  // Whether the candidate takes the victim's place. `pause` is the candidate's
  // Contestant::idle.
  bool Contest(const Entry& candidate, int pause, const Entry& victim,
               Tick now);
  bool IsOfDeletedFile(const Entry& entry, Tick now) const {
    return files_.Of(FileOf(entry), now).dead;
  }

  // The window's part of a lane's bytes, and the protected part of the rest. A
  // policy that falls behind LRU first gives up protection, which leaves a
  // segmented LRU once the model admits freely, and then grows the window,
  // which leaves LRU.
  size_t WindowOf(size_t bytes) const {
    return PartOf(bytes, window_share_.get());
  }
  size_t ProtectedOf(size_t bytes) const {
    return PartOf(bytes, protected_share_.get());
  }

  uint64_t HashOf(const Entry& entry) const { return entry.Hash(hash_seed_); }
  Admission& admission() { return admission_; }

 private:
  // Through signed numbers, which convert in one instruction.
  static size_t PartOf(size_t bytes, double share) {
    return static_cast<int64_t>(
        share * static_cast<double>(static_cast<int64_t>(bytes)));
  }

  void OnAdvance() override;
  uint64_t FileOf(const Entry& entry) const {
    return file_of_ != nullptr ? file_of_(entry.key()) : 0;
  }
  // Tells the file table of a read, if it is one that the table samples.
  void NoteRead(const Entry& entry, uint64_t hash, bool reused) {
    if (TALUS_UNLIKELY(files_.Samples(hash, clock().now()))) {
      files_.Learn(FileOf(entry), reused, clock().now());
    }
  }

  const uint64_t hash_seed_;
  const FileOfKey file_of_;
  FileTable files_;
  Admission admission_;
  LruRegret regret_;
  alignas(kCacheLine) Relaxed<double> window_share_;
  Relaxed<double> protected_share_;
};

}  // namespace talus
