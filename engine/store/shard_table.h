// A store's shards, whose number follows the capacity.
//
// To change the number, the table publishes a Layout that names a second set of
// shards, and the entries are handed over to it, oldest first, a few at a
// time. Meanwhile a key is sought in its former shard and then in its new
// one. An emptied set is kept, since gets hold no lock that could protect it,
// and serves again if the capacity returns.
//
// Invariants:
//  - Under the shards' locks, a key is in at most one shard.
//  - A key is added only to its shard of the current level, and only by a
//    call that has found it absent from the former one under the same Layout.

#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>

#include "engine/store/context.h"
#include "engine/store/shard.h"
#include "engine/util/mutex.h"

namespace talus::store {

// Thread-safe.
class ShardTable {
 public:
  // The shards that hold entries under one layout, the former level's first.
  class View {
   public:
    struct Iterator {
      Shard& operator*() const { return (*view)[index]; }
      void operator++() { ++index; }
      bool operator!=(const Iterator& end) const { return index != end.index; }

      const View* view;
      size_t index;
    };

    View(const ShardTable& table, Layout layout)
        : layout_(layout),
          former_(table.sets_[layout.former()].data()),
          formers_(layout.moving() ? table.sets_[layout.former()].size() : 0),
          current_(&table.sets_[layout.level()]) {}

    Layout layout() const { return layout_; }
    size_t size() const { return formers_ + current_->size(); }
    Shard& operator[](size_t i) const {
      return i < formers_ ? *former_[i] : *(*current_)[i - formers_];
    }
    Iterator begin() const { return {this, 0}; }
    Iterator end() const { return {this, size()}; }

   private:
    Layout layout_;
    const std::unique_ptr<Shard>* former_;
    size_t formers_;
    const ShardSet* current_;
  };

  // Throws std::bad_alloc if the system has no memory.
  explicit ShardTable(Context* context);

  Layout layout() const {
    return context_->layout.load(std::memory_order_acquire);
  }
  View InUse() const { return {*this, layout()}; }
  size_t entries() const;

  // Calls visit(shard, level) for every shard, also those not in use.
  template <typename Visit>
  void ForEachMade(Visit&& visit) const {
    const uint32_t made = made_.load();
    for (size_t level = 0; level < sets_.size(); ++level) {
      if ((made >> level & 1) == 0) continue;
      for (const auto& shard : sets_[level]) visit(*shard, level);
    }
  }

  // Returns operation(shard) for the shard that has or takes the key.
  template <typename Operation>
  TALUS_ALWAYS_INLINE auto AtHome(uint64_t hash, Call* call,
                                  const Operation& operation) {
    const Layout current = layout();
    if (TALUS_LIKELY(!current.moving())) {
      call->layout = current;
      auto result = operation(HomeIn(sets_[current.level()], hash));
      if (TALUS_LIKELY(!call->misrouted)) return result;
    }
    return AtEitherHome(hash, call, operation);
  }

  // Begins to change the number of shards to what suits the capacity, if that
  // has doubled or halved and no change is under way. One thread at a time.
  void Refit() TALUS_EXCLUDES(lock_);
  // Hands over a few entries. False if none is left, or the system has no
  // memory for them.
  bool HandOver(Call* call) TALUS_EXCLUDES(lock_);

 private:
  // The slow path of AtHome. While the level changes, it hands over a few
  // entries and tries the key's former shard before its current one. It repeats
  // until the call is not misrouted.
  template <typename Operation>
  TALUS_NOINLINE auto AtEitherHome(uint64_t hash, Call* call,
                                   Operation operation) {
    for (;;) {
      const Layout current = layout();
      if (current.moving()) {
        TryHandOver(call);
        // The empty Layout matches none, so the former shard reports the call
        // as misrouted unless it has the key.
        call->layout = {};
        call->misrouted = false;
        auto result = operation(HomeIn(sets_[current.former()], hash));
        if (!call->misrouted) return result;
      }
      call->layout = current;
      call->misrouted = false;
      auto result = operation(HomeIn(sets_[current.level()], hash));
      if (!call->misrouted) return result;
    }
  }

  // Creates the level's shards, unless they exist. Throws std::bad_alloc.
  void Make(size_t level) TALUS_REQUIRES(lock_);
  // Stores a new Layout. Both levels must have been made; equal ones end a
  // change.
  void Publish(size_t level, size_t former) TALUS_REQUIRES(lock_);
  // HandOver, unless another thread holds the lock.
  void TryHandOver(Call* call) TALUS_EXCLUDES(lock_);
  // Has the next former shard that is not done take a step, and ends the change
  // once all are done. Returns as HandOver does.
  bool HandOverLocked(Call* call) TALUS_REQUIRES(lock_);

  Context* const context_;
  // By level. A set is written once, before its bit in made_ and any layout
  // that names it.
  std::array<ShardSet, Context::kMaxLevel + 1> sets_;
  std::atomic<uint32_t> made_{0};

  // Also guards writes of the layout. Taken before any shard's lock.
  alignas(kCacheLine) Mutex lock_;
  size_t chosen_for_
      TALUS_GUARDED_BY(lock_);  // The capacity, at the last change.
  size_t next_giver_ TALUS_GUARDED_BY(lock_) = 0;
};

}  // namespace talus::store
