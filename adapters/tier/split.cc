#include "adapters/version.h"
#if !TALUS_ROCKSDB_LEGACY

#include <chrono>
#include <new>
#include <optional>
#include <utility>

#include "adapters/tier/item_helper.h"
#include "adapters/tier/split.h"

namespace talus {
namespace {

// One lookup in this many is timed.
constexpr uint32_t kLookupsPerTiming = 16;
// A MultiGet looks up to 32 blocks before it inserts any. A thread that has
// missed more often without an insert is not filling the cache: it compacts, or
// reads with fill_cache=false.
constexpr uint32_t kMaxBatch = 64;
// What the store takes for a block beside its bytes: headers, index and
// history.
constexpr size_t kStoredOverhead = 170;
// Putting a found block into the primary adds about this much to a hit. It is
// not timed, because an insert also does work that belongs to other blocks.
constexpr double kHitPerFind = 1.4;

// What this thread has looked up, in any cache.
thread_local struct {
  uint32_t lookups = 0;
  uint32_t unfilled = 0;  // Misses since its last insert.
  uint32_t batch = 0;     // The misses that its latest inserts are filling.
  bool timed = false;     // Of the latest lookup, which began at `began`.
  int64_t began = 0;
  uint64_t awaited = 0;  // The hash of a timed miss, which came at `missed`.
  int64_t missed = 0;
  const Split* warmed = nullptr;  // Its next eviction is to be probed.
} recent;

int64_t SteadyNanos() {
  return std::chrono::nanoseconds(
             std::chrono::steady_clock::now().time_since_epoch())
      .count();
}

}  // namespace

Split::Split(const TierOptions& options, BlockCache* primary,
             BlockStore* blocks, Loan* loan)
    : clock_(options.clock != nullptr ? options.clock : SteadyNanos),
      primary_(*primary),
      blocks_(*blocks),
      loan_(*loan),
      controller_(options.compressed,
                  [primary] { return primary->CountHits(); }) {
  Resize(0);
}

bool Split::BeginLookup(bool store_in_service) {
  recent.timed = ++recent.lookups % kLookupsPerTiming == 0;
  if (!recent.timed || !store_in_service) return store_in_service;
  if (recent.unfilled == 0 && controller_.WantsMiss(kLookupsPerTiming))
    return false;
  recent.began = clock_();
  return true;
}

void Split::Missed(std::string_view key) {
  if (recent.unfilled <= kMaxBatch) ++recent.unfilled;
  if (!recent.timed) return;
  recent.awaited = HashOf(key);
  recent.missed = clock_();
}

void Split::Loaded(std::string_view key) {
  const uint64_t hash = HashOf(key);
  if (recent.unfilled != 0) recent.batch = std::exchange(recent.unfilled, 0);
  if (hash == recent.awaited && recent.batch != 0 &&
      recent.batch <= kMaxBatch) {
    // The blocks of a batch are read together, and share the time.
    controller_.AddTiming(
        SplitController::kMiss,
        static_cast<double>(clock_() - recent.missed) / recent.batch);
    recent.awaited = 0;
  }
  Entered(hash);
}

void Split::Found(std::string_view key) {
  if (std::exchange(recent.timed, false)) {
    controller_.AddTiming(
        SplitController::kDecompress,
        kHitPerFind * static_cast<double>(clock_() - recent.began));
  }
  if (recent.unfilled <= kMaxBatch) Entered(HashOf(key));
}

void Split::Entered(uint64_t hash) {
  if (!controller_.Samples(hash)) return;
  controller_.Entered(hash, Measure(), blocks_.compressions());
  Resize(0);
}

void Split::Evicted(const Entry& entry) {
  if (!HoldsMovable(entry)) return;
  const uint64_t hash = HashOf(entry.key());
  const bool due = controller_.Samples(hash) &&
                   controller_.Departed(hash, entry.weight(), Measure());
  // A lone probe finds the codec's code and tables out of the processor's
  // caches, and takes up to four times as long as steady work would. So one
  // warms them for the next.
  const bool warm = recent.warmed == this;
  if (!due && !warm) return;
  recent.warmed = warm ? nullptr : this;
  Probe(entry, /*counts=*/warm);
}

void Split::Probe(const Entry& entry, bool counts) {
  try {
    BlockBytes encoded;
    FoundBlock decoded;
    const int64_t start = clock_();
    if (!blocks_.Encode(entry.key(), *SourceOf(entry), &encoded).ok()) return;
    const int64_t middle = clock_();
    if (!blocks_.Decode(encoded.view, &decoded) || !counts) return;
    const auto expanding = static_cast<double>(clock_() - middle);
    const auto compressing = static_cast<double>(middle - start);
    controller_.AddTiming(SplitController::kCompress, compressing);
    // The bytes are in the processor's cache, as a real hit's are not. With LZ4
    // that makes up about half the time that compressing them took.
    controller_.AddProbe(entry.weight(), encoded.view.size() + kStoredOverhead,
                         expanding + compressing / 2);
  } catch (const std::bad_alloc&) {
    // A later probe will do.
  }
}

SplitController::Sizes Split::Measure() const {
  const size_t evictable = primary_.EvictableBytes();
  const size_t pinned = SaturatingSub(primary_.usage(), evictable);
  const size_t shared = SaturatingSub(primary_.target_capacity(),
                                      pinned + primary_.OverheadBytes());
  return {shared, evictable, blocks_.capacity(), loan_.IsMoving()};
}

void Split::Resize(size_t incoming) {
  const double share = controller_.share();
  if (share == 0) return loan_.SetStanding(0);
  const auto shared =
      static_cast<double>(SaturatingSub(Measure().shared, incoming));
  const auto capacity = static_cast<double>(primary_.target_capacity());
  loan_.SetStanding(shared < capacity ? share * shared / capacity : share);
}

}  // namespace talus

#endif  // !TALUS_ROCKSDB_LEGACY
