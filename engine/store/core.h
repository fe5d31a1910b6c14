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
  Call NewCall() const;
  Call NewBulkCall() const;
  void Deliver(Call* call) {
    if (TALUS_UNLIKELY(!call->events.empty())) TellListener(call);
  }
  // Ends an operation that is not a write.
  void Conclude(Call* call) {
    if (TALUS_LIKELY(call->events.empty())) return;
    TellListener(call);
    FollowListenersResize(call);
  }
  void TellListener(Call* call);
  StoreStatus Validate(const Draft& draft) const;
  StoreCode TryPut(const Write& write, Call* call);

  bool Overfull() const;
  size_t Excess() const;
  void Settle(Shard* home, size_t written, Call* call);
  void PayForWrite(Shard* home, Call* call);
  int64_t Shed(Shard* home, size_t most, Call* call);
  bool ReclaimOnce(Shard* home, Call* call, int64_t* freed);
  void Resize(size_t change, Call* call);
  void FollowListenersResize(Call* call);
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
