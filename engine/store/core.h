#pragma once

#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "engine/store/context.h"
#include "engine/store/shard_table.h"
#include "engine/store/upkeep.h"
#include "talus/store.h"

namespace talus::store {

// Joins the shards into one store: it sends each key to its shard, keeps
// their sum within the capacity, and tells the listener. Thread-safe.
class Core {
 public:
  // Returns false to stop.
  using EntryVisitor = std::function<bool(const StoreHandle&, Time expiry)>;

  // Throws std::bad_alloc if the system has no memory.
  Core(const StoreOptions& options, std::unique_ptr<Heap> heap);

  const Context& context() const { return context_; }

  // When an entry that is put now with this TTL, or the default, expires.
  Time ExpiryAfter(std::optional<std::chrono::milliseconds> ttl) const;
  Time ReadClock() const;

  StoreHandle Find(std::string_view key, Access access,
                   Details* details = nullptr);
  bool Get(std::string_view key, std::string* value);
  StoreStatus Put(const Draft& draft, const Condition& condition,
                  const Arrival& arrival);
  StoreCode Remove(std::string_view key, const StoreHandle* current);
  bool Admits(std::string_view key, bool hot);

  // Visits at most `count` entries.
  void ForEach(WalkOrder order, size_t count, const EntryVisitor& visitor);

  void Clear();
  void RemoveExpired();
  void SetCapacity(size_t capacity);

  size_t entries() const { return shards_.entries(); }
  StoreStats Stats() const;

 private:
  // A Call with the present time. The clock is read only if some entry has had
  // an expiry.
  Call NewCall() const;
  // The same with Call::bulk set.
  Call NewBulkCall() const;
  // TellListener, if the call has events.
  void Deliver(Call* call) {
    if (TALUS_UNLIKELY(!call->events.empty())) TellListener(call);
  }
  // Ends an operation that is not a write: delivers its events, and carries out
  // any change of capacity that the listener made.
  void Conclude(Call* call) {
    if (TALUS_LIKELY(call->events.empty())) return;
    TellListener(call);
    FollowListenersResize(call);
  }
  // Passes the call's events to the listener, and clears them. The listener's
  // exceptions are counted and dropped. The caller holds no lock.
  void TellListener(Call* call);
  // Checks the sizes of the key and value against the store's limits.
  StoreStatus Validate(const Draft& draft) const;
  // Writes to the key's shard and, whatever the outcome, calls FinishWrite.
  // While the store is full, it removes expired entries and retries. A write
  // from the listener gets kFull at once if the usage is more than a quarter
  // over the limit.
  StoreCode TryPut(const Write& write, Call* call);

  // Whether less than `cleanup_start_free` of the capacity is free.
  bool Overfull() const;
  // The bytes that must go for `cleanup_stop_free` of the capacity to be free.
  size_t Excess() const;
  // Ends every write, of `written` bytes to the shard `home`: delivers its
  // events, makes room, and does its share of the upkeep. Room is made after
  // the write, so that a put that fails has evicted nothing.
  void FinishWrite(Shard* home, size_t written, Call* call);
  // If the store is Overfull, makes room for what the call and its listener
  // allocated, and for a bounded part of any other excess unless a shrink is
  // evicting that. Inside the listener it leaves this to the outer call.
  void PayForWrite(Shard* home, Call* call);
  // Takes one step of reclaiming if a write of this size has left the store
  // nearly full. Memory comes back a chunk at a time, so otherwise one write in
  // hundreds would have to empty a whole chunk.
  void ReclaimAhead(Shard* home, size_t written, Call* call);
  // Reclaims until the Excess is gone, `most` bytes are freed, or nothing more
  // can go, and returns the net bytes freed. A small excess is taken from
  // `home` by preference, unless that is null.
  int64_t Shed(Shard* home, size_t most, Call* call);
  // Takes one step of Shard::Reclaim in some shard, preferring `home` unless
  // that is null. False if no shard has anything to reclaim.
  bool ReclaimOnce(Shard* home, Call* call, int64_t* freed);
  // Brings the shards, tables and heap to a capacity that has changed by
  // `change` bytes, with work in proportion to that.
  void Resize(size_t change, Call* call);
  // Calls Resize if the call's listener has called SetCapacity. Resize calls
  // the listener too, so this repeats, but only while the capacity keeps
  // falling.
  void FollowListenersResize(Call* call);
  // Calls Shard::Trim on each shard in use until it is done.
  void TrimShards();

  Context context_;
  ShardTable shards_;
  Upkeep upkeep_;
  // Until some entry has an expiry, nothing reads the clock.
  std::atomic<bool> expiring_{false};
  // The threads that are evicting down to a new capacity.
  std::atomic<int> shrinkers_{0};

  alignas(kCacheLine) std::atomic<uint64_t> put_failures_{0};
  std::atomic<uint64_t> listener_failures_{0};
};

}  // namespace talus::store
