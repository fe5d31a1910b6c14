#include "engine/store/shard.h"

#include <algorithm>
#include <utility>

#include "engine/store/compaction.h"

namespace talus::store {
namespace {

// The lengths of steps, each of some microseconds.
constexpr size_t kChainsPerStep = 64;
constexpr size_t kClearedPerStep = 64;
constexpr size_t kHandedPerStep = 16;
constexpr size_t kBlocksPerStep = 256;
constexpr size_t kEvacuatedBytesPerStep = size_t{64} << 10;

// Beyond this many bytes the hardware prefetcher takes over.
constexpr size_t kMaxPrefetch = 1024;

bool HasValue(const LogEntry& entry) {
  return entry && !entry.record.state().failure;
}

}  // namespace

TALUS_ALWAYS_INLINE LogEntry Shard::Lookup(std::string_view key, uint64_t hash,
                                           Call* call) {
  if (const LogEntry entry = entries_.Find(key, hash)) {
    TALUS_ASSERT(entry.record.state().live);
    if (TALUS_LIKELY(!log().IsStale(entry, call->now))) return entry;
    entries_.DropIfStale(entry, call);
    log().FreeIfEmpty(entry.ref);
  }
  ConfirmRoute(call);
  return {};
}

StoreHandle Shard::Find(std::string_view key, uint64_t hash, Access access,
                        Call* call, Details* details) {
  Prefetch(hash, access == Access::kRead ? typical_size_.get() : 0, true);
  const Guard guard(lock_);
  const LogEntry entry = Lookup(key, hash, call);
  if (call->misrouted) return {};
  if (access == Access::kRead) {
    ++(HasValue(entry) ? hits_ : misses_);
    // The put that follows a miss may come much later, or never.
    if (!entry && context_.admission) context_.admission->Read(hash);
  }
  if (!entry || (details == nullptr && !HasValue(entry))) return {};
  if (details != nullptr) *details = {entry.record.expiry(), !HasValue(entry)};
  if (access != Access::kPeek) eviction_.Hit(entry, hash);
  return log().Pin(entry);
}

TALUS_ALWAYS_INLINE bool Shard::GetUnlocked(std::string_view key, uint64_t hash,
                                            Ref ref, Time now,
                                            Hazards::Slot* slot,
                                            std::string* value) const {
  const BlockTable& blocks = Unlocked().blocks();
  Block* const block = blocks.UnlockedBlock(ref);
  Hazards::Pointer hazard;
  // The first reload of the block validates the hazard pointer, so the block
  // cannot be freed and its address reused. The second shows that `ref` named
  // this block while the index held `ref`.
  Ref current = 0;
  if (block == nullptr || !hazard.TryProtect(slot, block) ||
      blocks.UnlockedBlock(ref) != block ||
      !Unlocked().index().Guess(hash, &current) || current != ref ||
      blocks.UnlockedBlock(ref) != block) {
    return false;
  }
  const Record record(block->data() + blocks.OffsetOf(ref), context_.fixed);
  const RecordState state = record.state();
  if (!state.live || state.failure || record.expiry() <= now ||
      !blocks.WasHit({ref, record}) ||
      !Eviction::IsSteady(state, context_.clock.now()) || record.key() != key) {
    return false;
  }
  // The hazard keeps the slot's other users out.
  slot->hits.store(slot->hits.load(std::memory_order_relaxed) + 1,
                   std::memory_order_relaxed);
  value->assign(record.value());
  return true;
}

bool Shard::Get(std::string_view key, uint64_t hash, Call* call,
                std::string* value) {
  Hazards::Slot& slot = context_.hazards.MySlot();
  const Ref first = Unlocked().index().Find(hash, [](Ref) { return true; });
  if (first == 0) {
    if (ConfirmRoute(call)) slot.misses.fetch_add(1, std::memory_order_relaxed);
    return false;
  }
  Unlocked().blocks().Prefetch(first, typical_size_.get(), false);
  if (GetUnlocked(key, hash, first, call->now, &slot, value)) return true;
  Hazards::Pointer hazard;
  Guard guard(lock_);
  const LogEntry entry = Lookup(key, hash, call);
  if (!call->misrouted) ++(HasValue(entry) ? hits_ : misses_);
  if (!HasValue(entry)) return false;
  eviction_.Hit(entry, hash);
  hazard.Protect(&slot, log().info(entry.ref).block);
  guard.Unlock();
  value->assign(entry.record.value());
  return true;
}

StoreCode Shard::Check(const Write& write, size_t cost, Call* call,
                       LogEntry* old) {
  *old = Lookup(write.draft.key, write.hash, call);
  if (call->misrouted) return StoreCode::kNotFound;
  const Condition& condition = write.condition;
  if (condition.absent && HasValue(*old)) return StoreCode::kExists;
  if (condition.unless != nullptr && *condition.unless) {
    return StoreCode::kMismatch;
  }
  if (condition.current != nullptr) {
    if (!HasValue(*old)) return StoreCode::kNotFound;
    if (!old->IsPinnedBy(*condition.current)) return StoreCode::kMismatch;
  }
  const size_t size = *old ? old->record.size() : 0;
  if (context_.evicts() || write.size <= size ||
      context_.HasRoomToCommit(
          SaturatingSub(cost, *old ? log().CostOf(old->ref, size) : 0))) {
    return StoreCode::kOk;
  }
  // Tables shrink with each write, so a refused one must count as well.
  FitTables(2);
  return StoreCode::kFull;
}

Ref Shard::PlaceSmall(const Write& write, const LogEntry& old, Call* call) {
  const Ref ref =
      eviction_.GoesInFront(write, old)
          ? log().Prepend(write.size)
          : log().Append(eviction_.QueueFor(write, old), write.size);
  if (ref != 0 && log().OffsetOf(ref) == 0) {
    call->allocated += log().info(ref).block->footprint();
  }
  return ref;
}

StoreCode Shard::Put(const Write& write, Call* call) {
  if (context_.admission) context_.admission->history().Prefetch(write.hash);
  PrefetchForWrite(&eviction_);
  Unlocked().PrefetchForWrite();
  Prefetch(write.hash, 0, false);
  return write.size <= context_.max_small.get() ? PutSmall(write, call)
                                                : PutLarge(write, call);
}

StoreCode Shard::PutSmall(const Write& write, Call* call) {
  const size_t cost = Log::SmallCost(write.size);
  StoreHandle pin;
  LogEntry old;
  Guard guard(lock_);
  StoreCode code = Check(write, cost, call, &old);
  if (code != StoreCode::kOk) return code;
  Ref ref = PlaceSmall(write, old, call);
  if (ref == 0) return StoreCode::kNoMemory;
  const Record record =
      Record::Begin(log().address(ref), write.draft, context_.fixed);
  const BlockInfo& info = log().info(ref);
  const Block* const chunk = info.block;
  pin = log().Pin({ref, record});
  guard.Unlock();
  record.Fill(write.draft);
  guard.Lock();

  code = Check(write, cost, call, &old);
  if (code != StoreCode::kOk) return code;
  if (info.block != chunk || info.begin > log().OffsetOf(ref) ||
      log().IsCleared(ref)) {
    // Reclaimed meanwhile. Copying under the lock this once ensures progress.
    ref = PlaceSmall(write, old, call);
    if (ref == 0) return StoreCode::kNoMemory;
    log().CopyTo(ref, record);
  }
  return Publish(write, ref, old, call);
}

StoreCode Shard::PutLarge(const Write& write, Call* call) {
  Block::Hold block = Block::New(context_.memory, write.size);
  if (block == nullptr) return StoreCode::kNoMemory;
  const size_t footprint = block->footprint();
  if (footprint > context_.addressable.get()) return StoreCode::kTooLarge;
  const size_t cost = Log::LargeCost(write.size, *block);
  Record::Begin(block->data(), write.draft, context_.fixed).Fill(write.draft);

  LogEntry old;
  const Guard guard(lock_);
  const StoreCode code = Check(write, cost, call, &old);
  if (code != StoreCode::kOk) return code;
  const Ref before =
      eviction_.GoesInFront(write, old) ? log().queue(kMain).head : 0;
  const Ref ref = log().Adopt(eviction_.QueueFor(write, old), before,
                              std::move(block), write.size);
  if (ref == 0) return StoreCode::kNoMemory;
  call->allocated += footprint;
  return Publish(write, ref, old, call);
}

StoreCode Shard::Publish(const Write& write, Ref ref, const LogEntry& old,
                         Call* call) {
  const LogEntry entry = log().entry(ref);
  TALUS_ASSERT(entry.record.size() == write.size);
  const bool hit = eviction_.Written(write, entry, old);
  if (!entries_.Publish(entry, write.hash, hit, old, call)) {
    log().FreeIfEmpty(ref);
    return StoreCode::kNoMemory;
  }
  if (old) log().FreeIfEmpty(old.ref);
  if (!eviction_.GoesInFront(write, old)) {
    call->home = &log();
    call->written = ref;
    call->written_weight = log().info(ref).weight;
  }
  eviction_.SpillWindow();
  Tidy(call);
  return StoreCode::kOk;
}

StoreCode Shard::Remove(std::string_view key, uint64_t hash,
                        const StoreHandle* current, Call* call) {
  const Guard guard(lock_);
  const LogEntry entry = Lookup(key, hash, call);
  if (!entry) return StoreCode::kNotFound;
  if (current != nullptr && !entry.IsPinnedBy(*current)) {
    return StoreCode::kMismatch;
  }
  const bool had_value = HasValue(entry);
  eviction_.Removed(entry, hash);
  entries_.Drop(entry, hash, Events::Kind::kRemove, call);
  log().FreeIfEmpty(entry.ref);
  Tidy(call);
  return had_value ? StoreCode::kOk : StoreCode::kNotFound;
}

bool Shard::Admits(std::string_view key, uint64_t hash, bool hot, Call* call) {
  const Guard guard(lock_);
  return entries_.Find(key, hash) ||
         (ConfirmRoute(call) && eviction_.Admits(hash, hot, call));
}

void Shard::Tidy(Call* call) {
  if (log().dead() > log().live() + context_.chunk.get()) {
    Compact(&entries_, call);
  }
  FitTables(2);
}

bool Shard::FitTables(size_t steps) {
  // Rounded, and written only when it changes, since every lookup reads it.
  const size_t typical = std::min(
      RoundUp(log().live() / (entries() | 1), kCacheLine), kMaxPrefetch);
  if (typical != typical_size_.get()) typical_size_.set(typical);
  weight_.set(log().weight());
  window_excess_.set(
      SaturatingSub(log().queue(kWindow).weight,
                    eviction_.WindowTarget() + 3 * context_.chunk.get()));
  return entries_.FitTables(steps);
}

bool Shard::Reclaim(Call* call, int64_t* freed) {
  GiveWay(*call);
  const Guard guard(lock_);
  call->paused = false;
  const size_t bytes = log().bytes();
  const size_t entries_before = entries();
  const uint64_t blocks = log().freed();
  // Look for expired entries once for each block freed, not in every step.
  if (std::exchange(freed_at_sweep_, blocks) != blocks) {
    expiry_.Step(&entries_, call);
  }
  bool progress =
      log().freed() != blocks ||
      (IsWorthCompacting(log(), entries()) && Compact(&entries_, call));
  if (!progress && !call->paused && context_.evicts()) {
    for (size_t i = 0; i < kEntriesPerStep && log().freed() == blocks &&
                       eviction_.EvictOne(call);
         ++i) {
      progress = true;
    }
    progress = progress || log().freed() != blocks;
  }
  FitTables(2 + entries_before - entries());
  *freed += static_cast<int64_t>(bytes - log().bytes());
  return progress || call->paused;
}

bool Shard::Expire(Call* call) {
  GiveWay(*call);
  const Guard guard(lock_);
  const size_t entries_before = entries();
  const bool swept = expiry_.Step(&entries_, call);
  FitTables(entries_before - entries());
  return swept;
}

bool Shard::Trim() {
  lock_.GiveWay();
  const Guard guard(lock_);
  return TrimLocked();
}

bool Shard::TrimLocked() {
  log().CloseLargerThan(2 * context_.chunk.get());
  const bool more_blocks = log().Trim();
  return FitTables(kChainsPerStep) || more_blocks;
}

void Shard::BeginClear() {
  const Guard guard(lock_);
  log().MarkAllCleared();
}

// A cleared entry is dropped where it would be moved, so none escapes the
// cursor.
bool Shard::Clear(Cursor* cursor, Call* call) {
  GiveWay(*call);
  const Guard guard(lock_);
  bool more = true;
  for (size_t budget = kClearedPerStep;
       budget > 0 && (more = log().Seek(cursor));
       budget = SaturatingSub(budget, 1)) {
    if (!log().IsCleared(cursor->block)) {
      cursor->offset = SIZE_MAX;
      continue;
    }
    log().ForSomeLive(cursor, &budget, [&](const LogEntry& entry) {
      lock_.AssertHeld();
      entries_.DropIfStale(entry, call);
    });
    log().FreeIfEmpty(cursor->block);
  }
  FitTables(0);
  return more;
}

bool Shard::Evacuate(Ref* block, size_t* copied, const Call& call) {
  const size_t most = *copied + kEvacuatedBytesPerStep;
  GiveWay(call);
  const Guard guard(lock_);
  for (size_t i = 0; i < kBlocksPerStep && *copied < most; ++i) {
    *block = log().NextBlock(*block);
    if (*block == 0) break;
    if (context_.memory->heap->IsDraining(log().info(*block).tag)) {
      *copied += log().Relocate(*block);
    }
  }
  FitTables(0);
  return *block != 0;
}

Shard::Progress Shard::HandOver(const ShardSet& heirs, Call* call) {
  GiveWay(*call);
  const Guard guard(lock_);
  for (size_t i = 0; i < kHandedPerStep; ++i) {
    const Ref block =
        log().queue(log().queue(kMain).head != 0 ? kMain : kWindow).head;
    if (block == 0) {
      TALUS_ASSERT(entries() == 0);
      return TrimLocked() ? Progress::kMore : Progress::kDone;
    }
    log().Close(block);
    if (log().info(block).live > 0) {
      const LogEntry entry =
          log().entry(Log::At(block, log().info(block).begin));
      if (entry.record.state().live && !entries_.DropIfStale(entry, call)) {
        const uint64_t hash = entries_.HashOf(entry);
        Shard& heir = HomeIn(heirs, hash);
        const Guard heir_guard(heir.lock_);
        if (!entries_.HandTo(&heir.entries_, entry, hash)) {
          return Progress::kNoMemory;
        }
        heir.FitTables(2);
      }
      log().Skip(block, entry.record.size());
    }
    log().FreeIfEmpty(block);
  }
  FitTables(kHandedPerStep);
  return Progress::kMore;
}

// The marks grow with the shard, so they are made and freed without the lock.
void Shard::Join(WalkState* walk) {
  auto marks = std::make_unique<WalkMarks>(walk, &Unlocked().blocks());
  const Guard guard(lock_);
  if (!entries_.walks().Join(walk, &marks)) throw std::bad_alloc();
}

void Shard::Leave(const WalkState* walk) {
  std::unique_ptr<WalkMarks> left;
  const Guard guard(lock_);
  left = entries_.walks().Leave(walk);
}

bool Shard::Scan(const WalkState* walk, uint32_t least, const Call& call,
                 std::vector<Candidate>* found) {
  GiveWay(call);
  const Guard guard(lock_);
  return entries_.walks().Scan(walk, least, call.now, found);
}

StoreHandle Shard::Visit(WalkState* walk, uint64_t hash, Call* call,
                         Details* details) {
  Prefetch(hash, typical_size_.get(), true);
  GiveWay(*call);
  const Guard guard(lock_);
  ShardWalks& walks = entries_.walks();
  WalkMarks* const marks = walks.Join(walk);
  if (marks == nullptr) return {};
  // Keys that share a hash each have a Candidate, so visit the highest ranked
  // of them now.
  LogEntry best;
  entries_.index().Find(hash, [&](Ref ref) {
    lock_.AssertHeld();
    const LogEntry entry = log().entry(ref);
    if (walks.IsDue(*marks, entry, call->now) &&
        entries_.HashOf(entry) == hash &&
        (!best || walks.Rank(entry, *walk) > walks.Rank(best, *walk))) {
      best = entry;
    }
    return false;
  });
  if (!best) {
    ConfirmRoute(call);
    return {};
  }
  marks->SetVisited(best.ref, true);
  details->expiry = best.record.expiry();
  return log().Pin(best);
}

void Shard::AddStats(StoreStats* stats, bool listed) {
  const std::vector<uint64_t> probes = Unlocked().index().ProbeLengths();
  std::vector<uint64_t>& sums = stats->probe_lengths;
  sums.resize(std::max(sums.size(), probes.size()));
  for (size_t i = 0; i < probes.size(); ++i) sums[i] += probes[i];
  StoreStats::Segment unlisted;
  StoreStats::Segment& own = listed ? stats->segments.emplace_back() : unlisted;

  const Guard guard(lock_);
  own = {entries(), log().bytes()};
  stats->hits += hits_;
  stats->misses += misses_;
  entries_.AddStats(stats);
  eviction_.AddStats(stats);
}

}  // namespace talus::store
