// A map from 64-bit hashes to 32-bit references, read without locks.
//
// It is a linear hash table (Litwin, 1980) of tagged buckets: it grows by
// splitting one chain and shrinks by merging one, so no step is long and no
// size need be known in advance. The owner keeps the keys, and says which
// reference is the one it wants.
//
// Invariants:
//  - A reference changes place only by being copied, then `shape_` changing,
//    then the original being cleared. A reader that finds nothing and sees
//    `shape_` unchanged has therefore missed nothing that was there throughout.
//  - An overflow bucket is freed only when it is empty and last in its chain.
//  - Buckets stay readable for good, so a reader can be offered a stale or
//    unrelated reference, but never 0. The owner must check each one.

#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <vector>

#include "engine/index/bucket.h"
#include "engine/memory/line_pool.h"
#include "engine/memory/paged_array.h"
#include "engine/util/assert.h"
#include "engine/util/spin_lock.h"

namespace talus {

class HashIndex {
 public:
  struct Options {
    // The mean share of slots in use, above which the table grows.
    double load_factor = 0.5;
    // The table starts with room for this many, and never shrinks below.
    size_t initial_entries = 0;
  };
  // The hash of a reference in the table. Called under its chain's lock.
  using HashOf = std::function<uint64_t(uint32_t)>;

  // Throws std::bad_alloc if the system has no memory.
  HashIndex(const Options& options, const PageSource* pages, HashOf hash_of);

  // Offers each reference that may have this hash to `accept`, until it
  // returns true. Returns that reference, or 0.
  template <typename Accept>
  uint32_t Find(uint64_t hash, Accept&& accept) const {
    uint64_t shape = shape_.load(std::memory_order_acquire);
    for (;;) {
      const Place place = Search(&Home(hash, shape), TagOf(hash), accept);
      if (place.bucket != nullptr) return place.ref;
      const uint64_t before = shape;
      shape = shape_.load(std::memory_order_acquire);
      if (TALUS_LIKELY(shape == before)) return 0;
    }
  }

  // Sets `ref` to the first reference that Find would offer, if that lies in
  // the chain's first bucket. False proves nothing, and `ref` may be 0.
  TALUS_ALWAYS_INLINE bool Guess(uint64_t hash, uint32_t* ref) const {
    // ChainOf, with the mask at hand. Mask and count may be of different times,
    // but the chain is below a count that the table has had, and so readable.
    const uint32_t mask = guess_mask_.load(std::memory_order_acquire);
    const auto chains =
        static_cast<uint32_t>(shape_.load(std::memory_order_acquire));
    uint32_t chain = static_cast<uint32_t>(hash) & mask;
    chain = Either(chain < chains, chain, chain & mask >> 1);
    const Bucket& bucket = buckets_[chain];
    const uint32_t matches = bucket.MatchHash(hash);
    if (TALUS_UNLIKELY(matches == 0)) return false;
    *ref = bucket.ref(static_cast<uint32_t>(__builtin_ctz(matches)));
    return true;
  }

  void Prefetch(uint64_t hash) const {
    PrefetchForWrite(&Home(hash, shape_.load(std::memory_order_acquire)));
  }

 private:
  struct Place {
    Bucket* bucket = nullptr;
    int slot = 0;
    uint32_t ref = 0;
  };

 public:
  // Locks the chain of one hash. While it lives, the chain's references stay
  // as they are, except through it. A thread holds one at a time.
  class Writer {
   public:
    Writer(HashIndex* index, uint64_t hash)
        : index_(index), head_(index->LockHome(hash)), tag_(TagOf(hash)) {}
    Writer(const Writer&) = delete;
    Writer& operator=(const Writer&) = delete;
    ~Writer() { Unlock(head_); }

    template <typename Accept>
    uint32_t Find(Accept&& accept) {
      found_ = index_->Search(head_, tag_, accept);
      return found_.ref;
    }
    bool FindRef(uint32_t wanted) {
      return Find([wanted](uint32_t ref) { return ref == wanted; }) != 0;
    }

    // These two act on what the last Find found.
    void Replace(uint32_t ref) const {
      TALUS_ASSERT(found_.bucket != nullptr && ref != 0);
      found_.bucket->refs[found_.slot].store(ref, std::memory_order_release);
    }
    void Remove() {
      TALUS_ASSERT(found_.bucket != nullptr &&
                   found_.bucket->tag(found_.slot) == tag_);
      found_.bucket->SetTag(found_.slot, 0);
      if (found_.bucket != head_) index_->FreeEmptyTail(head_);
    }

    // `ref` must not be 0. False if the system has no memory.
    bool Add(uint32_t ref) { return index_->Append(head_, tag_, ref); }

   private:
    HashIndex* const index_;
    Bucket* const head_;
    const uint8_t tag_;
    Place found_;
  };

  // Splits or merges up to `max_steps` chains, toward the size that suits
  // `entries`. True if more steps are due. Does nothing while another thread
  // is resizing. The caller must hold no Writer.
  bool Fit(size_t entries, size_t max_steps);

  size_t chains() const {
    return static_cast<uint32_t>(shape_.load(std::memory_order_acquire));
  }
  size_t resident_bytes() const {
    return buckets_.resident_bytes() + overflow_.resident_bytes();
  }
  // Element i counts the references that a lookup finds in its i+1-th bucket.
  std::vector<uint64_t> ProbeLengths() const;

 private:
  // The number of the hash's chain in a table of `chains`.
  static TALUS_ALWAYS_INLINE uint32_t ChainOf(uint64_t hash, uint32_t chains) {
    const uint32_t mask = ~uint32_t{0} >> __builtin_clz(chains);
    const uint32_t chain = static_cast<uint32_t>(hash) & mask;
    // Arithmetic, because a branch here would be mispredicted half the time.
    return chain & (mask >> static_cast<int>(chain >= chains));
  }

  // The first bucket of the hash's chain, under this value of `shape_`.
  TALUS_ALWAYS_INLINE Bucket& Home(uint64_t hash, uint64_t shape) const {
    return buckets_[ChainOf(hash, static_cast<uint32_t>(shape))];
  }

  Bucket* Next(const Bucket* bucket) const {
    const uint32_t link = bucket->link();
    return link == 0 ? nullptr : &overflow_[link];
  }

  // Offers `accept` each reference with this tag, from `bucket` to the end of
  // its chain. Returns the place of the one accepted, or an empty Place.
  template <typename Accept>
  TALUS_ALWAYS_INLINE Place Search(Bucket* bucket, uint8_t tag,
                                   Accept& accept) const {
    do {
      for (uint32_t hits = bucket->Match(tag); hits != 0; hits &= hits - 1) {
        const int slot = __builtin_ctz(hits);
        const uint32_t ref = bucket->ref(slot);
        if (ref != 0 && accept(ref)) return {bucket, slot, ref};
      }
      bucket = Next(bucket);
    } while (bucket != nullptr);
    return {};
  }

  // Waits for the chain's lock. False, without it, if the chain has been merged
  // away.
  static bool Lock(Bucket* head) {
    for (Backoff backoff;; backoff.Wait()) {
      uint64_t high = head->high.load(std::memory_order_acquire);
      if ((high & Bucket::kLive) == 0) return false;
      if ((high & Bucket::kLocked) == 0 &&
          head->high.compare_exchange_weak(high, high | Bucket::kLocked,
                                           std::memory_order_acquire)) {
        return true;
      }
    }
  }
  static bool IsLocked(const Bucket* head) {
    return (head->high.load(std::memory_order_relaxed) & Bucket::kLocked) != 0;
  }
  static void Unlock(Bucket* head) {
    TALUS_ASSERT(IsLocked(head));
    head->high.store(
        head->high.load(std::memory_order_relaxed) & ~Bucket::kLocked,
        std::memory_order_release);
  }

  // Locks the hash's chain, and returns its first bucket.
  Bucket* LockHome(uint64_t hash) {
    for (;;) {
      const uint64_t shape = shape_.load(std::memory_order_acquire);
      Bucket* head = &Home(hash, shape);
      if (!Lock(head)) continue;
      // A split or merge of this chain holds its lock while it publishes.
      const uint64_t after = shape_.load(std::memory_order_acquire);
      if (TALUS_LIKELY(after == shape) || head == &Home(hash, after))
        return head;
      Unlock(head);
    }
  }

  // Fills the first empty slot of the locked chain that starts at `bucket`,
  // extending it if it is full. False if the system has no memory.
  bool Append(Bucket* bucket, uint8_t tag, uint32_t ref) {
    TALUS_ASSERT(IsLocked(bucket) && tag != 0 && ref != 0);
    uint32_t empty = 0;
    while ((empty = bucket->Match(0)) == 0) {
      if (bucket->link() == 0 && !Extend(bucket)) return false;
      bucket = Next(bucket);
    }
    const int slot = __builtin_ctz(empty);
    bucket->refs[slot].store(ref, std::memory_order_release);
    bucket->SetTag(slot, tag);
    return true;
  }

  // Calls visit(bucket, slot) for each used slot from `bucket`, which may be
  // null, to the end of its chain.
  template <typename Visit>
  void ForEachSlot(Bucket* bucket, Visit&& visit) const;
  // Copies the references for which select(ref) holds between two locked
  // chains. If memory runs out, copies none and returns false.
  template <typename Select>
  bool CopySlots(Bucket* from, Bucket* to, Select&& select);
  // Removes the references for which select(ref) holds from a locked chain.
  template <typename Select>
  void ClearSlots(Bucket* head, Select&& select);
  // Links an empty overflow bucket after a locked chain's last. False if the
  // system has no memory.
  bool Extend(Bucket* tail);
  // Frees the empty overflow buckets at the end of a locked chain.
  void FreeEmptyTail(Bucket* head);
  // Moves references from a locked chain's overflow buckets into the room that
  // a split has left in its first.
  void Compact(Bucket* head) TALUS_REQUIRES(resize_lock_);
  // Sets the number of chains. It always changes `shape_`, so that a concurrent
  // Find that has found nothing searches again.
  void Publish(size_t chains) TALUS_REQUIRES(resize_lock_);
  // These two add one chain and remove the last. False, with nothing changed,
  // if the system has no memory.
  bool Split() TALUS_REQUIRES(resize_lock_);
  bool Merge() TALUS_REQUIRES(resize_lock_);

  // The number of chains in the low 32 bits, and a count of changes in the
  // high.
  alignas(kCacheLine) std::atomic<uint64_t> shape_{0};
  std::atomic<uint32_t> guess_mask_{0};
  PagedArray<Bucket> buckets_;
  alignas(kCacheLine) LinePool<Bucket> overflow_;
  const HashOf hash_of_;
  const double entries_per_chain_;
  const size_t min_chains_;
  SpinLock resize_lock_;
  bool shrinking_ TALUS_GUARDED_BY(resize_lock_) = false;
};

}  // namespace talus
