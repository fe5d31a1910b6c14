#pragma once

#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <string_view>
#include <vector>

#include "engine/store/context.h"
#include "engine/store/segment.h"
#include "talus/store.h"

namespace talus::store {

// Joins the segments into one store: it sends each key to its segment, keeps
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
                  bool admitted = false);
  StoreCode Remove(std::string_view key, const StoreHandle* current);
  bool Admits(std::string_view key, bool hot);

  void ForEach(const EntryVisitor& visitor);
  void ForEachHottest(size_t count, const EntryVisitor& visitor);

  void Clear();
  void RemoveExpired();
  void SetCapacity(size_t capacity);

  size_t entries() const;
  StoreStats Stats() const;

 private:
  Segment& SegmentOf(uint64_t hash) const {
    // From bits that the index uses for neither the bucket nor the tag.
    return *segments_[((hash >> 32) & 0xffffff) * segments_.size() >> 24];
  }
  Call NewCall() const;
  void Deliver(Call* call);
  StoreStatus Validate(const Draft& draft) const;
  StoreCode TryPut(const Write& write, Call* call);
  bool Visit(const std::vector<ScoredKey>& keys, const EntryVisitor& visitor,
             size_t* remaining);

  void Settle(Segment* home, Call* call);
  void Shed(Segment* home, Call* call);
  bool ReclaimOnce(Segment* home, Call* call, int64_t* freed);
  Segment* Heaviest(const Call& call) const;
  void FitHistory();
  void BalanceHeap();
  void Upkeep();

  Context context_;
  std::vector<std::unique_ptr<Segment>> segments_;
  // Until some entry has an expiry, nothing reads the clock.
  std::atomic<bool> expiring_{false};

  // Guards what follows, and changes of capacity. Taken before any segment's.
  alignas(kCacheLine) std::mutex upkeep_lock_;
  // Values of Arena::allocated_bytes.
  Relaxed<size_t> next_upkeep_;
  size_t next_balance_ = 0;
  size_t charged_history_ = 0;

  std::atomic<uint64_t> put_failures_{0};
  std::atomic<uint64_t> listener_failures_{0};
};

}  // namespace talus::store
