// How much an entry is worth keeping, as one number. It orders the entries of a
// snapshot, the Store's walks, and the blocks in chunks that might be drained.

#pragma once

#include "engine/policy/policy_clock.h"

namespace talus {

// How an entry has been used.
struct Usage {
  int frequency = 0;
  int idle = 0;  // The ticks since its last access.
  bool hit = false;
};

// From 0 to kMaxWorth. Snapshots of block caches store it, so its meaning is
// part of their format.
inline constexpr int kMaxWorth = 255;
int WorthOf(const Usage& usage);
// The least frequency that gives an entry this worth.
int FrequencyOfWorth(int worth);

// From 0 to kMaxRank: the worth, with ties going to the more recent entry. With
// `by_recency` it is the other way round, which is LRU's order.
inline constexpr uint32_t kMaxRank = (1U << 24) - 1;
uint32_t RankOf(const Usage& usage, bool by_recency);
// A guess for an entry of which only its place in that order is known: `share`
// of the entries, from above 0 to 1, rank at least as high.
Usage UsageAtShare(double share);

}  // namespace talus
