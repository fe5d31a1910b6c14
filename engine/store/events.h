#pragma once

#include <new>

#include "engine/store/call.h"
#include "engine/store/log.h"

namespace talus::store {

// Counts a shard's changes, and queues them in the Call for the store's
// listener, which hears of them once the lock is free. The shard's lock guards
// it.
class Events {
 public:
  using Kind = StoreEvent::Kind;

  Events(const Context* context, const Log* log)
      : listening_(context->options.listener != nullptr), log_(*log) {}

  // Does nothing for an entry that only records a loader's failure.
  void Add(Kind kind, const LogEntry& entry, const LogEntry& replaced,
           Call* call) {
    if (entry.record.state().failure) return;
    ++counts_[static_cast<size_t>(kind)];
    if (!listening_) return;
    try {
      call->events.push_back({kind, log_.Pin(entry),
                              replaced ? log_.Pin(replaced) : StoreHandle()});
    } catch (const std::bad_alloc&) {
      ++lost_;
    }
  }

  void AddStats(StoreStats* stats) const {
    stats->creates += CountOf(Kind::kCreate);
    stats->replaces += CountOf(Kind::kReplace);
    stats->removes += CountOf(Kind::kRemove);
    stats->evictions += CountOf(Kind::kEvict);
    stats->expirations += CountOf(Kind::kExpire);
    stats->listener_failures += lost_;
  }

 private:
  uint64_t CountOf(Kind kind) const {
    return counts_[static_cast<size_t>(kind)];
  }

  const bool listening_;
  const Log& log_;
  uint64_t counts_[5] = {};
  uint64_t lost_ = 0;  // For want of memory.
};

}  // namespace talus::store
