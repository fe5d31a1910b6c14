#include "engine/store/segment.h"

#include <algorithm>
#include <cstring>
#include <new>
#include <utility>

namespace talus::store {
namespace {

using Kind = StoreEvent::Kind;

// As many as the tables of a small segment take.
constexpr size_t kFirstSegmentPages = 4;

// The chains that one turn of Trim splits or merges.
constexpr size_t kChainsPerTurn = 64;

// Past this, the processor sees the stream by itself.
constexpr size_t kMaxPrefetch = 1024;

HashIndex::Options IndexOptionsOf(const Context& context) {
  HashIndex::Options options;
  options.load_factor = context.options.load_factor;
  return options;
}

}  // namespace

Segment::Segment(Context* context, size_t level)
    : lock_(!context->options.unlocked),
      context_(context),
      level_(level),
      log_(context),
      index_(IndexOptionsOf(*context), &context->arena->heap->pages(),
             [this](Ref ref) {
               return context_->hash(slots()->record(ref).key());
             }),
      ranking_(context) {
  const Guard guard(lock_);
  FitTables(SIZE_MAX);
  const double room =
      static_cast<double>((index_.chains() + 1) * kBucketSlots) *
      context->options.load_factor;
  if (room < static_cast<double>(fitted_entries_)) throw std::bad_alloc();
}

Segment::~Segment() {
  if (!kAssertions) return;
  log_.Audit();
  size_t live = 0;
  for (Ref block = log_.NextBlock(0); block != 0;
       block = log_.NextBlock(block)) {
    log_.ForEachLive(block, [&](Ref ref, const Record& record) {
      ++live;
      TALUS_ASSERT(index_.Find(context_->hash(record.key()),
                               [ref](Ref found) { return found == ref; }) != 0);
    });
  }
  TALUS_ASSERT(live == entries());
  for (const uint64_t indexed : index_.ProbeLengths()) live -= indexed;
  TALUS_ASSERT(live == 0 && walks_.empty());
  TALUS_ASSERT(committed_ == (context_->evicts() ? 0 : log_.cost()));
}

TALUS_ALWAYS_INLINE Segment::Entry Segment::Lookup(std::string_view key,
                                                   uint64_t hash, Call* call) {
  Entry entry;
  entry.ref = index_.Find(hash, [&](Ref ref) {
    entry.record = slots()->record(ref);
    return entry.record.key() == key;
  });
  if (entry) {
    TALUS_ASSERT(entry.record.state().live);
    if (TALUS_LIKELY(!IsStale(entry, call->now))) return entry;
    DropIfStale(entry, call);
    log_.RetireIfEmpty(log_.BlockOf(entry.ref));
  }
  ConfirmRoute(call);
  return {};
}

StoreHandle Segment::Find(std::string_view key, uint64_t hash, Access access,
                          Call* call, Details* details) {
  Anticipate(hash, access == Access::kRead ? typical_size_.get() : 0, true);
  const Guard guard(lock_);
  const Entry entry = Lookup(key, hash, call);
  if (call->misrouted) return {};
  const bool has_value = entry && !entry.record.state().failure;
  if (access == Access::kRead) {
    ++(has_value ? hits_ : misses_);
    if (window_unused_ && context_->history) door_.Read(hash);
  }
  if (!has_value && (!entry || details == nullptr)) return {};
  if (details != nullptr) *details = {entry.record.expiry(), !has_value};
  StoreHandle handle = Pin(entry);
  if (access != Access::kPeek) Hit(entry);
  return handle;
}

// Copies the value out if `ref` is the key's entry, and a hit would not change
// it. False proves nothing.
TALUS_ALWAYS_INLINE bool Segment::GetUnlocked(std::string_view key,
                                              uint64_t hash, Ref ref, Time now,
                                              Loans::Desk* desk,
                                              std::string* value) const {
  Block* const block = slots()->UnlockedBlock(ref);
  Loans::Loan loan;
  // The first look makes the loan good, so the block cannot be freed and come
  // back. With the second, it was the slot's while the index had the reference.
  Ref current = 0;
  if (block == nullptr || !loan.Note(desk, block) ||
      slots()->UnlockedBlock(ref) != block || !index_.Guess(hash, &current) ||
      current != ref || slots()->UnlockedBlock(ref) != block) {
    return false;
  }
  const Record record(block->data() + slots()->OffsetOf(ref), context_->fixed);
  const RecordState state = record.state();
  if (!state.live || state.failure || record.expiry() <= now ||
      !slots()->WasHit(ref, record) ||
      !Ranking::IsSteady(state, context_->clock.now()) || record.key() != key) {
    return false;
  }
  // Holding the note excludes the desk's other users.
  desk->hits.store(desk->hits.load(std::memory_order_relaxed) + 1,
                   std::memory_order_relaxed);
  value->assign(record.value());
  return true;
}

bool Segment::Get(std::string_view key, uint64_t hash, Call* call,
                  std::string* value) {
  Loans::Desk& desk = context_->loans.MyDesk();
  const Ref first = index_.Find(hash, [](Ref) { return true; });
  if (first == 0) {
    if (ConfirmRoute(call)) desk.misses.fetch_add(1, std::memory_order_relaxed);
    return false;
  }
  slots()->Prefetch(first, typical_size_.get(), false);
  if (GetUnlocked(key, hash, first, call->now, &desk, value)) return true;
  Loans::Loan loan;
  std::string_view bytes;
  {
    const Guard guard(lock_);
    const Entry entry = Lookup(key, hash, call);
    if (!entry || entry.record.state().failure) {
      if (!call->misrouted) ++misses_;
      return false;
    }
    ++hits_;
    Hit(entry);
    loan.Take(&desk, log_.slot(entry.ref).block);
    bytes = entry.record.value();
  }
  value->assign(bytes);
  return true;
}

StoreCode Segment::Check(const Write& write, size_t cost, const Entry& old,
                         const Call& call) {
  if (call.misrouted) return StoreCode::kNotFound;
  const Condition& condition = write.condition;
  const bool has_value = old && !old.record.state().failure;
  if (condition.absent && has_value) return StoreCode::kExists;
  if (condition.unless != nullptr && *condition.unless) {
    return StoreCode::kMismatch;
  }
  if (condition.current != nullptr) {
    if (!has_value) return StoreCode::kNotFound;
    if (old.record.key().data() != condition.current->key().data()) {
      return StoreCode::kMismatch;
    }
  }
  if (context_->evicts()) return StoreCode::kOk;
  if (old && write.size <= old.record.size()) return StoreCode::kOk;
  const size_t growth =
      SaturatingSub(cost, old ? log_.CostOf(old.ref, old.record.size()) : 0);
  const size_t open_chunks =
      context_->max_small.get() == 0 ? 0 : 2 * context_->SegmentsAt(level_);
  const size_t committed =
      context_->committed_bytes.load(std::memory_order_relaxed);
  const size_t needed =
      growth + open_chunks * context_->chunk.get() + committed +
      context_->metadata_bytes.load(std::memory_order_relaxed);
  // An empty store takes any entry that its capacity can hold.
  if (growth == 0 || committed == 0 || needed <= context_->limit()) {
    return StoreCode::kOk;
  }
  // Tables shrink with each write, so a refused one must count as well.
  FitTables(2);
  return StoreCode::kFull;
}

QueueId Segment::QueueFor(const Write& write, const Entry& old) const {
  if (!context_->history || GoesInFront(write, old)) return kMain;
  if (old) return log_.slot(old.ref).queue;
  return write.arrival.admitted && FiltersAtTheDoor() ? kMain : kWindow;
}

// 0 if the system has no memory.
Ref Segment::PlaceSmall(const Write& write, const Entry& old, Call* call) {
  const Ref ref = GoesInFront(write, old)
                      ? log_.Prepend(write.size)
                      : log_.Append(QueueFor(write, old), write.size);
  if (ref != 0 && log_.OffsetOf(ref) == 0) {
    call->allocated += log_.slot(ref).block->footprint();
  }
  return ref;
}

StoreCode Segment::Put(const Write& write, Call* call) {
  if (context_->history) context_->history->Prefetch(write.hash);
  PrefetchForWrite(&ranking_);
  PrefetchForWrite(&events_);
  Log::PrefetchQueues(&log_);
  Anticipate(write.hash, 0, false);
  return write.size <= context_->max_small.get() ? PutSmall(write, call)
                                                 : PutLarge(write, call);
}

// Reserves a place, fills it without the lock, and publishes it. Until then
// the place is a dead entry to everyone else.
StoreCode Segment::PutSmall(const Write& write, Call* call) {
  const size_t cost = Log::SmallCost(write.size);
  Entry place;
  const Block* chunk = nullptr;
  StoreHandle pin;
  {
    const Guard guard(lock_);
    const Entry old = Lookup(write.draft.key, write.hash, call);
    const StoreCode code = Check(write, cost, old, *call);
    if (code != StoreCode::kOk) return code;
    place.ref = PlaceSmall(write, old, call);
    if (!place) return StoreCode::kNoMemory;
    place.record =
        Record::Begin(log_.address(place.ref), write.draft, context_->fixed);
    chunk = log_.slot(place.ref).block;
    pin = Pin(place);
  }
  place.record.Fill(write.draft);

  const Guard guard(lock_);
  const Entry old = Lookup(write.draft.key, write.hash, call);
  const StoreCode code = Check(write, cost, old, *call);
  if (code != StoreCode::kOk) return code;
  const Slot& slot = log_.slot(place.ref);
  if (slot.block != chunk || slot.begin > log_.OffsetOf(place.ref) ||
      IsCleared(place.ref)) {
    // Reclaimed meanwhile. Copying under the lock this once ensures progress.
    place.ref = PlaceSmall(write, old, call);
    if (!place) return StoreCode::kNoMemory;
    std::memcpy(log_.address(place.ref), place.record.start(), write.size);
  }
  return Publish(write, place.ref, old, call);
}

StoreCode Segment::PutLarge(const Write& write, Call* call) {
  Block::Hold block = Block::New(context_->arena, write.size);
  if (block == nullptr) return StoreCode::kNoMemory;
  if (block->footprint() > context_->addressable.get()) {
    return StoreCode::kTooLarge;
  }
  const size_t cost = Log::LargeCost(write.size, *block);
  const size_t footprint = block->footprint();
  Record::Begin(block->data(), write.draft, context_->fixed).Fill(write.draft);

  const Guard guard(lock_);
  const Entry old = Lookup(write.draft.key, write.hash, call);
  const StoreCode code = Check(write, cost, old, *call);
  if (code != StoreCode::kOk) return code;
  const Ref before = GoesInFront(write, old) ? log_.queue(kMain).head : 0;
  const Ref ref =
      log_.Adopt(QueueFor(write, old), before, std::move(block), write.size);
  if (ref == 0) return StoreCode::kNoMemory;
  call->allocated += footprint;
  return Publish(write, ref, old, call);
}

// Tells the policy of a write, and returns the heat of its entry.
Heat Segment::HeatOf(const Write& write, Ref ref, const Entry& old) {
  // The policy's time stands still, or the colder entries of a snapshot would
  // seem the more recent.
  if (write.arrival.restored && !old) return *write.arrival.restored;
  RecordState state{};
  if (old) {
    state = old.record.state();
    ranking_.Hit(&state);
  } else {
    const int uses = write.arrival.admitted ? 0 : 1;
    state =
        ranking_.Fresh(ranking_.Missed(write.hash, uses, write.size).frequency);
    window_unused_ = log_.slot(ref).queue == kMain;
  }
  ranking_.Pass(write.size);
  return {state.frequency, state.last_access, false};
}

StoreCode Segment::Publish(const Write& write, Ref ref, const Entry& old,
                           Call* call) {
  const Entry entry{ref, log_.record(ref)};
  TALUS_ASSERT(!entry.record.state().live && entry.record.size() == write.size);
  TALUS_ASSERT(!IsCleared(ref));
  if (old) {
    Repoint(write.hash, old.ref, ref);
  } else if (HashIndex::Writer(&index_, write.hash).Add(ref)) {
    entries_ += 1;
  } else {
    log_.RetireIfEmpty(log_.BlockOf(ref));
    return StoreCode::kNoMemory;
  }
  const Heat heat = HeatOf(write, ref, old);
  entry.record.ChangeState([&](RecordState* state) {
    state->frequency = heat.frequency;
    state->last_access = heat.last_access;
  });
  log_.MarkLive(ref, entry.record, heat.hit);
  NoteExpiry(write.draft.expiry);
  if (TALUS_UNLIKELY(!walks_.empty())) TellWalks(old.ref, entry, write.hash);
  if (old && !old.record.state().failure) {
    Notify(Kind::kReplace, entry, old, call);
  } else {
    Notify(Kind::kCreate, entry, {}, call);
  }
  if (old) {
    log_.MarkDead(old.ref, old.record);
    log_.RetireIfEmpty(log_.BlockOf(old.ref));
  }
  if (!GoesInFront(write, old)) {
    call->home = this;
    call->written = ref;
    call->written_weight = log_.slot(ref).weight;
  }
  SpillWindow();
  Tidy(call);
  return StoreCode::kOk;
}

StoreCode Segment::Remove(std::string_view key, uint64_t hash,
                          const StoreHandle* current, Call* call) {
  const Guard guard(lock_);
  const Entry entry = Lookup(key, hash, call);
  if (!entry) return StoreCode::kNotFound;
  if (current != nullptr &&
      entry.record.key().data() != current->key().data()) {
    return StoreCode::kMismatch;
  }
  const bool had_value = !entry.record.state().failure;
  ranking_.Withdrawn(hash, entry.record.state());
  Drop(entry, hash, Kind::kRemove, call);
  log_.RetireIfEmpty(log_.BlockOf(entry.ref));
  Tidy(call);
  return had_value ? StoreCode::kOk : StoreCode::kNotFound;
}

void Segment::Notify(Kind kind, const Entry& entry, const Entry& replaced,
                     Call* call) {
  if (entry.record.state().failure) return;
  ++events_[static_cast<size_t>(kind)];
  if (!context_->options.listener) return;
  try {
    call->events.push_back(
        {kind, Pin(entry), replaced ? Pin(replaced) : StoreHandle()});
  } catch (const std::bad_alloc&) {
    ++lost_events_;
  }
}

void Segment::Repoint(uint64_t hash, Ref from, Ref to) {
  HashIndex::Writer writer(&index_, hash);
  const bool indexed = writer.FindRef(from);
  TALUS_ASSERT(indexed);
  writer.Replace(to);
}

void Segment::Unindex(uint64_t hash, Ref ref) {
  HashIndex::Writer writer(&index_, hash);
  const bool indexed = writer.FindRef(ref);
  TALUS_ASSERT(indexed && entries() > 0);
  writer.Remove();
  entries_ -= 1;
}

void Segment::Drop(const Entry& entry, uint64_t hash, Kind why, Call* call) {
  Unindex(hash, entry.ref);
  Notify(why, entry, {}, call);
  log_.MarkDead(entry.ref, entry.record);
  CommitCost();
}

// Drops an entry that has expired or been cleared.
bool Segment::DropIfStale(const Entry& entry, Call* call) {
  if (!IsStale(entry, call->now)) return false;
  Drop(entry, context_->hash(entry.record.key()),
       entry.record.expiry() <= call->now ? Kind::kExpire : Kind::kRemove,
       call);
  return true;
}

void Segment::NoteExpiry(Time expiry) {
  next_expiry_ = std::min(next_expiry_, expiry);
  sweep_expiry_ = std::min(sweep_expiry_, expiry);
}

// Follows each write. Compacting what is mostly dead is cheap, and keeps a few
// keys that are written again and again from taking the whole capacity.
void Segment::Tidy(Call* call) {
  if (log_.dead() > log_.live() + context_->chunk.get()) Compact(call);
  FitTables(2);
}

// The store's sum takes over the log's own, so the two cannot drift apart.
void Segment::CommitCost() {
  TALUS_ASSERT(entries() > 0 || log_.cost() == 0);
  if (context_->evicts() || log_.cost() == committed_) return;
  // A fall wraps round to the right sum.
  context_->committed_bytes.fetch_add(log_.cost() - committed_,
                                      std::memory_order_relaxed);
  committed_ = log_.cost();
}

// Resizes the index by up to `steps` chains, and publishes the segment's sizes.
// True if more steps are due.
bool Segment::FitTables(size_t steps) {
  const bool current =
      context_->layout.load(std::memory_order_relaxed).level() == level_;
  const size_t wanted =
      std::max(entries(), current ? context_->table_floor.get() : 0);
  const bool more = wanted != fitted_entries_ && index_.Fit(wanted, steps);
  fitted_entries_ = more ? SIZE_MAX : wanted;
  CommitCost();
  // Rounded, and written only when it changes, since every lookup reads it.
  const size_t typical = std::min(
      RoundUp(log_.live() / (entries() | 1), kCacheLine), kMaxPrefetch);
  if (typical != typical_size_.get()) typical_size_.set(typical);
  context_->ChargeTables(index_.resident_bytes() + log_.table_bytes(),
                         kFirstSegmentPages, &charged_tables_);
  weight_.set(log_.weight());
  window_excess_.set(SaturatingSub(log_.queue(kWindow).weight,
                                   WindowTarget() + 3 * context_->chunk.get()));
  return more;
}

bool Segment::Trim() {
  lock_.GiveWay();
  const Guard guard(lock_);
  return TrimLocked();
}

bool Segment::TrimLocked() {
  log_.CloseLargerThan(2 * context_->chunk.get());
  const bool more_slots = log_.Trim();
  return FitTables(kChainsPerTurn) || more_slots;
}

void Segment::AddStats(StoreStats* stats, bool listed) {
  // The index can be read without the lock.
  const std::vector<uint64_t> probes = index_.ProbeLengths();
  if (stats->probe_lengths.size() < probes.size()) {
    stats->probe_lengths.resize(probes.size());
  }
  for (size_t i = 0; i < probes.size(); ++i) {
    stats->probe_lengths[i] += probes[i];
  }
  StoreStats::Segment unlisted;
  StoreStats::Segment& own = listed ? stats->segments.emplace_back() : unlisted;

  const Guard guard(lock_);
  const auto count = [this](Kind kind) {
    lock_.AssertHeld();
    return events_[static_cast<size_t>(kind)];
  };
  own = {entries(), log_.bytes()};
  stats->hits += hits_;
  stats->misses += misses_;
  stats->creates += count(Kind::kCreate);
  stats->replaces += count(Kind::kReplace);
  stats->removes += count(Kind::kRemove);
  stats->evictions += count(Kind::kEvict);
  stats->expirations += count(Kind::kExpire);
  stats->admissions += admissions_;
  stats->rejections += rejections_;
  stats->listener_failures += lost_events_;
  stats->moved_bytes += moved_bytes_;
  stats->entries += entries();
  stats->entry_bytes += log_.live();
  stats->resident_bytes += index_.resident_bytes() + log_.table_bytes();
}

}  // namespace talus::store
