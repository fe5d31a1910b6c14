#include "engine/store/eviction.h"

#include <algorithm>
#include <utility>

namespace talus::store {

void Eviction::Hit(const LogEntry& entry, uint64_t hash) {
  log_.MarkHit(entry);
  if (IsSteady(entry.record.state(), now())) return;
  if (context_.admission) context_.admission->Read(hash);
  entry.record.SetUsage(log_.UsageOf(entry).frequency + 1, now());
}

QueueId Eviction::QueueFor(const Write& write, const LogEntry& old) const {
  if (!context_.admission || GoesInFront(write, old)) return kMain;
  if (old) return log_.info(old.ref).queue;
  return write.arrival.admitted && Filters() ? kMain : kWindow;
}

bool Eviction::Written(const Write& write, const LogEntry& entry,
                       const LogEntry& old) {
  if (write.arrival.restored && !old) {
    // The policy's time stands still, or the colder entries of a snapshot would
    // seem the more recent.
    const Usage& usage = *write.arrival.restored;
    const auto then = static_cast<Tick>(now() - usage.idle);
    // A frequency is as of the last access, and halves with each new epoch.
    const bool halved = Decayed(2, then, now()) < 2;
    entry.record.SetUsage(usage.frequency * (halved ? 2 : 1), then);
    return usage.hit;
  }
  int frequency = 1;
  if (old) {
    Hit(old, write.hash);
    frequency = log_.UsageOf(old).frequency;
  } else if (context_.admission && write.arrival.admitted) {
    frequency = std::max(context_.admission->Recall(write.hash).frequency, 1);
  } else if (context_.admission) {
    frequency +=
        context_.admission->Missed(write.hash, write.size, &tally_).frequency;
  }
  if (!old) window_unused_ = log_.info(entry.ref).queue == kMain;
  entry.record.SetUsage(frequency, now());
  AdvanceClock(write.size);
  return false;
}

void Eviction::Removed(const LogEntry& entry, uint64_t hash) {
  if (!context_.admission) return;
  context_.admission->Withdrawn(hash, log_.UsageOf(entry).frequency,
                                entry.record.state().last_access);
}

void Eviction::AdvanceClock(size_t bytes) {
  tally_.added += bytes;
  if (context_.clock.Due(tally_)) context_.clock.Advance(&tally_);
}

size_t Eviction::WindowTarget() const {
  return std::max(context_.clock.WindowOf(log_.weight()),
                  3 * context_.chunk.get());
}

void Eviction::SpillWindow() {
  const Queue& window = log_.queue(kWindow);
  for (int steps = 0; steps < 4 && window.head != window.tail; ++steps) {
    const size_t rest = window.weight - log_.info(window.head).weight -
                        log_.info(window.tail).weight;
    if (rest <= WindowTarget()) return;
    log_.MoveToBack(window.head, kMain);
  }
}

void Eviction::Evict(const LogEntry& entry, Fate fate, Call* call) {
  const uint64_t hash = entries_.HashOf(entry);
  if (context_.admission) {
    context_.admission->Departed(hash, log_.UsageOf(entry).frequency,
                                 entry.record.state().last_access,
                                 entry.record.size(), fate, &tally_);
  }
  if (fate == Fate::kEvicted) bar_.Evicted();
  entries_.Drop(entry, hash, Events::Kind::kEvict, call);
  log_.FreeIfEmpty(entry.ref);
}

void Eviction::Prefetch(Ref block, size_t offset) const {
  if (offset >= log_.info(block).end) return;
  const LogEntry next = log_.entry(Log::At(block, offset));
  __builtin_prefetch(next.record.start() + next.record.size());
  if (!next.record.state().live) return;
  const uint64_t hash = entries_.HashOf(next);
  entries_.index().Prefetch(hash);
  if (context_.admission) context_.admission->history().Prefetch(hash);
}

bool Eviction::Spares(QueueId id, Ref ref) {
  return id == kMain && window_unused_ && context_.admission &&
         context_.admission->TrustsFrequency() &&
         bar_.Spares(log_.UsageOf(log_.entry(ref)).frequency);
}

LogEntry Eviction::Coldest(QueueId id, Call* call) {
  const Queue& queue = log_.queue(id);
  while (queue.head != 0) {
    const BlockInfo& front = log_.info(queue.head);
    if (call->home == &log_ && queue.head == log_.BlockOf(call->written)) {
      if (queue.head == queue.tail) return {};
      log_.MoveToBack(queue.head, id);
    } else if (front.hot > 0 && front.hot >= front.end - front.end / 8) {
      // At least seven eighths of the block were hit, so requeue it whole. Thus
      // a large entry is never copied, and copying a chunk frees at least an
      // eighth.
      const bool crowds =
          Log::IsLarge(queue.head) && front.weight > WindowTarget() / 2;
      // A large entry that crowds the window goes to the main queue: in the
      // window it would be back at the front before its next hit.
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
  for (const BlockInfo& front = log_.info(block); front.begin < front.end;) {
    const LogEntry entry = log_.entry(Log::At(block, front.begin));
    const size_t size = entry.record.size();
    const bool live =
        entry.record.state().live && !entries_.DropIfStale(entry, call);
    const bool requeued = live &&
                          (log_.WasHit(entry) || Spares(id, entry.ref)) &&
                          entries_.Move(entry, log_.Append(id, size), false);
    if (live && !requeued) {
      Prefetch(block, front.begin + size);
      return entry;
    }
    log_.Skip(block, size);
    if (requeued && front.begin < front.end && --call->requeues_left == 0) {
      call->paused = true;
      return {};
    }
  }
  log_.Free(block);
  return {};
}

bool Eviction::EvictOne(Call* call) {
  const uint64_t freed = log_.freed();
  const size_t window = log_.queue(kWindow).weight;
  const bool window_due =
      window_unused_ || window + context_.chunk.get() > WindowTarget();
  LogEntry candidate;
  if (window_due) candidate = Coldest(kWindow, call);
  if (log_.freed() != freed || call->paused) return false;
  const LogEntry victim = Coldest(kMain, call);
  if (log_.freed() != freed || call->paused) return false;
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

bool Eviction::Wins(uint64_t hash, const Contestant& candidate,
                    const LogEntry& victim) {
  const Usage held = log_.UsageOf(victim);
  tally_.victim_idle = held.idle;
  const auto hashes = [&] { return std::pair(hash, entries_.HashOf(victim)); };
  return context_.admission->Contest(candidate, {held.frequency, held.idle}, {},
                                     hashes) > 0;
}

void Eviction::Contest(const LogEntry& candidate, const LogEntry& victim,
                       Call* call) {
  const uint64_t hash = entries_.HashOf(candidate);
  const size_t size = candidate.record.size();
  const size_t price = std::min(size, context_.max_weight.get());
  const int pause = context_.admission->Recall(hash).idle;
  if (!Wins(hash, {log_.UsageOf(candidate).frequency, pause}, victim)) {
    ++rejections_;
    return Evict(candidate, Fate::kRejected, call);
  }
  if (vacated_ < price) {
    vacated_ += std::min(victim.record.size(), context_.max_weight.get());
    Evict(victim, Fate::kEvicted, call);
    if (vacated_ < price) return;
  }
  vacated_ -= price;
  ++admissions_;
  if (Log::IsLarge(candidate.ref)) {
    log_.MoveToBack(candidate.ref, kMain);
  } else if (!entries_.Move(candidate, log_.Append(kMain, size), false)) {
    Evict(candidate, Fate::kRejected, call);
  }
}

bool Eviction::Admits(uint64_t hash, bool hot, Call* call) {
  constexpr int kMaxChunksSearched = 8;
  Admission& admission = *context_.admission;
  // The value is yet to be made, so the mean size stands in for its own.
  const size_t size = log_.live() / std::max<size_t>(entries_.size(), 1);
  Contestant key = admission.Missed(hash, size, &tally_);
  key.frequency = std::min(key.frequency + (hot ? 2 : 1), kMaxFrequency);
  const size_t nearly_full =
      context_.LimitLess(context_.options.cleanup_stop_free + 1.0 / 64);
  if (context_.usage() + context_.chunk.get() >= nearly_full && Filters() &&
      log_.dead() * 4 < log_.live()) {
    LogEntry victim;
    for (int i = 0; i < kMaxChunksSearched && !victim && !call->paused; ++i) {
      victim = Coldest(kMain, call);
    }
    if (victim && !Wins(hash, key, victim)) {
      ++rejections_;
      admission.Departed(hash, key.frequency, now(), size, Fate::kRejected,
                         &tally_);
      AdvanceClock(admission.TrustsFrequency() ? size / kRefusalTimePart
                                               : size);
      return false;
    }
    ++admissions_;
  }
  admission.history().Raise(hash, key.frequency, now());
  return true;
}

}  // namespace talus::store
