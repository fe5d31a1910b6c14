#include "engine/cache/block_cache.h"

#include <algorithm>
#include <numeric>

#include "engine/cache/block_hint.h"
#include "engine/util/scope_exit.h"

namespace talus {
namespace {

// The block that this thread handled last, if the item may own it.
BlockHint TakeBlock(const Heap* heap, const CacheItem& item) {
  if (item.value == nullptr || ThreadRecord::Peek()->block_hint.heap != heap) {
    return {};
  }
  const BlockHint hint = TakeBlockHint();
  // A charge covers its block but for the header and the rounding.
  const size_t most = item.charge + item.charge / 8 + 64;
  // The hint may be of an earlier heap that had this one's address.
  return Heap::TaggedBytes(hint.tag) <= most && heap->Knows(hint.tag)
             ? hint
             : BlockHint();
}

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
  const PolicyOptions policy{
      options.policy, options.window,
      options.hash_seed ? *options.hash_seed : RandomSeed(), options.file_of};
  return std::unique_ptr<BlockCache>(
      new BlockCache(options, policy, disposer, std::move(heap)));
}

BlockCache::BlockCache(const BlockCacheOptions& options,
                       const PolicyOptions& policy, Disposer* disposer,
                       std::shared_ptr<Heap> heap)
    : heap_(std::move(heap)),
      charge_metadata_(options.charge_metadata),
      table_(policy.hash_seed, &heap_->pages()),
      lanes_(policy, &table_.pool, &heap_->pages()),
      estimator_(options.estimate
                     ? new Estimator(policy, charge_metadata_, &heap_->pages())
                     : nullptr),
      evictor_(&table_, &lanes_, heap_.get(), disposer),
      housekeeper_(&table_, &lanes_, &threads_, &evictor_, &sweeper_,
                   heap_.get(), estimator_.get(), charge_metadata_) {
  Fence::Prepare();
  set_strict(options.strict_capacity_limit);
  evictor_.budget().set_capacity(options.capacity);
  lanes_.Fit(options.capacity);
  housekeeper_.CatchUp();
}

BlockCache::~BlockCache() {
  TALUS_ASSERT(evictor_.BudgetAddsUp());
  // A handle that was never released must not pin a later cache's entry.
  ThreadRecord::ForEachPin(table_.pool, [](HazardSlot& slot, EntryId) {
    slot.extra_holders.store(0);
    slot.entry.store(nullptr);
  });
  table_.ForEach([this](Entry& entry) {
    if (!entry.state.IsFree()) evictor_.Dispose(&entry, Departure::kErased);
  });
}

InsertOutcome BlockCache::Insert(std::string_view key, const CacheItem& item,
                                 PinHandle** handle) {
  const EntryKey wanted(key, table_.seed);
  table_.index.Prefetch(wanted.hash());
  const size_t weight = item.charge + MetadataCharge(key.size());
  if (TALUS_UNLIKELY(estimator_ != nullptr) && !item.placeholder) {
    estimator_->OnInsert(wanted.hash(), weight, item.priority);
  }
  if (handle != nullptr) *handle = nullptr;
  Entry draft;
  const BlockHint block = TakeBlock(heap_.get(), item);
  draft.block.set(block.tag);
  InsertOutcome outcome = InsertOutcome::kNoMemory;
  if (Inserter::Draft(wanted, item, weight, &draft)) {
    const std::optional<uint16_t> line =
        item.prefetch ? heap_->LineOf(block.tag, block.address) : std::nullopt;
    if (line) draft.Locate(*line);
    outcome = inserter_.Insert(wanted, &draft, item.charge != 0, handle);
  }
  const bool full = outcome == InsertOutcome::kFull;
  if (!full && outcome != InsertOutcome::kNoMemory) return outcome;
  if (handle != nullptr) {
    EntryKey::Free(draft);
    return outcome;
  }
  // As if it had replaced the old entry and been evicted at once.
  reclaimer_.Erase(wanted);
  evictor_.Dispose(&draft, full ? Departure::kEvicted : Departure::kErased);
  return InsertOutcome::kInserted;
}

PinHandle* BlockCache::CreateStandalone(std::string_view key,
                                        const CacheItem& item,
                                        bool allow_uncharged) {
  const EntryKey wanted(key, table_.seed);
  const size_t weight = item.charge + MetadataCharge(key.size());
  Entry draft;
  draft.block.set(TakeBlock(heap_.get(), item).tag);
  if (!Inserter::Draft(wanted, item, weight, &draft)) return nullptr;
  PinHandle* pin = inserter_.CreateStandalone(wanted, &draft, allow_uncharged);
  if (pin == nullptr) EntryKey::Free(draft);
  return pin;
}

PinHandle* BlockCache::LookupAside(std::string_view key, size_t kind) {
  const ThreadState& thread = threads_.Mine();
  const ThreadRecord* record = ThreadRecord::Peek();
  return key.size() == Entry::kInlineKey && record->cache_state == &thread
             ? Lookup16(key.data(), kind, record)
             : LookupSlowly(key, kind, nullptr);
}

PinHandle* BlockCache::LookupUnmatched(const char* key, size_t kind,
                                       uint64_t hash) {
  if (table_.index.Find(hash, [](EntryId) { return true; }) != kNoEntry) {
    return LookupSlowly({key, Entry::kInlineKey}, kind, nullptr);
  }
  // An insert usually follows.
  lanes_.policy().Prefetch(hash);
  threads_.Mine().misses[kind] += 1;
  return nullptr;
}

PinHandle* BlockCache::LookupSlowly(std::string_view key, size_t kind,
                                    HazardSlot* failed) {
  ThreadState& thread = threads_.Mine();
  const EntryKey wanted(key, table_.seed);
  if (failed != nullptr) {
    const EntryId guess = failed->id.load(std::memory_order_relaxed);
    reclaimer_.DropHazard(failed);
    // Most often the guess was right, and the entry takes only counted pins.
    if (PinHandle* handle = Pin(guess, wanted, &thread)) {
      thread.hits[kind] += 1;
      return handle;
    }
  }
  PinHandle* handle = nullptr;
  bool offered = false;
  table_.index.Find(wanted.hash(), [&](EntryId id) {
    offered = true;
    handle = Pin(id, wanted, &thread);
    return handle != nullptr;
  });
  if (handle == nullptr && offered) {
    // A candidate that could not be pinned may have been the key's entry,
    // replaced or moved since. Search again under the chain's lock.
    HashIndex::Writer chain(&table_.index, wanted.hash());
    const EntryId id = table_.Find(&chain, wanted);
    if (id != kNoEntry && thread.TryRef(&table_.pool[id])) {
      Touch(id, &table_.pool[id], &thread);
      handle = HandleOf(&table_.pool[id]);
    }
  }
  (handle != nullptr ? thread.hits : thread.misses)[kind] += 1;
  return handle;
}

PinHandle* BlockCache::Pin(EntryId id, const EntryKey& key,
                           ThreadState* thread) {
  Entry& entry = table_.pool[id];
  if (!key.Resembles(entry)) return nullptr;
  const bool pinnable = entry.state.HonoursHazards();
  ThreadRecord* record = pinnable ? ThreadRecord::Get() : nullptr;
  HazardSlot* slot = record != nullptr ? record->FreeSlot() : nullptr;
  if (slot != nullptr && !slot->Protect(id, &entry)) {
    reclaimer_.DropHazard(std::exchange(slot, nullptr));
  }
  if (slot == nullptr && !thread->TryRef(&entry)) return nullptr;
  PinHandle* handle = slot != nullptr ? HandleOf(slot) : HandleOf(&entry);
  // The entry may have been reused between the first comparison and the pin.
  if (!key.Equals(entry)) {
    Release(handle, false);
    return nullptr;
  }
  if (Touch(id, &entry, thread) && !pinnable && Fence::IsAsymmetric()) {
    entry.state.AllowHazards();
  }
  return handle;
}

// A reader goes from the object to the end of its block, where the offsets of
// the keys are, and from there most often to the start, each time waiting for
// memory. Fetching the three at once leaves it one wait. Fetching the whole
// block gains little more, and would take ten times the bandwidth.
inline void BlockCache::PrefetchBlock(const Entry& entry) const {
  const BlockTag tag = entry.block.get();
  const char* const start = heap_->AddressOf(tag, entry.block_line());
  const size_t bytes = ClassBytes(TagClass(tag));
  __builtin_prefetch(entry.value);
  __builtin_prefetch(static_cast<const char*>(entry.value) + kCacheLine);
  // The true end lies before the rounding, which is up to 1/64. Where that is
  // many lines, the reader is left to find it.
  const size_t tail =
      std::min({bytes, kCacheLine + bytes / 64, 16 * kCacheLine});
  for (size_t back = 0; back <= tail; back += kCacheLine) {
    __builtin_prefetch(start + bytes - back);
  }
  __builtin_prefetch(start);
  __builtin_prefetch(start + kCacheLine);
}

inline bool BlockCache::Touch(EntryId id, Entry* entry, ThreadState* thread) {
  const Entry::Shape shape = entry->shape.get();
  if (shape.located != 0) PrefetchBlock(*entry);
  if (shape.unadmitted != 0 || shape.placeholder != 0) return false;
  if (lanes_.policy().IsSteady(*entry)) return true;
  const bool repeat = thread->Repeats(id);
  if (TALUS_UNLIKELY(estimator_ != nullptr)) {
    estimator_->OnHit(entry->Hash(table_.seed), entry, repeat);
  }
  return lanes_.policy().Touch(entry, repeat);
}

PinHandle* BlockCache::TouchHazard(HazardSlot* slot, ThreadState* thread) {
  Touch(slot->id.load(std::memory_order_relaxed),
        slot->entry.load(std::memory_order_relaxed), thread);
  return HandleOf(slot);
}

PinHandle* BlockCache::Peek(std::string_view key) {
  const EntryKey wanted(key, table_.seed);
  const EntryId id = table_.index.Find(wanted.hash(), [&](EntryId other) {
    Entry& entry = table_.pool[other];
    if (!wanted.Resembles(entry) || !threads_.Mine().TryRef(&entry))
      return false;
    if (wanted.Equals(entry)) return true;
    reclaimer_.Unref(&entry);
    return false;
  });
  return id != kNoEntry ? HandleOf(&table_.pool[id]) : nullptr;
}

void BlockCache::ForEach(const std::function<void(const Entry&)>& visit) {
  sweeper_.PauseMoves();
  const ScopeExit resume([this] { sweeper_.ResumeMoves(); });
  ThreadState& thread = threads_.Mine();
  table_.ForEach([&](Entry& entry) {
    // Of two walks at one entry, the second takes a Ref::kPlain.
    for (const auto ref : {PinState::Ref::kVisit, PinState::Ref::kPlain}) {
      if (!thread.TryRef(&entry, ref)) continue;
      const ScopeExit unref([&] { reclaimer_.Unref(&entry, ref); });
      return visit(entry);
    }
  });
}

void BlockCache::EraseUnpinned() {
  sweeper_.Sweep(1, table_.pool.limit(),
                 [](EntryId, const Entry&) { return Sweeper::Action::kErase; });
  evictor_.UpdateOverCapacity();
  housekeeper_.CatchUp();
}

void BlockCache::SeedSketch(const Worths& worths) {
  housekeeper_.Expect(worths.size());
  for (const auto& [hash, worth] : worths) lanes_.policy().Seed(hash, worth);
}

size_t BlockCache::PinnedUsage() const {
  const int64_t pinned = threads_.Sum().pinned +
                         static_cast<int64_t>(HazardPinnedWeight(table_.pool));
  return static_cast<size_t>(std::max<int64_t>(pinned, 0));
}

uint64_t BlockCache::CountHits() const {
  const ThreadStates::Totals threads = threads_.Sum();
  return std::accumulate(threads.hits.begin(), threads.hits.end(), uint64_t{0});
}

std::vector<std::string> BlockCache::Problems() const {
  std::vector<std::string> problems = heap_->Problems();
  if (!Fence::IsAsymmetric()) {
    problems.emplace_back(
        "membarrier is not permitted, so every hit updates a reference count");
  }
  return problems;
}

BlockCacheStats BlockCache::Stats() const {
  BlockCacheStats stats;
  static_assert(std::tuple_size_v<decltype(stats.kinds)> == kEntryKinds);
  for (const auto& lane : lanes_) lane->AddStats(&stats);
  const ThreadStates::Totals threads = threads_.Sum();
  for (size_t kind = 0; kind < kEntryKinds; ++kind) {
    stats.kinds[kind].hits = threads.hits[kind];
    stats.kinds[kind].misses = threads.misses[kind];
  }
  stats.capacity = capacity();
  stats.entries = entries();
  if (estimator_ != nullptr) stats.estimates = estimator_->Estimates(stats);
  stats.usage = usage();
  stats.pinned_usage = PinnedUsage();

  const HeapStats heap = heap_->Stats();
  stats.metadata_bytes = housekeeper_.TableBytes();
  stats.resident_bytes = heap.resident_bytes + stats.metadata_bytes;
  stats.stranded_bytes = heap.stranded_bytes;
  stats.uncached_bytes =
      SaturatingSub(heap.live_bytes, lanes_.Sum(&LaneTotals::block_bytes));
  stats.uses_jemalloc = heap.uses_jemalloc;
  for (const HeapStats::Node& node : heap.nodes) {
    stats.nodes.push_back({node.id, node.resident_bytes});
  }
  stats.problems = Problems();
  return stats;
}

}  // namespace talus
