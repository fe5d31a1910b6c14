#include "engine/policy/worth.h"

#include <algorithm>

namespace talus {
namespace {

// The parts of a worth. Changing one would change what snapshots mean.
constexpr int kWorthPerCount = 8;
constexpr int kRecencyWorth = 63;
constexpr int kHitWorth = 56;

}  // namespace

int WorthOf(const Usage& usage) {
  return usage.frequency * kWorthPerCount + (usage.hit ? kHitWorth : 0) +
         std::max(kRecencyWorth - usage.idle / 8, 0);
}

int FrequencyOfWorth(int worth) {
  const int counted = worth - kRecencyWorth - kHitWorth + kWorthPerCount - 1;
  return std::clamp(counted / kWorthPerCount, 0, kMaxFrequency);
}

uint32_t RankOf(const Usage& usage, bool by_recency) {
  const int recency = UINT16_MAX - usage.idle;
  const int worth = WorthOf(usage);
  return by_recency ? recency << 8 | worth : worth << 16 | recency;
}

// Popularity is usually heavy-tailed, so each halving of the share counts as
// another use. The ages spread over half a turnover.
Usage UsageAtShare(double share) {
  TALUS_ASSERT(share > 0 && share <= 1);
  return {1 + FloorLog2(static_cast<size_t>(1 / share)),
          static_cast<int>(share * kTicksPerTurnover / 2), share <= 0.25};
}

}  // namespace talus
