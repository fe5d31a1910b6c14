#pragma once

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>

#include "engine/pins/hazard_table.h"
#include "engine/policy/admission.h"
#include "engine/policy/worth.h"
#include "engine/store/block.h"
#include "engine/store/key_hash.h"
#include "engine/store/record.h"
#include "engine/util/relaxed.h"
#include "talus/store_options.h"

namespace talus::store {

using Hazards = HazardTable<Block>;

// Which shards hold the entries. Each level has its own, twice as many as the
// level below. While the level changes, a key is either in its shard of the
// former level or in that of the current one, where new keys go.
class Layout {
 public:
  // The empty Layout, which equals none that a store uses.
  Layout() = default;
  explicit Layout(size_t level) : Layout(Layout().Next(level, level)) {}

  // The next Layout, which equals no earlier one even if the levels do.
  Layout Next(size_t level, size_t former) const {
    Layout next;
    next.word_ = ((word_ >> 16) + 1) << 16 | former << 8 | level;
    return next;
  }

  size_t level() const { return word_ & 0xff; }
  size_t former() const { return word_ >> 8 & 0xff; }
  bool moving() const { return former() != level(); }
  bool operator==(Layout other) const { return word_ == other.word_; }
  bool operator!=(Layout other) const { return word_ != other.word_; }

 private:
  uint64_t word_ = 0;  // A count of the layouts, above the two levels.
};

// What the shards of one store share: its settings, the policy's clock and
// history, and the account of the capacity, which belongs to the whole store.
struct Context {
  static constexpr size_t kMaxLevel = 10;

  // The bytes of the table that the options start with.
  static double InitialTableBytes(const StoreOptions& options);

  // Throws std::bad_alloc if the system has no memory.
  Context(const StoreOptions& store_options, std::unique_ptr<Heap> heap);

  // These two are for one thread at a time.
  void SetCapacity(size_t bytes);
  // Sets the sizes that follow the capacity and the number of shards.
  void Reshape();
  // The bytes that the shards must be shaped for. That is the capacity, unless
  // they hold far more, as in a shrink.
  size_t scale() const { return std::max(capacity.get(), usage() / 2); }
  size_t ShardsAt(size_t level) const {
    return options.segments != 0 ? options.segments : size_t{1} << level;
  }
  // The level that a new store of this capacity has.
  size_t LevelFor(size_t bytes) const;

  bool evicts() const { return options.eviction != EvictionPolicy::kNone; }
  // What blocks and tables may take together.
  size_t limit() const {
    return SaturatingSub(addressable.get(), heap_reserve.get());
  }
  size_t usage() const {
    return memory->block_bytes.load(std::memory_order_relaxed) +
           metadata_bytes.load(std::memory_order_relaxed);
  }
  // The usage that leaves this share of the capacity free.
  size_t LimitLess(double share) const {
    return SaturatingSub(
        limit(),
        static_cast<size_t>(share * static_cast<double>(addressable.get())));
  }

  // Whether a store that does not evict can let its entries' cost grow by this.
  bool HasRoomToCommit(size_t growth) const;

  // Brings `*charged`, a part of metadata_bytes, up to date with tables that
  // now take `resident`. Their first `free_pages` are not charged, so that a
  // store of a few kilobytes has room for entries.
  void ChargeTables(size_t resident, size_t free_pages, size_t* charged);

  const StoreOptions options;
  const FixedSizes fixed;
  const KeyHash hash;
  const size_t threads_level;  // Has enough shards to keep threads apart.
  const size_t max_chunk;
  const size_t page_size;
  const std::shared_ptr<SharedHeap> memory;

  // Written by the ShardTable alone.
  std::atomic<Layout> layout;

  // These follow the capacity.
  Relaxed<size_t> capacity;
  Relaxed<size_t> addressable;  // The part that the shards can refer to.
  Relaxed<size_t> table_floor;  // Entries that each index keeps room for.
  Relaxed<size_t> chunk;
  Relaxed<size_t> max_small;  // A larger entry is allocated singly.
  // A block weighs at most this in its queue, so that an entry larger than a
  // shard's share does not cost the shard all its others.
  Relaxed<size_t> max_weight;
  // Capacity that the heap needs for the space between blocks.
  Relaxed<size_t> heap_reserve;

  Hazards hazards;  // For gets, which copy a value without a pin.
  PolicyClock clock{-1};
  std::optional<Admission> admission;  // For W-TinyLFU.

  alignas(kCacheLine) std::atomic<size_t> metadata_bytes{0};
  // Without eviction: the most that the live entries can take once their
  // chunks are compacted.
  alignas(kCacheLine) std::atomic<size_t> committed_bytes{0};
};

}  // namespace talus::store
