#include "engine/store/indexed_log.h"

#include <algorithm>

namespace talus::store {

IndexedLog::IndexedLog(Context* context, size_t level)
    : context_(*context),
      level_(level),
      log_(context),
      index_({context->options.load_factor}, &context->memory->heap->pages(),
             [this](Ref ref) { return HashOf(log_.entry(ref)); }),
      events_(context, &log_),
      walks_(context, &log_) {
  FitTables(SIZE_MAX);
  const double room =
      static_cast<double>((index_.chains() + 1) * kBucketSlots) *
      context->options.load_factor;
  if (room < static_cast<double>(fitted_entries_)) throw std::bad_alloc();
}

IndexedLog::~IndexedLog() {
  if (!kAssertions) return;
  size_t live = log_.Audit([this](const LogEntry& entry) {
    TALUS_ASSERT(Find(entry.record.key(), HashOf(entry)).ref == entry.ref);
  });
  TALUS_ASSERT(live == size());
  for (const uint64_t indexed : index_.ProbeLengths()) live -= indexed;
  TALUS_ASSERT(live == 0 && walks_.empty());
  TALUS_ASSERT(committed_ == (context_.evicts() ? 0 : log_.cost()));
}

bool IndexedLog::Publish(const LogEntry& entry, uint64_t hash, bool hit,
                         const LogEntry& old, Call* call) {
  TALUS_ASSERT(!entry.record.state().live && !log_.IsCleared(entry.ref));
  if (old) {
    Repoint(hash, old.ref, entry.ref);
  } else if (HashIndex::Writer(&index_, hash).Add(entry.ref)) {
    size_ += 1;
  } else {
    return false;
  }
  log_.MarkLive(entry, hit);
  if (TALUS_UNLIKELY(!walks_.empty())) walks_.Moved(old.ref, entry, hash);
  if (old && !old.record.state().failure) {
    events_.Add(Events::Kind::kReplace, entry, old, call);
  } else {
    events_.Add(Events::Kind::kCreate, entry, {}, call);
  }
  if (old) log_.MarkDead(old);
  return true;
}

bool IndexedLog::Move(const LogEntry& entry, Ref to, bool hit) {
  if (to == 0) return false;
  TALUS_ASSERT(!log_.IsCleared(entry.ref) && !log_.IsCleared(to));
  const uint64_t hash = HashOf(entry);
  const LogEntry moved = log_.CopyTo(to, entry.record);
  Repoint(hash, entry.ref, to);
  log_.MarkLive(moved, hit);
  if (TALUS_UNLIKELY(!walks_.empty())) walks_.Moved(entry.ref, moved, hash);
  log_.MarkDead(entry);
  moved_bytes_ += entry.record.size();
  return true;
}

bool IndexedLog::HandTo(IndexedLog* heir, const LogEntry& entry,
                        uint64_t hash) {
  TALUS_ASSERT(heir != this);
  const size_t size = entry.record.size();
  const BlockInfo& source = log_.info(entry.ref);
  const bool large = Log::IsLarge(entry.ref);
  if (large) source.block->Acquire();
  const Ref ref =
      large ? heir->log_.Adopt(source.queue, 0, Block::Hold(source.block), size)
            : heir->log_.Append(source.queue, size);
  if (ref == 0) return false;
  const LogEntry handed =
      large ? heir->log_.entry(ref) : heir->log_.CopyTo(ref, entry.record);
  // The heir's index has the key before this one loses it, so that a get
  // without the lock, which looks here first, finds it in one of them.
  if (!HashIndex::Writer(&heir->index_, hash).Add(ref)) {
    if (!large) handed.record.ChangeState([](auto* is) { is->live = false; });
    heir->log_.FreeIfEmpty(ref);
    return false;
  }
  heir->size_ += 1;
  Repoint(hash, entry.ref, 0);
  // In this order, because the two records of a large entry are the same.
  const bool hit = log_.WasHit(entry);
  log_.MarkDead(entry);
  heir->log_.MarkLive(handed, hit);
  if (!large) moved_bytes_ += size;
  walks_.Handed(entry.ref, &heir->walks_, ref);
  // The heir first, so that the store never seems to have more room than it
  // has.
  heir->CommitCost();
  CommitCost();
  return true;
}

void IndexedLog::Drop(const LogEntry& entry, uint64_t hash, Events::Kind why,
                      Call* call) {
  Repoint(hash, entry.ref, 0);
  events_.Add(why, entry, {}, call);
  log_.MarkDead(entry);
  CommitCost();
}

bool IndexedLog::DropIfStale(const LogEntry& entry, Call* call) {
  if (!log_.IsStale(entry, call->now)) return false;
  const bool expired = entry.record.expiry() <= call->now;
  Drop(entry, HashOf(entry),
       expired ? Events::Kind::kExpire : Events::Kind::kRemove, call);
  return true;
}

void IndexedLog::Repoint(uint64_t hash, Ref from, Ref to) {
  HashIndex::Writer writer(&index_, hash);
  const bool indexed = writer.FindRef(from);
  TALUS_ASSERT(indexed && size() > 0);
  if (to != 0) return writer.Replace(to);
  writer.Remove();
  size_ -= 1;
}

void IndexedLog::CommitCost() {
  TALUS_ASSERT(size() > 0 || log_.cost() == 0);
  if (context_.evicts() || log_.cost() == committed_) return;
  // Unsigned wraparound makes this right for a decrease too.
  context_.committed_bytes.fetch_add(log_.cost() - committed_,
                                     std::memory_order_relaxed);
  committed_ = log_.cost();
}

bool IndexedLog::FitTables(size_t steps) {
  // As many as the tables of a small shard take.
  constexpr size_t kFreePages = 4;
  const bool current =
      context_.layout.load(std::memory_order_relaxed).level() == level_;
  const size_t wanted =
      std::max(size(), current ? context_.table_floor.get() : 0);
  const bool more = wanted != fitted_entries_ && index_.Fit(wanted, steps);
  fitted_entries_ = more ? SIZE_MAX : wanted;
  CommitCost();
  context_.ChargeTables(index_.resident_bytes() + log_.table_bytes(),
                        kFreePages, &charged_tables_);
  return more;
}

void IndexedLog::AddStats(StoreStats* stats) const {
  events_.AddStats(stats);
  stats->moved_bytes += moved_bytes_;
  stats->entries += size();
  stats->entry_bytes += log_.live();
  stats->resident_bytes += index_.resident_bytes() + log_.table_bytes();
}

}  // namespace talus::store
