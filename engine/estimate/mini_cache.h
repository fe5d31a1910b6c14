#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include "engine/index/entry.h"
#include "engine/policy/policy.h"

namespace talus {

// A key is sampled if its rank is low. The hash is mixed again, so that the
// sampled keys' hashes stay uniform in all their bits.
constexpr uint64_t SampleRank(uint64_t hash) {
  return hash * 0xd6e8feb86659fd93;
}

// A cache of key hashes with no values, run by a real Policy. One thread at a
// time may use it.
class MiniCache {
 public:
  // Throws std::bad_alloc if the system has no memory.
  MiniCache(const PolicyOptions& options, const PageSource* pages);

  // From now on it holds at most this weight and this many entries, of keys
  // whose SampleRank is at most `max_rank`. Takes time in proportion to its
  // entries if either of the last two changes.
  void Resize(size_t capacity, size_t max_entries, uint64_t max_rank);

  // True on a hit. A miss inserts the key.
  bool Access(uint64_t hash, size_t weight, Priority priority, bool repeat);

  size_t resident_bytes() const;

 private:
  // An entry's first key word is its hash, and `block` links its bucket.
  Relaxed<EntryId>& BucketOf(uint64_t hash) {
    return buckets_[hash & (buckets_.size() - 1)];
  }
  // Rebuilds the table with this many buckets, a power of two, and drops the
  // keys that rank above `max_rank`. Does nothing if the system has no memory.
  void Rehash(size_t buckets, uint64_t max_rank);
  // Evicts one entry, of which there must be one, to make room for `incoming`
  // bytes. Returns its id, for the caller to reuse or free.
  EntryId Evict(size_t incoming);
  void FitPolicy();

  const uint64_t seed_;
  EntryPool pool_;
  const std::unique_ptr<Policy> policy_;
  const std::unique_ptr<PolicyLane> lane_;
  std::vector<Relaxed<EntryId>> buckets_;
  size_t capacity_ = 0;
  size_t max_entries_ = 0;
  uint64_t max_rank_ = 0;
  size_t entries_ = 0;
  size_t inserts_ = 0;
};

}  // namespace talus
