#include "engine/store/segment.h"

#include <algorithm>
#include <cstring>
#include <new>
#include <utility>

namespace talus::store {
namespace {

using Kind = StoreEvent::Kind;

// One each for buckets, overflow buckets, and the two kinds of slot.
constexpr size_t kFirstSegmentPages = 4;

// Past this, the processor sees the stream by itself.
constexpr size_t kMaxPrefetch = 1024;

HashIndex::Options IndexOptionsOf(const Context& context) {
  HashIndex::Options options;
  options.load_factor = context.options.load_factor;
  options.initial_entries =
      context.options.initial_table_size / context.segments;
  options.huge_pages = context.huge_tables;
  return options;
}

// Allows for the dead space that compaction leaves, and the ends of chunks.
constexpr size_t SmallCost(size_t size) { return size + (size + 6) / 7; }

// A block in a chunk of the heap takes a little more in some holes than in
// others. Its cost is a bound on that, so that what fitted once fits again.
size_t SingleCost(size_t size, const Block& block) {
  constexpr size_t kAlwaysInChunks = size_t{64} << 10;
  return size <= kAlwaysInChunks ? size + size / 32 + 128 : block.footprint();
}

}  // namespace

Segment::Segment(Context* context)
    : context_(context),
      log_(context),
      index_(
          IndexOptionsOf(*context), &context->arena->heap->pages(),
          [this](Ref ref) { return context_->hash(log_.record(ref).key()); }),
      ranking_(context) {
  FitTables(0);
}

// A lookup would wait in turn for the lock, the bucket, the slot, the entry,
// the pin count and the value. Asked for like this, they come in two rounds,
// and mostly before the lock is held.
TALUS_ALWAYS_INLINE void Segment::Anticipate(uint64_t hash, size_t bytes,
                                             bool pins) {
  PrefetchForWrite(&lock_);
  Ref ref = 0;
  if (index_.Guess(hash, &ref) && ref != 0) log_.Prefetch(ref, bytes, pins);
}

TALUS_ALWAYS_INLINE Segment::Entry Segment::Lookup(std::string_view key,
                                                   uint64_t hash, Call* call) {
  Entry entry;
  entry.ref = index_.Find(hash, [&](Ref ref) {
    entry.record = log_.record(ref);
    return entry.record.key() == key;
  });
  if (TALUS_UNLIKELY(entry && entry.record.expiry() <= call->now)) {
    Drop(entry, hash, Kind::kExpire, call);
    log_.RetireIfEmpty(log_.BlockOf(entry.ref));
    return {};
  }
  return entry;
}

StoreHandle Segment::Find(std::string_view key, uint64_t hash, Access access,
                          Call* call, Details* details) {
  Anticipate(hash, access == Access::kRead ? typical_size_.get() : 0, true);
  const Guard guard(this);
  const Entry entry = Lookup(key, hash, call);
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
  Block* const block = log_.UnlockedBlock(ref);
  Loans::Loan loan;
  // The first look makes the loan good, so the block cannot be freed and come
  // back. With the second, it was the slot's while the index had the reference.
  Ref current = 0;
  if (block == nullptr || !loan.Note(desk, block) ||
      log_.UnlockedBlock(ref) != block || !index_.Guess(hash, &current) ||
      current != ref || log_.UnlockedBlock(ref) != block) {
    return false;
  }
  const Record record(block->data() + log_.OffsetOf(ref), context_->fixed);
  const RecordState state = record.state();
  if (!state.live || state.failure || record.expiry() <= now ||
      !log_.WasHit(ref, record) ||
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
    desk.misses.fetch_add(1, std::memory_order_relaxed);
    return false;
  }
  log_.Prefetch(first, typical_size_.get(), false);
  if (GetUnlocked(key, hash, first, call->now, &desk, value)) return true;
  Loans::Loan loan;
  std::string_view bytes;
  {
    const Guard guard(this);
    const Entry entry = Lookup(key, hash, call);
    if (!entry || entry.record.state().failure) {
      ++misses_;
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

size_t Segment::Cost(const Entry& entry) const {
  return Log::IsLarge(entry.ref)
             ? SingleCost(entry.record.size(), *log_.slot(entry.ref).block)
             : SmallCost(entry.record.size());
}

StoreCode Segment::Check(const Write& write, size_t cost,
                         const Entry& old) const {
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
  const size_t growth = SaturatingSub(cost, old ? Cost(old) : 0);
  const size_t open_chunks =
      context_->max_small.get() == 0 ? 0 : 2 * context_->segments;
  const size_t needed =
      growth + open_chunks * context_->chunk.get() +
      context_->committed_bytes.load(std::memory_order_relaxed) +
      context_->metadata_bytes.load(std::memory_order_relaxed);
  return growth == 0 || needed <= context_->limit() ? StoreCode::kOk
                                                    : StoreCode::kFull;
}

QueueId Segment::QueueFor(const Write& write, const Entry& old) const {
  if (!context_->history) return kMain;
  if (old) return log_.slot(old.ref).queue;
  return write.admitted && FiltersAtTheDoor() ? kMain : kWindow;
}

StoreCode Segment::Put(const Write& write, Call* call) {
  if (context_->history) context_->history->Prefetch(write.hash);
  PrefetchForWrite(&ranking_);
  PrefetchForWrite(&events_);
  log_.PrefetchQueues();
  Anticipate(write.hash, 0, false);
  return write.size <= context_->max_small.get() ? PutSmall(write, call)
                                                 : PutLarge(write, call);
}

// Reserves a place, fills it without the lock, and publishes it. Until then
// the place is a dead entry to everyone else.
StoreCode Segment::PutSmall(const Write& write, Call* call) {
  const size_t cost = SmallCost(write.size);
  Entry place;
  const Block* chunk = nullptr;
  StoreHandle pin;
  {
    const Guard guard(this);
    const Entry old = Lookup(write.draft.key, write.hash, call);
    const StoreCode code = Check(write, cost, old);
    if (code != StoreCode::kOk) return code;
    place.ref = log_.Append(QueueFor(write, old), write.size);
    if (!place) return StoreCode::kNoMemory;
    place.record =
        Record::Begin(log_.address(place.ref), write.draft, context_->fixed);
    chunk = log_.slot(place.ref).block;
    pin = Pin(place);
  }
  place.record.Fill(write.draft);

  const Guard guard(this);
  const Entry old = Lookup(write.draft.key, write.hash, call);
  const StoreCode code = Check(write, cost, old);
  if (code != StoreCode::kOk) return code;
  const Slot& slot = log_.slot(place.ref);
  if (slot.block != chunk || slot.begin > log_.OffsetOf(place.ref)) {
    // Reclaimed meanwhile. Copying under the lock this once ensures progress.
    place.ref = log_.Append(QueueFor(write, old), write.size);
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
  const size_t cost = SingleCost(write.size, *block);
  Record::Begin(block->data(), write.draft, context_->fixed).Fill(write.draft);

  const Guard guard(this);
  const Entry old = Lookup(write.draft.key, write.hash, call);
  const StoreCode code = Check(write, cost, old);
  if (code != StoreCode::kOk) return code;
  const Ref ref =
      log_.Adopt(QueueFor(write, old), std::move(block), write.size);
  return ref != 0 ? Publish(write, ref, old, call) : StoreCode::kNoMemory;
}

StoreCode Segment::Publish(const Write& write, Ref ref, const Entry& old,
                           Call* call) {
  const Entry entry{ref, log_.record(ref)};
  if (HashIndex::Writer writer(&index_, write.hash); old) {
    writer.FindRef(old.ref);
    writer.Replace(ref);
  } else if (!writer.Add(ref)) {
    log_.RetireIfEmpty(log_.BlockOf(ref));
    return StoreCode::kNoMemory;
  }
  RecordState heat{};
  if (old) {
    heat = old.record.state();
    ranking_.Hit(&heat);
  } else {
    const int uses = write.admitted ? 0 : 1;
    heat =
        ranking_.Fresh(ranking_.Missed(write.hash, uses, write.size).frequency);
    window_unused_ = log_.slot(ref).queue == kMain;
    entries_ += 1;
  }
  entry.record.ChangeState([&](RecordState* state) {
    state->frequency = heat.frequency;
    state->last_access = heat.last_access;
  });
  log_.MarkLive(ref, entry.record, false);
  NoteExpiry(write.draft.expiry);
  ranking_.Pass(write.size);
  if (!context_->evicts()) {
    context_->committed_bytes.fetch_add(Cost(entry) - (old ? Cost(old) : 0),
                                        std::memory_order_relaxed);
  }
  if (old && !old.record.state().failure) {
    Notify(Kind::kReplace, entry, old, call);
  } else {
    Notify(Kind::kCreate, entry, {}, call);
  }
  if (old) {
    log_.MarkDead(old.ref, old.record);
    log_.RetireIfEmpty(log_.BlockOf(old.ref));
  }
  call->home = this;
  call->written = ref;
  call->written_weight = log_.slot(ref).weight;
  SpillWindow();
  Tidy(call);
  return StoreCode::kOk;
}

StoreCode Segment::Remove(std::string_view key, uint64_t hash,
                          const StoreHandle* current, Call* call) {
  const Guard guard(this);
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

void Segment::Clear(Call* call) {
  const Guard guard(this);
  for (Ref block = log_.NextBlock(0); block != 0;
       block = log_.NextBlock(block)) {
    log_.ForEachLive(block, [&](Ref ref, const Record& record) {
      Drop({ref, record}, context_->hash(record.key()),
           record.expiry() <= call->now ? Kind::kExpire : Kind::kRemove, call);
    });
    log_.Retire(block);
  }
  log_.Trim();
  FitTables(SIZE_MAX);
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

void Segment::Drop(const Entry& entry, uint64_t hash, Kind why, Call* call) {
  {
    HashIndex::Writer writer(&index_, hash);
    writer.FindRef(entry.ref);
    writer.Remove();
  }
  entries_ -= 1;
  if (!context_->evicts()) {
    context_->committed_bytes.fetch_sub(Cost(entry), std::memory_order_relaxed);
  }
  Notify(why, entry, {}, call);
  log_.MarkDead(entry.ref, entry.record);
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

void Segment::FitTables(size_t steps) {
  if (entries() != fitted_entries_ || steps == SIZE_MAX) {
    if (!index_.Fit(entries(), steps)) fitted_entries_ = entries();
  }
  // Rounded, and written only when it changes, since every lookup reads it.
  const size_t typical = std::min(
      RoundUp(log_.live() / (entries() | 1), kCacheLine), kMaxPrefetch);
  if (typical != typical_size_.get()) typical_size_.set(typical);
  context_->ChargeTables(index_.resident_bytes() + log_.table_bytes(),
                         kFirstSegmentPages, &charged_tables_);
  weight_.set(log_.weight());
  window_excess_.set(SaturatingSub(log_.queue(kWindow).weight,
                                   WindowTarget() + 3 * context_->chunk.get()));
}

void Segment::CollectKeys(uint32_t least, std::vector<ScoredKey>* keys) {
  const Guard guard(this);
  for (Ref block = log_.NextBlock(0); block != 0;
       block = log_.NextBlock(block)) {
    log_.ForEachLive(block, [&](Ref ref, const Record& record) {
      const uint32_t score =
          ranking_.Score(record.state(), log_.WasHit(ref, record));
      if (score >= least && !record.state().failure) {
        keys->push_back({std::string(record.key()), score});
      }
    });
  }
}

void Segment::AddStats(StoreStats* stats) {
  // The index can be read without the lock.
  const std::vector<uint64_t> probes = index_.ProbeLengths();
  if (stats->probe_lengths.size() < probes.size()) {
    stats->probe_lengths.resize(probes.size());
  }
  for (size_t i = 0; i < probes.size(); ++i) {
    stats->probe_lengths[i] += probes[i];
  }
  StoreStats::Segment& own = stats->segments.emplace_back();

  const Guard guard(this);
  const auto count = [this](Kind kind) {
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
