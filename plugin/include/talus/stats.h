// What a cache is doing. docs/statistics.md describes each figure.

#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "talus/cache_stats.h"
#include "talus/export.h"
#include "talus/tier_stats.h"

namespace talus {

struct Stats {
  // The `name` option.
  std::string name;
  // Its `kinds` are indexed by CacheEntryRole.
  std::optional<BlockCacheStats> primary;
  std::optional<SecondaryStats> secondary;
  std::optional<SnapshotStats> snapshot;
  // Of all tiers: what the system refused, and why a snapshot failed.
  std::vector<std::string> problems;
  // With the `compressed` option.
  std::optional<CompressedStats> compressed;
};

enum class StatsFormat : uint8_t { kText, kJson, kPrometheus };

TALUS_EXPORT std::string FormatStats(const Stats& stats, StatsFormat format);

// Several caches on one Prometheus page, where a metric may be declared only
// once. Their names tell them apart.
TALUS_EXPORT std::string FormatPrometheus(const std::vector<Stats>& caches);

}  // namespace talus
