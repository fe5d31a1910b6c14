#include "plugin/backends.h"

#include <algorithm>
#include <utility>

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

Stats FromTiers(TierStats tiers) {
  Stats stats;
  stats.secondary = tiers.secondary;
  stats.snapshot = tiers.snapshot;
  stats.problems = std::move(tiers.problems);
  return stats;
}

}  // namespace

Status PrimaryBackend::OpenWith(const CacheOptions& options) {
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

  auto last_summary = std::make_shared<LastSummary>();
  last_summary->name = options.name;
  Status status = Open(engine, {options.secondary_capacity, options.compression,
                                options.secondary_cache, options.snapshot});
  if (status.ok()) last_summary_ = std::move(last_summary);
  return status;
}

bool PrimaryBackend::HasTraffic() const {
  const auto kinds = engine().Stats().kinds;
  return std::any_of(kinds.begin(), kinds.end(),
                     AnyTraffic<BlockCacheStats::Counters>);
}

void PrimaryBackend::ReadLiveOptions(CacheOptions* options) const {
  options->capacity = GetCapacity();
  options->strict_capacity_limit = HasStrictCapacityLimit();
}

Status PrimaryBackend::WriteLiveOptions(const CacheOptions& options) {
  if (options.capacity != GetCapacity()) SetCapacity(options.capacity);
  SetStrictCapacityLimit(options.strict_capacity_limit);
  return Status::OK();
}

Stats PrimaryBackend::ReadStats() const {
  Stats stats = FromTiers(GetTierStats());
  stats.primary = engine().Stats();
  for (const std::string& problem : stats.primary->problems) {
    // Both tiers meet the same refusals.
    if (std::count(stats.problems.begin(), stats.problems.end(), problem) ==
        0) {
      stats.problems.push_back(problem);
    }
  }
  return stats;
}

std::string PrimaryBackend::Describe(const CacheOptions& options) const {
  std::string text = PrintForLog(options, kKind);
  for (const std::string& problem : engine().Problems()) {
    text.append("    problem : ").append(problem).append("\n");
  }
  return text + TalusCache::GetPrintableOptions();
}

// RocksDB asks each alias in turn, moments apart.
bool PrimaryBackend::TakeTurnToLog(const void* log) const {
  LastSummary& last = *last_summary_;
  const LockGuard lock(last.mutex);
  const auto now = std::chrono::steady_clock::now();
  if (last.log == log && last.front != this &&
      now - last.time < std::chrono::seconds(10)) {
    return false;
  }
  last.log = log;
  last.front = this;
  last.time = now;
  return true;
}

void PrimaryBackend::ReportProblems(
    const std::shared_ptr<ROCKSDB_NAMESPACE::Logger>& log) const {
  Try([&] {
    if (!TakeTurnToLog(log.get())) return;
    TalusCache::ReportProblems(log);
    Stats stats = ReadStats();
    stats.name = last_summary_->name;
    // They have just been logged as warnings.
    stats.problems.clear();
    ROCKSDB_NAMESPACE::Info(log, "%s",
                            FormatStats(stats, StatsFormat::kText).c_str());
  });
}

Status SecondaryBackend::OpenWith(const CacheOptions& options) {
  return Open(
      {options.capacity, options.policy, options.memory, options.compression},
      options.snapshot);
}

void SecondaryBackend::ShareWith(
    std::shared_ptr<SecondaryBackend> root,
    const std::weak_ptr<SecondaryBackend>& /*self*/) {
  Share(*root);
  root_ = std::move(root);
}

bool SecondaryBackend::HasTraffic() const {
  TierStats stats;
  blocks().AddStats(&stats);
  return AnyTraffic(*stats.secondary);
}

void SecondaryBackend::ReadLiveOptions(CacheOptions* options) const {
  options->capacity = blocks().capacity();
}

Status SecondaryBackend::WriteLiveOptions(const CacheOptions& options) {
  return SetCapacity(options.capacity);
}

Stats SecondaryBackend::ReadStats() const {
  return FromTiers(TalusSecondaryCache::Stats());
}

std::string SecondaryBackend::Describe(const CacheOptions& options) const {
  return TalusSecondaryCache::GetPrintableOptions() +
         PrintForLog(options, kKind);
}

}  // namespace talus
