// Keeps a shard's two queues in the order of eviction, and carries out what the
// policy decides. The shard's lock guards it.
//
// Each queue is a CLOCK: an entry that reaches the front having been hit goes
// to the back, and the first that was not is the coldest. LRU evicts the
// coldest of one queue. W-TinyLFU sets the coldest of the window against the
// coldest of the main queue. Either way chunks empty from the front.
//
// An entry carries its own frequency and time of last use, so the history is
// consulted only as keys come and go.

#pragma once

#include "engine/policy/frequency_bar.h"
#include "engine/store/indexed_log.h"

namespace talus::store {

class alignas(kCacheLine) Eviction {
 public:
  Eviction(Context* context, IndexedLog* entries)
      : context_(*context), entries_(*entries) {}

  // Whether a hit would leave this state as it is. A key that is read all the
  // time is seldom written, so that its line can stay in every processor's
  // cache. Needs no lock.
  static bool IsSteady(const RecordState& state, Tick now) {
    return state.frequency == kMaxFrequency &&
           Age(state.last_access, now) < kTicksPerTurnover / 16;
  }
  void Hit(const LogEntry& entry, uint64_t hash);

  // Whether the write's entry goes to the front of the main queue.
  bool GoesInFront(const Write& write, const LogEntry& old) const {
    return write.arrival.restored && !old && context_.evicts();
  }
  QueueId QueueFor(const Write& write, const LogEntry& old) const;
  // Tells the policy of a write, and gives the new entry its frequency and
  // time. True if the entry counts as hit.
  bool Written(const Write& write, const LogEntry& entry, const LogEntry& old);
  void Removed(const LogEntry& entry, uint64_t hash);
  // Follows a write. While nothing is evicted, the main queue takes the
  // window's overflow unopposed, and without copying.
  void SpillWindow();
  // At least three chunks, so that an entry is not judged as soon as it is put.
  size_t WindowTarget() const;

  // False if it found nothing to evict, perhaps having emptied a block.
  bool EvictOne(Call* call);
  // The admission filter: judges a key that is not cached against one victim,
  // with no stay in the window. A `hot` key counts as used twice.
  bool Admits(uint64_t hash, bool hot, Call* call);

  void AddStats(StoreStats* stats) const {
    stats->admissions += admissions_;
    stats->rejections += rejections_;
  }

 private:
  Tick now() const { return context_.clock.now(); }
  // Advances the policy's clock, which counts the bytes offered to the store.
  void AdvanceClock(size_t bytes);
  // Whether Admits may refuse keys, and those that it takes skip the window.
  bool Filters() const {
    return context_.clock.WindowOf(100) < kMaxFilterWindow;
  }
  // Whether the policy puts the candidate in the victim's place.
  bool Wins(uint64_t hash, const Contestant& candidate, const LogEntry& victim);
  // Whether the search for a victim passes over this entry, hit or not.
  bool Spares(QueueId id, Ref ref);
  // The queue's coldest entry, which stays at its front. None if the queue has
  // nothing to give, if a block was emptied on the way, or if the call paused.
  LogEntry Coldest(QueueId id, Call* call);
  // Starts to fetch what evicting the entry at `offset`, if any, will need.
  void Prefetch(Ref block, size_t offset) const;
  // Compares the window's candidate with one victim, and evicts the loser. The
  // candidate moves to the main queue once the victims add up to its own size.
  void Contest(const LogEntry& candidate, const LogEntry& victim, Call* call);
  void Evict(const LogEntry& entry, Fate fate, Call* call);

  Context& context_;
  IndexedLog& entries_;
  Log& log_ = entries_.log();
  Tally tally_;
  FrequencyBar bar_;
  // The last new entry skipped the window, which therefore needs no room.
  bool window_unused_ = false;
  // Bytes that contests have won in the main space, and no winner has taken.
  size_t vacated_ = 0;
  uint64_t admissions_ = 0;
  uint64_t rejections_ = 0;
};

}  // namespace talus::store
