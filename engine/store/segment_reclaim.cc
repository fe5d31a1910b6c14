// How a segment makes room.
//
// Each queue is a CLOCK: an entry that reaches the front having been hit goes
// to the back, and the first that was not is the coldest. LRU evicts the
// coldest of one queue. W-TinyLFU sets the coldest of the window against the
// coldest of the main queue. Either way chunks empty from the front.

#include <algorithm>
#include <array>
#include <cstring>
#include <utility>

#include "engine/store/segment.h"

namespace talus::store {
namespace {

// Dead space is compacted, sooner than evict, once it is a set part of the
// whole. That bounds both the waste and the bytes copied per byte won. A move
// costs mostly by the entry, so larger entries can afford a smaller part.
bool WorthCompacting(const Log& log, size_t entries) {
  const size_t part = log.live() > entries * 1024 ? 24 : 12;
  return log.dead() * part > log.dead() + log.live();
}

// A thread that finds a segment locked can do nothing else, so the lock is let
// go after this many entries rather than after a chunk.
constexpr size_t kEntriesPerTurn = 8;

// Admits reads no more chunks than this in search of a victim.
constexpr int kMaxChunksSearched = 8;

}  // namespace

bool Segment::Reclaim(Call* call, int64_t* freed) {
  GiveWay(*call);
  const Guard guard(lock_);
  call->paused = false;
  const size_t bytes = log_.bytes();
  const size_t entries_before = entries();
  const uint64_t retired = log_.retired();
  // One sweep for each block freed, however many turns that takes.
  if (std::exchange(retired_at_sweep_, retired) != retired) SweepExpired(call);
  bool progress = log_.retired() != retired;
  if (!progress &&
      (log_.compacting() != 0 || WorthCompacting(log_, entries()))) {
    progress = Compact(call);
  }
  if (!progress && !call->paused && context_->evicts()) {
    for (size_t i = 0;
         i < kEntriesPerTurn && log_.retired() == retired && EvictOne(call);
         ++i) {
      progress = true;
    }
    progress = progress || log_.retired() != retired;
  }
  FitTables(2 + entries_before - entries());
  *freed += static_cast<int64_t>(bytes - log_.bytes());
  return progress || call->paused;
}

// At least three chunks, so that an entry is not judged as soon as it is put.
size_t Segment::WindowTarget() const {
  return std::max(context_->clock.WindowOf(log_.weight()),
                  3 * context_->chunk.get());
}

// Refusing a key outright is like having no window, which suits only a workload
// that wants a small one.
bool Segment::FiltersAtTheDoor() const {
  return context_->clock.WindowOf(100) < 15;
}

// While nothing is evicted, the main queue takes the window's overflow
// unopposed, and without copying.
void Segment::SpillWindow() {
  const Queue& window = log_.queue(kWindow);
  for (int steps = 0; steps < 4 && window.head != window.tail; ++steps) {
    const size_t rest = window.weight - log_.slot(window.head).weight -
                        log_.slot(window.tail).weight;
    if (rest <= WindowTarget()) return;
    log_.MoveToBack(window.head, kMain);
  }
}

// False if there is no place to move to.
bool Segment::Move(const Entry& entry, Ref to, bool hit) {
  if (to == 0) return false;
  const size_t size = entry.record.size();
  const uint64_t hash = context_->hash(entry.record.key());
  TALUS_ASSERT(!IsCleared(entry.ref) && !IsCleared(to));
  std::memcpy(log_.address(to), entry.record.start(), size);
  Repoint(hash, entry.ref, to);
  const Entry moved{to, log_.record(to)};
  log_.MarkLive(to, moved.record, hit);
  if (TALUS_UNLIKELY(!walks_.empty())) TellWalks(entry.ref, moved, hash);
  log_.MarkDead(entry.ref, entry.record);
  NoteExpiry(entry.record.expiry());
  moved_bytes_ += size;
  return true;
}

void Segment::Evict(const Entry& entry, Fate fate, Call* call) {
  const uint64_t hash = context_->hash(entry.record.key());
  ranking_.Departed(hash, entry.record.state(), entry.record.size(), fate);
  if (fate == Fate::kEvicted) door_.Evicted();
  Drop(entry, hash, StoreEvent::Kind::kEvict, call);
  log_.RetireIfEmpty(log_.BlockOf(entry.ref));
}

// Starts to fetch what evicting the entry at `offset`, if any, will need.
void Segment::AnticipateEviction(Ref block, size_t offset) const {
  if (offset >= log_.slot(block).end) return;
  const Record next = log_.record(Log::At(block, offset));
  __builtin_prefetch(next.start() + next.size());
  if (!next.state().live) return;
  const uint64_t hash = context_->hash(next.key());
  index_.Prefetch(hash);
  if (context_->history) context_->history->Prefetch(hash);
}

// Whether the search for a victim passes over this entry, hit or not.
bool Segment::Spares(QueueId id, Ref ref) {
  return id == kMain && window_unused_ && context_->history &&
         door_.Spares(ranking_.AsVictim(log_.record(ref).state()).frequency);
}

// The queue's coldest entry, which stays at its front. None if the queue has
// nothing to give, if a block was emptied on the way, or if the call paused.
Segment::Entry Segment::Coldest(QueueId id, Call* call) {
  const Queue& queue = log_.queue(id);
  while (queue.head != 0) {
    const Slot& front = log_.slot(queue.head);
    if (call->home == this && queue.head == log_.BlockOf(call->written)) {
      if (queue.head == queue.tail) return {};
      log_.MoveToBack(queue.head, id);
    } else if (front.hot > 0 && front.hot >= front.end - front.end / 8) {
      // So a large entry is never copied, and copying a chunk wins an eighth.
      const bool crowds =
          Log::IsLarge(queue.head) && front.weight > WindowTarget() / 2;
      // In the window, such an entry would be back at the front before its next
      // hit.
      log_.StartLap(queue.head, crowds ? kMain : id);
    } else if (Log::IsLarge(queue.head) && front.live > 0 &&
               Spares(id, queue.head)) {
      log_.MoveToBack(queue.head, id);
    } else {
      break;
    }
    if (call->PassOver()) return {};
  }
  const Ref block = queue.head;
  if (block == 0) return {};
  log_.Close(block);
  for (const Slot& front = log_.slot(block); front.begin < front.end;) {
    const Ref ref = Log::At(block, front.begin);
    const Entry entry{ref, log_.record(ref)};
    const size_t size = entry.record.size();
    if (entry.record.state().live && !DropIfStale(entry, call) &&
        !((log_.WasHit(ref, entry.record) || Spares(id, ref)) &&
          Move(entry, log_.Append(id, size), false))) {
      AnticipateEviction(block, front.begin + size);
      return entry;
    }
    log_.Skip(block, size);
  }
  log_.Retire(block);
  return {};
}

// False if it found nothing to evict, perhaps having emptied a block.
bool Segment::EvictOne(Call* call) {
  const uint64_t retired = log_.retired();
  const size_t window = log_.queue(kWindow).weight;
  const bool window_due =
      window_unused_ || window + context_->chunk.get() > WindowTarget();
  Entry candidate;
  if (window_due) candidate = Coldest(kWindow, call);
  if (log_.retired() != retired || call->paused) return false;
  const Entry victim = Coldest(kMain, call);
  if (log_.retired() != retired || call->paused) return false;
  if (!window_due && !victim) candidate = Coldest(kWindow, call);

  if (candidate && victim) {
    Contest(candidate, victim, call);
  } else if (victim) {
    Evict(victim, Fate::kEvicted, call);
  } else if (candidate) {
    Evict(candidate, Fate::kRejected, call);
  }
  return candidate || victim;
}

// One round. A candidate enters once it has beaten victims of its own size.
void Segment::Contest(const Entry& candidate, const Entry& victim, Call* call) {
  const uint64_t hash = context_->hash(candidate.record.key());
  const size_t size = candidate.record.size();
  const size_t price = std::min(size, context_->max_weight.get());
  const Ref block = log_.BlockOf(candidate.ref);
  if (!talus::Admits(ranking_.AsCandidate(hash, candidate.record.state()),
                     ranking_.Challenged(victim.record.state()))) {
    ++rejections_;
    Evict(candidate, Fate::kRejected, call);
    return;
  }
  if (vacated_ < price) {
    vacated_ += std::min(victim.record.size(), context_->max_weight.get());
    Evict(victim, Fate::kEvicted, call);
    if (vacated_ < price) return;
  }
  vacated_ -= price;
  ++admissions_;
  if (Log::IsLarge(block)) {
    log_.MoveToBack(block, kMain);
  } else if (!Move(candidate, log_.Append(kMain, size), false)) {
    Evict(candidate, Fate::kRejected, call);
  }
}

bool Segment::Admits(std::string_view key, uint64_t hash, int uses,
                     Call* call) {
  const size_t nearly_full =
      context_->LimitLess(context_->options.cleanup_stop_free + 1.0 / 64);
  const bool full = context_->usage() + context_->chunk.get() >= nearly_full;
  const Guard guard(lock_);
  if (index_.Find(hash, [&](Ref ref) {
        return slots()->record(ref).key() == key;
      }) != 0) {
    return true;
  }
  if (!ConfirmRoute(call)) return false;
  // The value is yet to be made, so the mean size stands in for its own.
  const size_t size = log_.live() / std::max<size_t>(entries(), 1);
  const Standing candidate = ranking_.Missed(hash, uses, size);
  if (full && FiltersAtTheDoor() && log_.dead() * 4 < log_.live()) {
    Entry victim;
    for (int i = 0; i < kMaxChunksSearched && !victim && !call->paused; ++i) {
      victim = Coldest(kMain, call);
    }
    if (victim &&
        !door_.Lets(hash, candidate, context_->hash(victim.record.key()),
                    ranking_.AsVictim(victim.record.state()),
                    context_->clock.now())) {
      ++rejections_;
      ranking_.Departed(hash, ranking_.Fresh(candidate.frequency), size,
                        Fate::kRejected);
      ranking_.Pass(door_.RefusalTime(size));
      return false;
    }
    ++admissions_;
  }
  ranking_.Expect(hash, candidate.frequency);
  return true;
}

// A chunk that has at least its queue's share of dead space; or 0, also if the
// call paused. The search goes round the queue from where it last ended.
Ref Segment::ChunkToCompact(Call* call) {
  const QueueId id =
      log_.queue(kWindow).dead() > log_.queue(kMain).dead() ? kWindow : kMain;
  const Queue& queue = log_.queue(id);
  if (queue.dead() == 0) return 0;
  // In 1024ths, rounded down, so that some chunk is sure to reach it.
  const size_t share = queue.dead() * 1024 / queue.span;
  for (Ref block = queue.searched != 0 ? queue.searched : queue.refill;;) {
    block = block != 0 ? log_.slot(block).next : queue.head;
    if (block == 0) continue;
    const Slot& slot = log_.slot(block);
    const size_t dead = slot.span() - slot.live;
    const bool found = dead > 0 && dead * 1024 >= share * slot.span();
    if (found || call->PassOver()) {
      log_.set_searched(id, found ? 0 : block);
      return found ? block : 0;
    }
  }
}

// Takes one turn at emptying a chunk. Survivors keep their place in the order.
bool Segment::Compact(Call* call) {
  const Ref start =
      log_.compacting() != 0 ? log_.compacting() : ChunkToCompact(call);
  if (start == 0) return false;
  const Ref block = log_.BlockOf(start);
  const Slot& source = log_.slot(block);
  log_.Close(block);

  // Gathered first, so that their buckets are fetched together.
  std::array<Entry, kEntriesPerTurn> survivors;
  size_t count = 0;
  size_t offset = std::max<size_t>(log_.OffsetOf(start), source.begin);
  while (offset < source.end && count < survivors.size()) {
    const Ref ref = Log::At(block, offset);
    const Entry entry{ref, log_.record(ref)};
    offset += entry.record.size();
    if (!entry.record.state().live || DropIfStale(entry, call)) continue;
    index_.Prefetch(context_->hash(entry.record.key()));
    survivors[count++] = entry;
  }
  for (size_t i = 0; i < count; ++i) {
    const Entry& entry = survivors[i];
    const Ref to = log_.AppendBefore(block, entry.record.size());
    if (!Move(entry, to, log_.WasHit(entry.ref, entry.record))) return false;
    if (call->home == this && call->written == entry.ref) call->written = to;
  }
  log_.set_compacting(offset < source.end ? Log::At(block, offset) : 0);
  log_.RetireIfEmpty(block);
  return true;
}

bool Segment::Expire(Call* call) {
  GiveWay(*call);
  const Guard guard(lock_);
  const size_t entries_before = entries();
  const bool swept = SweepExpired(call);
  FitTables(entries_before - entries());
  return swept;
}

// Looks at a bounded number of blocks, and reads only those that hold an
// expired entry. False if no entry is due.
bool Segment::SweepExpired(Call* call) {
  if (call->now < next_expiry_) return false;
  constexpr int kReadCost = 128;
  for (int budget = 4 * kReadCost; budget > 0; --budget) {
    swept_ = log_.NextBlock(swept_);
    if (swept_ == 0) {
      next_expiry_ = sweep_expiry_;
      sweep_expiry_ = kNever;
      if (call->now < next_expiry_) break;
      continue;
    }
    Time& earliest = log_.slot(swept_).earliest_expiry;
    const bool due = earliest <= call->now;
    if (due) {
      budget -= kReadCost;
      earliest = kNever;
      log_.ForEachLive(swept_, [&](Ref ref, const Record& record) {
        lock_.AssertHeld();
        if (!DropIfStale({ref, record}, call)) {
          earliest = std::min(earliest, record.expiry());
        }
      });
    }
    sweep_expiry_ = std::min(sweep_expiry_, earliest);
    if (due) log_.RetireIfEmpty(swept_);
  }
  return true;
}

}  // namespace talus::store
