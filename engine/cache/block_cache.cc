// The cache's life cycle, its capacity and its figures.

#include "engine/cache/block_cache.h"

#include <algorithm>
#include <cstdint>
#include <new>
#include <thread>
#include <utility>

#include "engine/cache/housekeeper.h"
#include "engine/estimate/estimator.h"
#include "engine/index/pin_state.h"

namespace talus {
namespace {

constexpr size_t kMinLaneBytes = size_t{16} << 20;

// A set of entry ids that does without memory if the system has none.
class IdSet {
 public:
  explicit IdSet(size_t expected)
      : bits_(FloorLog2(expected | 1) + 2),
        ids_(new (std::nothrow) EntryId[size_t{1} << bits_]()),
        room_(ids_ != nullptr ? (size_t{1} << bits_) - 1 : 0) {}

  // False if the id is known to be there already.
  bool Add(EntryId id) {
    if (ids_ == nullptr) return true;
    size_t place = id * uint64_t{0x9e3779b97f4a7c15} >> (64 - bits_);
    while (ids_[place] != kNoEntry) {
      if (ids_[place] == id) return false;
      place = (place + 1) & ((size_t{1} << bits_) - 1);
    }
    if (room_ > 0) {
      --room_;
      ids_[place] = id;
    }
    return true;
  }

 private:
  const int bits_;
  const std::unique_ptr<EntryId[]> ids_;
  size_t room_;
};

}  // namespace

std::unique_ptr<BlockCache> BlockCache::Create(const BlockCacheOptions& options,
                                               Disposer* disposer,
                                               std::string* error) {
  if (options.policy == EvictionPolicy::kNone) {
    *error = "a block cache must evict; its policy cannot be none";
    return nullptr;
  }
  std::shared_ptr<Heap> heap =
      Heap::Create(options.memory, options.capacity, error);
  if (heap == nullptr) return nullptr;
  return std::unique_ptr<BlockCache>(
      new BlockCache(options, disposer, std::move(heap)));
}

BlockCache::BlockCache(const BlockCacheOptions& options, Disposer* disposer,
                       std::shared_ptr<Heap> heap)
    : seed_(options.hash_seed ? *options.hash_seed : RandomSeed()),
      heap_(std::move(heap)),
      disposer_(disposer),
      charge_metadata_(options.charge_metadata),
      strict_(options.strict_capacity_limit),
      entries_(&heap_->pages()),
      index_(HashIndex::Options(), &heap_->pages(),
             [this](EntryId id) { return entries_[id].Hash(seed_); }) {
  Fence::Prepare();
  const PolicyOptions policy{options.policy, options.window, seed_};
  policy_ = Policy::Create(policy, &entries_, &heap_->pages());
  if (options.estimate) {
    estimator_ =
        std::make_unique<Estimator>(policy, charge_metadata_, &heap_->pages());
  }
  housekeeper_ = std::make_unique<Housekeeper>(this);
  budget_.set_capacity(options.capacity);
  AddLanes();
  housekeeper_->Settle();
}

BlockCache::~BlockCache() {
  TALUS_ASSERT(BudgetAddsUp());
  // A handle that was never released must not pin a later cache's entry.
  ThreadRecord::ForEachPin(entries_, [](PinSlot& slot, EntryId) {
    slot.extra_holders.store(0);
    slot.entry.store(nullptr);
  });
  for (EntryId id = entries_.FirstFrom(1), end = entries_.limit(); id < end;
       id = entries_.After(id)) {
    Entry& entry = entries_[id];
    if (entry.state.load() == 0) continue;
    disposer_->Dispose(HandleOf(&entry), Cause::kErased);
    EntryKey::Free(entry);
  }
}

// Only meaningful while no other call is running.
bool BlockCache::BudgetAddsUp() {
  size_t held = 0;
  for (size_t i = 0; i < lane_count(); ++i) {
    Lane& lane = *lanes_[i];
    const LockGuard<SpinLock> guard(lane.lock);
    held += lane.credit + lane.totals.usage.get();
  }
  for (EntryId id = entries_.FirstFrom(1), end = entries_.limit(); id < end;
       id = entries_.After(id)) {
    const Entry& entry = entries_[id];
    if (entry.state.load() != 0 && entry.guest()) held -= entry.weight();
  }
  return savings_.load() == 0 && held == budget_.granted();
}

// Sets the number of active lanes for the capacity. A lane beyond it is
// retired: it takes no inserts, and MergeSomeRetired empties it. One thread at
// a time.
void BlockCache::AddLanes() {
  static const size_t processors =
      std::max(1U, std::thread::hardware_concurrency());
  // Even on few processors it takes many: each thread that is preempted in
  // an insert keeps a lane locked.
  const size_t wanted =
      std::clamp<size_t>(capacity() / kMinLaneBytes, 1,
                         std::clamp<size_t>(2 * processors, 32, kMaxLanes));
  try {
    for (size_t i = lane_count(); i < wanted; ++i) {
      lanes_[i] = std::make_unique<Lane>(i, &entries_, policy_->NewLane());
      lane_count_.store(i + 1, std::memory_order_release);
    }
  } catch (const std::bad_alloc&) {
    if (lane_count() == 0) throw;  // Otherwise the lanes it has will do.
  }
  active_lanes_.store(std::min(wanted, lane_count()),
                      std::memory_order_release);
  turn_bytes_.set(std::min(capacity() / 256, size_t{1} << 20));
}

// Moves a few entries from a retired lane to the emptiest active one. False if
// there were none. The retired lanes take turns, so that the merged order of
// eviction is close to that of each.
bool BlockCache::MergeSomeRetired() {
  constexpr size_t kBatch = 32;
  const size_t active = active_lanes();
  const size_t retired = lane_count() - active;
  const size_t first = merge_lane_.get();
  for (size_t i = first; i < first + retired; ++i) {
    Lane& from = *lanes_[active + i % retired];
    if (from.totals.load.get() == 0 && from.totals.held.get() == 0) continue;
    merge_lane_.set(i % retired + 1);
    Lane& heir =
        **std::min_element(lanes_.begin(), lanes_.begin() + active,
                           [](const auto& a, const auto& b) {
                             return a->totals.load.get() < b->totals.load.get();
                           });
    const LockGuard<SpinLock> heir_guard(heir.lock);
    const LockGuard<SpinLock> guard(from.lock);
    from.HandOver(&heir, kBatch);
    return true;
  }
  return false;
}

void BlockCache::SetCapacity(size_t capacity) {
  housekeeper_->Resize(capacity);
  // Last, so that only the entries that stay are moved.
  while (MergeSomeRetired()) {
  }
}

void BlockCache::Foresee(const Worths& worths) {
  housekeeper_->Expect(worths.size());
  for (const auto& [hash, worth] : worths) policy_->Foresee(hash, worth);
}

size_t BlockCache::Sum(Relaxed<size_t> LaneTotals::*total) const {
  size_t sum = 0;
  for (size_t i = 0; i < lane_count(); ++i) {
    sum += (lanes_[i]->totals.*total).get();
  }
  return sum;
}

size_t BlockCache::PinnedUsage() const {
  int64_t pinned = threads_.Sum().pinned;
  size_t slots = 0;
  ThreadRecord::ForEachPin(entries_, [&](PinSlot&, EntryId) { ++slots; });
  // An entry counts once, however many slots and references hold it.
  IdSet seen(slots);
  ThreadRecord::ForEachPin(entries_, [&](PinSlot&, EntryId id) {
    const Entry& entry = entries_[id];
    const uint32_t state = entry.state.load();
    if (state != 0 && pin_state::Refs(state) == 0 && seen.Add(id)) {
      pinned += static_cast<int64_t>(entry.weight());
    }
  });
  return static_cast<size_t>(std::max<int64_t>(pinned, 0));
}

size_t BlockCache::TableBytes() const {
  return entries_.resident_bytes() + index_.resident_bytes() +
         policy_->resident_bytes() + threads_.resident_bytes() +
         (estimator_ != nullptr ? estimator_->resident_bytes() : 0);
}

std::vector<std::string> BlockCache::Problems() const {
  std::vector<std::string> problems = heap_->Problems();
  if (Fence::open_mask() == 0) {
    problems.emplace_back(
        "membarrier is not permitted, so every hit updates a reference count");
  }
  return problems;
}

BlockCacheStats BlockCache::Stats() const {
  BlockCacheStats stats;
  static_assert(std::tuple_size_v<decltype(stats.kinds)> == kEntryKinds);
  PolicyLaneStats policy;
  for (size_t i = 0; i < lane_count(); ++i) {
    Lane& lane = *lanes_[i];
    const LockGuard<SpinLock> guard(lane.lock);
    lane.policy().AddStats(&policy);
    for (size_t kind = 0; kind < kEntryKinds; ++kind) {
      stats.kinds[kind].inserts += lane.inserts[kind];
      stats.kinds[kind].evictions += lane.evictions[kind];
    }
  }
  const ThreadStates::Totals threads = threads_.Sum();
  for (size_t kind = 0; kind < kEntryKinds; ++kind) {
    BlockCacheStats::Counters& counters = stats.kinds[kind];
    counters.admissions = policy.admissions[kind];
    counters.rejections = policy.rejections[kind];
    counters.hits = threads.hits[kind];
    counters.misses = threads.misses[kind];
  }
  stats.capacity = capacity();
  stats.entries = entries();
  if (estimator_ != nullptr) stats.estimates = estimator_->Estimates(stats);
  stats.usage = usage();
  stats.pinned_usage = PinnedUsage();
  stats.window_bytes = policy.window_bytes;

  const HeapStats heap = heap_->Stats();
  stats.metadata_bytes = TableBytes();
  stats.resident_bytes = heap.resident_bytes + stats.metadata_bytes;
  stats.stranded_bytes = heap.stranded_bytes;
  stats.uncached_bytes =
      SaturatingSub(heap.live_bytes, Sum(&LaneTotals::block_bytes));
  stats.uses_jemalloc = heap.uses_jemalloc;
  for (const HeapStats::Node& node : heap.nodes) {
    stats.nodes.push_back({node.id, node.resident_bytes});
  }
  stats.problems = Problems();
  return stats;
}

}  // namespace talus
