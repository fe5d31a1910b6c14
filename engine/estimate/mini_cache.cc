#include "engine/estimate/mini_cache.h"

#include <algorithm>
#include <new>

namespace talus {

MiniCache::MiniCache(const PolicyOptions& options, const PageSource* pages)
    : seed_(options.hash_seed),
      pool_(pages),
      policy_(Policy::Create(options, &pool_, pages)),
      lane_(policy_->NewLane()),
      buckets_(1) {}

void MiniCache::Resize(size_t capacity, size_t max_entries, uint64_t max_rank) {
  if (max_entries != max_entries_ || max_rank != max_rank_) {
    Rehash(size_t{1} << FloorLog2(max_entries | 1), max_rank);
  }
  capacity_ = capacity;
  max_entries_ = max_entries;
  max_rank_ = max_rank;
  while (lane_->weight() > capacity_ || entries_ > max_entries_) {
    const EntryId id = Evict(0);
    pool_.Free(&id, 1);
  }
  pool_.Trim();
  FitPolicy();
}

void MiniCache::Rehash(size_t buckets, uint64_t max_rank) {
  std::vector<Relaxed<EntryId>> old;
  try {
    old.resize(buckets);
  } catch (const std::bad_alloc&) {
    return;  // The old table still works, and unsampled keys age out.
  }
  old.swap(buckets_);
  for (const Relaxed<EntryId>& bucket : old) {
    for (EntryId next = bucket.get(); next != kNoEntry;) {
      const EntryId id = next;
      Entry& entry = pool_[id];
      const uint64_t hash = entry.key_words[0].get();
      next = entry.block.get();
      if (SampleRank(hash) <= max_rank) {
        entry.block = BucketOf(hash);
        BucketOf(hash).set(id);
      } else {
        lane_->Remove(id);
        pool_.Free(&id, 1);
        --entries_;
      }
    }
  }
}

bool MiniCache::Access(uint64_t hash, size_t weight, Priority priority,
                       bool repeat) {
  for (EntryId id = BucketOf(hash).get(); id != kNoEntry;
       id = pool_[id].block.get()) {
    if (pool_[id].key_words[0].get() != hash) continue;
    policy_->Touch(&pool_[id], repeat);
    return true;
  }
  if (weight > capacity_ || max_entries_ == 0) return false;

  EntryId id = kNoEntry;
  while (lane_->weight() + weight > capacity_ || entries_ == max_entries_) {
    if (id != kNoEntry) pool_.Free(&id, 1);
    id = Evict(weight);
  }
  if (id == kNoEntry && pool_.Allocate(&id, 1) == 0) return false;
  Entry& entry = pool_[id];
  Entry::Shape shape{};
  shape.weight = weight;
  shape.priority = static_cast<uint64_t>(priority);
  shape.key_code = Entry::KeyCode(sizeof(hash));
  entry.shape.set(shape);
  entry.key_words[0].set(hash);
  entry.block = BucketOf(hash);
  BucketOf(hash).set(id);
  lane_->Add(id, entry.Hash(seed_));
  ++entries_;
  if (++inserts_ % 64 == 0) FitPolicy();
  return false;
}

EntryId MiniCache::Evict(size_t incoming) {
  const EntryId id = lane_->Victim(incoming);
  const Entry& entry = pool_[id];
  const uint64_t hash = entry.key_words[0].get();
  lane_->Evicted(entry, entry.Hash(seed_));
  Relaxed<EntryId>* link = &BucketOf(hash);
  while (link->get() != id) link = &pool_[link->get()].block;
  *link = entry.block;
  --entries_;
  return id;
}

void MiniCache::FitPolicy() { policy_->Fit(capacity_, entries_, 1); }

size_t MiniCache::resident_bytes() const {
  return pool_.resident_bytes() + policy_->resident_bytes() +
         buckets_.size() * sizeof(EntryId);
}

}  // namespace talus
