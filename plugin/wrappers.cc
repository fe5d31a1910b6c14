#include "plugin/wrappers.h"

#include <algorithm>
#include <utility>

#include "adapters/engine_bridge.h"
#include "plugin/memory_limit.h"
#include "plugin/no_throw.h"
#include "rocksdb/env.h"

namespace talus {
namespace {

using ROCKSDB_NAMESPACE::Status;

// Laid out like the options of RocksDB's own caches, with capacity in bytes.
std::string PrintForLog(const CacheOptions& options, CacheKind kind) {
  std::string text;
  for (OptionText& option : ListOptions(options, kind)) {
    if (option.name == "capacity") {
      option.value = std::to_string(options.capacity);
    }
    text.append("    ").append(option.name).append(" : ");
    text.append(option.value).append("\n");
  }
  if (const auto& limit = ProcessMemoryLimit()) {
    text.append("    memory_limit : ").append(std::to_string(limit->bytes));
    text.append(" (").append(limit->source).append(")\n");
  }
  return text;
}

template <typename Counters>
bool AnyTraffic(const Counters& counters) {
  return counters.hits + counters.misses + counters.inserts != 0;
}

Stats FromTiers(const std::string& name, TierStats tiers) {
  Stats stats;
  stats.name = name;
  stats.secondary = tiers.secondary;
  stats.snapshot = tiers.snapshot;
  stats.compressed = tiers.compressed;
  stats.problems = std::move(tiers.problems);
  return stats;
}

}  // namespace

Status PrimaryWrapper::Serve(const CacheOptions& options) {
  BlockCacheOptions engine;
  engine.capacity = options.capacity;
  engine.strict_capacity_limit = options.strict_capacity_limit;
  engine.charge_metadata =
      options.metadata_charge == ROCKSDB_NAMESPACE::kFullChargeCacheMetadata;
  engine.policy = options.policy;
  engine.window = options.window.value_or(engine.window);
  engine.hash_seed = options.hash_seed;
  engine.estimate = options.estimate;
  engine.memory = options.memory;

  Status status = Open(
      engine, {options.secondary_capacity, options.compression,
               options.secondary_cache, options.snapshot, options.compressed});
  if (status.ok()) options_ = options;
  return status;
}

CacheOptions PrimaryWrapper::EffectiveOptions() const {
  CacheOptions options = options_;
  options.capacity = GetCapacity();
  options.strict_capacity_limit = HasStrictCapacityLimit();
  return options;
}

Status PrimaryWrapper::ChangeOptions(const CacheOptions& options) {
  if (options.capacity != GetCapacity()) SetCapacity(options.capacity);
  SetStrictCapacityLimit(options.strict_capacity_limit);
  return Status::OK();
}

Stats PrimaryWrapper::CollectStats() const {
  Stats stats = FromTiers(options_.name, GetTierStats());
  stats.primary = engine().Stats();
  MergeProblems(stats.primary->problems, &stats.problems);
  return stats;
}

// Collecting an unused cache's statistics would load its snapshot, and RocksDB
// makes and drops caches while it parses options. The reader calls nothing
// virtual, since it also runs while the wrapper is being destroyed.
void PrimaryWrapper::StartExport() {
  watch_ = StatsExporter::WatchInProcess(options_.name, [this] {
    const auto kinds = engine().Stats().kinds;
    return std::any_of(kinds.begin(), kinds.end(),
                       AnyTraffic<BlockCacheStats::Counters>)
               ? std::optional(PrimaryWrapper::CollectStats())
               : std::nullopt;
  });
}

std::string PrimaryWrapper::GetPrintableOptions() const {
  std::string text;
  Try([&] {
    text = PrintForLog(EffectiveOptions(), kKind);
    for (const std::string& problem : engine().Problems()) {
      text.append("    problem : ").append(problem).append("\n");
    }
    text += TalusCache::GetPrintableOptions();
  });
  return text;
}

// RocksDB calls ReportProblems on a root and each of its aliases, moments
// apart.
bool PrimaryWrapper::ShouldLog(const void* log) const {
  LastSummary& last = *last_summary_;
  const LockGuard lock(last.mutex);
  const auto now = std::chrono::steady_clock::now();
  if (last.log == log && last.wrapper != this &&
      now - last.time < std::chrono::seconds(10)) {
    return false;
  }
  last.log = log;
  last.wrapper = this;
  last.time = now;
  return true;
}

void PrimaryWrapper::ReportProblems(
    const std::shared_ptr<ROCKSDB_NAMESPACE::Logger>& log) const {
  Try([&] {
    if (!ShouldLog(log.get())) return;
    TalusCache::ReportProblems(log);
    Stats stats = PrimaryWrapper::CollectStats();
    // They have just been logged as warnings.
    stats.problems.clear();
    ROCKSDB_NAMESPACE::Info(log, "%s",
                            FormatStats(stats, StatsFormat::kText).c_str());
  });
}

Status SecondaryWrapper::Serve(const CacheOptions& options) {
  Status status = Open(
      {options.capacity, options.policy, options.memory, options.compression},
      options.snapshot);
  if (status.ok()) options_ = options;
  return status;
}

void SecondaryWrapper::BecomeAliasOf(
    const std::shared_ptr<SecondaryWrapper>& root) {
  options_ = root->options_;
  Share(*root);
  root_ = root;
}

CacheOptions SecondaryWrapper::EffectiveOptions() const {
  CacheOptions options = options_;
  options.capacity = blocks().capacity();
  return options;
}

Stats SecondaryWrapper::CollectStats() const {
  return FromTiers(options_.name, TalusSecondaryCache::Stats());
}

void SecondaryWrapper::StartExport() {
  watch_ = StatsExporter::WatchInProcess(options_.name, [this] {
    TierStats stats;
    blocks().AddStats(&stats);
    return AnyTraffic(*stats.secondary) ? std::optional(CollectStats())
                                        : std::nullopt;
  });
}

std::string SecondaryWrapper::GetPrintableOptions() const {
  std::string text;
  Try([&] {
    text = TalusSecondaryCache::GetPrintableOptions() +
           PrintForLog(EffectiveOptions(), kKind);
  });
  return text;
}

}  // namespace talus
