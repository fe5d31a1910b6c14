#include "engine/store/compaction.h"

#include <algorithm>
#include <array>

namespace talus::store {
namespace {

// A chunk that has at least its queue's share of dead space; or 0, also if the
// call paused. The search goes round the queue from where it last ended.
Ref ChunkToCompact(Log* log, Call* call) {
  const QueueId id =
      log->queue(kWindow).dead() > log->queue(kMain).dead() ? kWindow : kMain;
  const Queue& queue = log->queue(id);
  if (queue.dead() == 0) return 0;
  // In 1024ths, rounded down, so that some chunk is sure to reach it.
  const size_t share = queue.dead() * 1024 / queue.span;
  for (Ref block = queue.searched != 0 ? queue.searched : queue.refill;;) {
    block = block != 0 ? log->info(block).next : queue.head;
    if (block == 0) continue;
    const BlockInfo& info = log->info(block);
    const size_t dead = info.span() - info.live;
    const bool found = dead > 0 && dead * 1024 >= share * info.span();
    if (found || call->PassOver()) {
      log->set_searched(id, found ? 0 : block);
      return found ? block : 0;
    }
  }
}

}  // namespace

bool Compact(IndexedLog* entries, Call* call) {
  Log& log = entries->log();
  const Ref start =
      log.compacting() != 0 ? log.compacting() : ChunkToCompact(&log, call);
  if (start == 0) return false;
  const Ref block = log.BlockOf(start);
  const BlockInfo& source = log.info(block);
  log.Close(block);

  // Gathered first, so that their buckets are fetched together.
  std::array<LogEntry, kEntriesPerStep> survivors;
  size_t count = 0;
  size_t offset = std::max<size_t>(log.OffsetOf(start), source.begin);
  while (offset < source.end && count < survivors.size()) {
    const LogEntry entry = log.entry(Log::At(block, offset));
    offset += entry.record.size();
    if (!entry.record.state().live || entries->DropIfStale(entry, call))
      continue;
    entries->index().Prefetch(entries->HashOf(entry));
    survivors[count++] = entry;
  }
  for (size_t i = 0; i < count; ++i) {
    const LogEntry& entry = survivors[i];
    const Ref to = log.AppendBefore(block, entry.record.size());
    if (!entries->Move(entry, to, log.WasHit(entry))) return false;
    if (call->home == &log && call->written == entry.ref) call->written = to;
  }
  log.set_compacting(offset < source.end ? Log::At(block, offset) : 0);
  log.FreeIfEmpty(block);
  return true;
}

}  // namespace talus::store
