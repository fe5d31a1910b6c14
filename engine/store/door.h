// The contest for keys that Store::Admits is asked about. They get no stay in
// the window, so everything hangs on one comparison with one victim.
//
// Where popularity is steady, a key that came back sooner than the victim but
// is no more frequent was only lucky, and a strict door keeps more hits. Where
// it shifts, as under compaction, such keys are the future. So the door watches
// a sample of these doubtful pairs, and sides with whoever is read first.

#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>

#include "engine/policy/admission.h"
#include "engine/policy/policy_clock.h"

namespace talus::store {

// Guarded by its segment's lock.
class Door {
 public:
  bool Lets(uint64_t hash, const Standing& candidate, uint64_t victim_hash,
            const Standing& victim, Tick now) {
    if (!Admits(candidate, victim)) return false;
    if (candidate.frequency > victim.frequency) return true;
    const size_t pair = hash % kPairs;
    if (watched_[pair] == 0 || Age(since_[pair], now) > kTicksPerTurn / 4) {
      watched_[pair] = Mark(hash);
      watched_[kPairs + pair] = Mark(victim_hash);
      since_[pair] = now;
    }
    return !strict() || candidate.idle * kFarSooner < victim.idle;
  }

  // Hears of each pinning read, hit or miss. Gets by copy may take no lock.
  void Read(uint64_t hash) {
    const uint32_t mark = Mark(hash);
    uint32_t matches = 0;
    for (const uint32_t watched : watched_) matches += watched == mark;
    for (size_t i = 0; matches != 0 && i < watched_.size(); ++i) {
      if (watched_[i] != mark) continue;
      lead_ = std::clamp(lead_ + (i < kPairs ? 1 : -1), -kMaxLead, kMaxLead);
      watched_[i % kPairs] = watched_[kPairs + i % kPairs] = 0;
    }
  }

  // Whether the search for a victim passes over an entry of this frequency. The
  // bar rises with each that is spared and falls with each eviction, so it
  // settles where kSparedPerVictim are spared for one that goes.
  bool Spares(int frequency) {
    const bool spared = strict() && frequency * kBarSteps > bar_;
    bar_ += spared ? 1 : 0;
    return spared;
  }
  void Evicted() { bar_ = std::max(bar_ - kSparedPerVictim, 0); }

  // The policy time that a refusal takes. A strict door wants a long memory.
  size_t RefusalTime(size_t size) const { return strict() ? size / 8 : size; }

 private:
  static constexpr size_t kPairs = 32;
  static constexpr int kMaxLead = 16;
  static constexpr int kFarSooner = 16;
  static constexpr int kSparedPerVictim = 4;
  static constexpr int kBarSteps = 64;  // To one unit of frequency.

  static uint32_t Mark(uint64_t hash) {
    return static_cast<uint32_t>(hash >> 16) | 1;
  }
  bool strict() const { return lead_ <= 0; }

  // The pairs' candidates, then their victims. 0: none.
  std::array<uint32_t, 2 * kPairs> watched_{};
  std::array<Tick, kPairs> since_{};
  // The pairs that candidates have won, less those that victims have.
  int lead_ = 0;
  int bar_ = kBarSteps;
};

}  // namespace talus::store
