#include "plugin/stats_report.h"

#include <array>
#include <charconv>
#include <cmath>
#include <utility>

#include "adapters/version.h"

namespace talus {
namespace {

using Figures = std::vector<StatFigure>;

StatFigure Counter(std::string_view name, uint64_t value,
                   std::string_view help) {
  return {name, StatFigure::Type::kCounter, std::to_string(value), help};
}

StatFigure Gauge(std::string_view name, uint64_t value, std::string_view help) {
  return {name, StatFigure::Type::kGauge, std::to_string(value), help};
}

// With `digits` after the point. What JSON cannot hold becomes 0.
StatFigure Real(std::string_view name, double value, int digits,
                std::string_view help) {
  std::array<char, 32> text{};
  char* end = std::to_chars(text.data(), text.data() + text.size(),
                            std::abs(value) < 1e18 ? value : 0,
                            std::chars_format::fixed, digits)
                  .ptr;
  return {name, StatFigure::Type::kGauge, {text.data(), end}, help};
}

StatFigure Ratio(std::string_view name, double value, std::string_view help) {
  return Real(name, value > 1 ? 1 : value > 0 ? value : 0, 4, help);
}

StatFigure HitRatio(uint64_t hits, uint64_t misses) {
  const auto lookups = static_cast<double>(hits + misses);
  return Ratio("hit_ratio",
               lookups > 0 ? static_cast<double>(hits) / lookups : 0,
               "Hits over lookups since the cache was made.");
}

// Both tiers count these under the same names.
template <typename Counters>
Figures TrafficFigures(const Counters& counters) {
  return {Counter("hits", counters.hits, "Lookups that found their entry."),
          Counter("misses", counters.misses, "Lookups that did not."),
          Counter("inserts", counters.inserts, "Entries stored."),
          Counter("evictions", counters.evictions, "Entries removed for room."),
          Counter("rejections", counters.rejections,
                  "Entries that the policy turned away.")};
}

Figures CounterFigures(const BlockCacheStats::Counters& counters) {
  Figures figures = TrafficFigures(counters);
  figures.push_back(
      Counter("admissions", counters.admissions,
              "Entries that the policy let into the main space."));
  return figures;
}

Figures SizeFigures(size_t capacity, size_t usage, size_t resident,
                    size_t entries) {
  return {Gauge("capacity_bytes", capacity, "The capacity."),
          Gauge("usage_bytes", usage, "What is charged against the capacity."),
          Gauge("resident_bytes", resident, "Memory taken from the system."),
          Gauge("entries", entries, "Entries held.")};
}

void AppendFigures(const Figures& more, Figures* figures) {
  figures->insert(figures->end(), more.begin(), more.end());
}

StatTable EstimateTable(const BlockCacheStats& stats) {
  StatTable table{"estimates", "scale", {}};
  for (const BlockCacheStats::Estimate& estimate : stats.estimates) {
    std::array<char, 32> text{};
    char* end =
        std::to_chars(text.data(), text.data() + text.size(), estimate.scale)
            .ptr;
    table.rows.push_back(
        {{text.data(), end},
         {Gauge("capacity_bytes", estimate.capacity, "A scaled capacity."),
          Ratio(
              "hit_ratio", estimate.hit_ratio,
              "The estimated hit ratio of recent lookups at that capacity.")}});
  }
  return table;
}

StatSection ReportPrimary(const BlockCacheStats& stats) {
  BlockCacheStats::Counters total;
  StatTable roles{"roles", "role", {}};
  for (size_t kind = 0; kind < stats.kinds.size(); ++kind) {
    const BlockCacheStats::Counters& counters = stats.kinds[kind];
    total.hits += counters.hits;
    total.misses += counters.misses;
    total.inserts += counters.inserts;
    total.evictions += counters.evictions;
    total.admissions += counters.admissions;
    total.rejections += counters.rejections;
    std::string role = KindName(kind);
    if (!role.empty()) {
      roles.rows.push_back({std::move(role), CounterFigures(counters)});
    }
  }
  StatTable nodes{"nodes", "node", {}};
  for (const BlockCacheStats::Node& node : stats.nodes) {
    nodes.rows.push_back({std::to_string(node.id),
                          {Gauge("resident_bytes", node.resident_bytes,
                                 "Block memory on a NUMA node.")}});
  }

  Figures figures = SizeFigures(stats.capacity, stats.usage,
                                stats.resident_bytes, stats.entries);
  AppendFigures(
      {Gauge("pinned_bytes", stats.pinned_usage, "Usage that is pinned."),
       Gauge("window_bytes", stats.window_bytes, "The admission window."),
       Gauge("metadata_bytes", stats.metadata_bytes,
             "Entries, index, sketch and history."),
       Gauge("stranded_bytes", stats.stranded_bytes,
             "Resident free space between blocks."),
       Gauge("uncached_bytes", stats.uncached_bytes,
             "Blocks allocated and not inserted; beyond the capacity."),
       Gauge("uses_jemalloc", stats.uses_jemalloc ? 1 : 0,
             "1 if large blocks come from jemalloc arenas.")},
      &figures);
  AppendFigures(CounterFigures(total), &figures);
  figures.push_back(HitRatio(total.hits, total.misses));
  StatSection section{"primary", true, std::move(figures), {roles, nodes}};
  if (!stats.estimates.empty()) section.tables.push_back(EstimateTable(stats));
  return section;
}

StatSection ReportSecondary(const SecondaryStats& stats) {
  Figures figures = SizeFigures(stats.capacity, stats.usage,
                                stats.resident_bytes, stats.entries);
  AppendFigures(TrafficFigures(stats), &figures);
  AppendFigures({Counter("raw_bytes", stats.raw_bytes,
                         "Bytes inserted, before compression."),
                 Counter("stored_bytes", stats.stored_bytes,
                         "Bytes inserted, after compression."),
                 HitRatio(stats.hits, stats.misses)},
                &figures);
  return {"secondary", true, std::move(figures), {}};
}

StatSection ReportSnapshot(const SnapshotStats& stats) {
  Figures figures = {
      Gauge("loaded_blocks", stats.loaded_blocks,
            "Blocks loaded at the start."),
      Gauge("waiting_bytes", stats.waiting_bytes,
            "Capacity in which loaded blocks await a read."),
      Gauge("saved_blocks", stats.saved_blocks, "Blocks in the latest save."),
      Counter("saves", stats.saves, "Saves that succeeded."),
      Counter("failed_saves", stats.failed_saves, "Saves that failed.")};
  return {"snapshot", false, std::move(figures), {}};
}

StatSection ReportCompressed(const CompressedStats& stats) {
  Figures figures = {
      Ratio("share", stats.share,
            "The share of the capacity for compressed blocks."),
      Gauge("capacity_bytes", stats.capacity, "The capacity."),
      Gauge("usage_bytes", stats.usage,
            "What is charged against the capacity."),
      Gauge("resident_bytes", stats.resident_bytes,
            "Memory taken from the system."),
      Counter("hits", stats.hits, "Lookups that found their entry."),
      Real("ratio", stats.ratio, 2,
           "How many times as many blocks fit when compressed."),
      Real("miss_seconds", stats.miss_seconds, 9, "The usual time of a miss."),
      Real("decompress_seconds", stats.decompress_seconds, 9,
           "The usual time of a hit on a compressed block."),
      Real("compress_seconds", stats.compress_seconds, 9,
           "The usual time to compress a block."),
      Real("saved_seconds", stats.saved_seconds, 3,
           "The estimated time saved by compression so far.")};
  return {"compressed", false, std::move(figures), {}};
}

}  // namespace

std::vector<StatSection> ReportSections(const Stats& stats) {
  std::vector<StatSection> sections;
  if (stats.primary) sections.push_back(ReportPrimary(*stats.primary));
  if (stats.compressed) sections.push_back(ReportCompressed(*stats.compressed));
  if (stats.secondary) sections.push_back(ReportSecondary(*stats.secondary));
  if (stats.snapshot) sections.push_back(ReportSnapshot(*stats.snapshot));
  return sections;
}

}  // namespace talus
