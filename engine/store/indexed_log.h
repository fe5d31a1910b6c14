#pragma once

#include "engine/index/hash_index.h"
#include "engine/store/events.h"
#include "engine/store/shard_walks.h"

namespace talus::store {

// A shard's entries: a log, and an index over it. Every entry comes, moves and
// goes through here, so that between calls:
//  - The index holds exactly the references of the live entries.
//  - The listener and the running walks have been told of each change.
//  - Without eviction, Context::committed_bytes includes the log's cost, as of
//    the last Drop or FitTables.
//
// The shard's lock guards it. index(), blocks() and size() can be read without.
// A function that kills an entry leaves its block for the caller to free.
class IndexedLog {
 public:
  // Throws std::bad_alloc if the system has no memory.
  IndexedLog(Context* context, size_t level);
  ~IndexedLog();

  Log& log() { return log_; }
  ShardWalks& walks() { return walks_; }
  const BlockTable& blocks() const { return log_; }
  const HashIndex& index() const { return index_; }
  size_t size() const { return size_.get(); }
  uint64_t HashOf(const LogEntry& entry) const {
    return context_.hash(entry.record.key());
  }
  // For a write that is about to take the lock.
  void PrefetchForWrite() const {
    log_.PrefetchQueues();
    talus::PrefetchForWrite(&size_);
  }

  // The key's live entry, which may be stale, or none.
  TALUS_ALWAYS_INLINE LogEntry Find(std::string_view key, uint64_t hash) const {
    LogEntry entry;
    entry.ref = index_.Find(hash, [&](Ref ref) {
      entry.record = log_.record(ref);
      return entry.record.key() == key;
    });
    return entry;
  }
  // Makes a written entry live, in place of `old` if that is one. False if the
  // system has no memory.
  bool Publish(const LogEntry& entry, uint64_t hash, bool hit,
               const LogEntry& old, Call* call);
  // Copies an entry to a place that the log has made. False if `to` is 0.
  bool Move(const LogEntry& entry, Ref to, bool hit);
  // Moves an entry to another shard's log, keeping its queue, its usage and
  // whether each walk has visited it. False, with nothing changed, if the
  // system has no memory.
  bool HandTo(IndexedLog* heir, const LogEntry& entry, uint64_t hash);
  void Drop(const LogEntry& entry, uint64_t hash, Events::Kind why, Call* call);
  // Drops an entry that has expired or been cleared.
  bool DropIfStale(const LogEntry& entry, Call* call);

  // Resizes the index by up to `steps` chains, and charges the store for the
  // tables and the entries. True if more steps are due.
  bool FitTables(size_t steps);
  void AddStats(StoreStats* stats) const;

 private:
  // Makes the index name `to`, or nothing if that is 0, where it named `from`.
  void Repoint(uint64_t hash, Ref from, Ref to);
  // Without eviction, brings this shard's part of Context::committed_bytes up
  // to date with Log::cost().
  void CommitCost();

  Context& context_;
  const size_t level_;
  Log log_;
  HashIndex index_;

  alignas(kCacheLine) Relaxed<size_t> size_;
  Events events_;
  ShardWalks walks_;
  size_t fitted_entries_ = 0;
  // This shard's parts of Context::metadata_bytes and committed_bytes.
  size_t charged_tables_ = 0;
  size_t committed_ = 0;
  uint64_t moved_bytes_ = 0;
};

}  // namespace talus::store
