#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include "engine/memory/large_source.h"
#include "engine/util/mutex.h"
#include "engine/util/relaxed.h"

namespace talus {

// The blocks that are too large to pack well in chunks. Each has whole pages of
// its own, which go back to the system when it is freed, so only address space
// can fragment. A few freed blocks are kept as spares, to save page faults.
// Thread-safe.
class LargeHeap {
 public:
  struct Usage {
    size_t resident = 0;
    size_t used = 0;
  };

  static constexpr size_t kPrefixBytes = 48;

  // Throws bad_alloc.
  explicit LargeHeap(const PageSource* pages);
  LargeHeap(const LargeHeap&) = delete;
  LargeHeap& operator=(const LargeHeap&) = delete;
  ~LargeHeap();

  // Null if the system has no memory. Under numa:interleave the block goes to
  // the domain with the least, whatever `domain` says.
  void* Allocate(size_t bytes, size_t domain);
  void Free(void* block);
  static size_t Footprint(const void* block);

  // Bounds the spares. A single one may take twice this.
  void SetSpareLimit(size_t bytes);
  // Gives the spares back.
  void Purge();

  Usage DomainUsage(size_t domain) const;
  // Changes with each allocation.
  uint32_t allocations() const { return allocations_.load(); }
  bool Contains(const void* address) const;

 private:
  using Span = LargeSource::Span;
  struct Prefix;
  // A span, and how much of its start is resident.
  struct Pages {
    Span span;
    size_t resident = 0;
  };
  struct Domain {
    mutable Mutex mutex;
    // Made on first use.
    std::unique_ptr<LargeSource> source TALUS_GUARDED_BY(mutex);
    Prefix* blocks TALUS_GUARDED_BY(mutex) = nullptr;
    std::array<Pages, 32> spares TALUS_GUARDED_BY(mutex);  // Oldest first.
    size_t spare_count TALUS_GUARDED_BY(mutex) = 0;
    // The ranges that may take huge pages: those of the newest blocks, which
    // are still being filled. Each splits a mapping, so they are few.
    std::array<Span, 32> huge_ranges TALUS_GUARDED_BY(mutex);
    size_t next_huge_range TALUS_GUARDED_BY(mutex) = 0;
    // Written under the mutex.
    Relaxed<size_t> used;
    Relaxed<size_t> spare;
    Relaxed<size_t> kept;  // What the system refused to take back.
  };

  static Prefix* PrefixOf(const void* block);
  // Removes the spare at `index` from the domain, and returns it.
  static Pages TakeSpare(Domain& domain, size_t index)
      TALUS_REQUIRES(domain.mutex);
  // The spare nearest in size to `bytes`, if one suits, or else a new span.
  // `index` is the domain's number. The span is empty if the system refuses.
  Pages FindPages(Domain& domain, size_t index, size_t bytes)
      TALUS_REQUIRES(domain.mutex);
  // Allows the huge pages that lie wholly inside the range; one that reached
  // past it would be resident and not counted. Replaces the oldest of
  // `huge_ranges`.
  void AllowHugePages(Domain& domain, Span range) TALUS_REQUIRES(domain.mutex);
  // Undoes AllowHugePages for the ranges inside the span.
  void DenyHugePages(Domain& domain, Span span) TALUS_REQUIRES(domain.mutex);
  // Returns the pages to the system, and their span to the domain's source.
  void GiveBack(Domain& domain, Pages pages) TALUS_EXCLUDES(domain.mutex);
  // Gives back the oldest spares until they take at most `limit`, or twice that
  // if only one is left.
  void TrimSpares(Domain& domain, size_t limit) TALUS_EXCLUDES(domain.mutex);
  // Allocates in the domain with this number. Null if the system refuses.
  void* AllocateIn(size_t index, size_t bytes);
  // The domain with the fewest bytes in use.
  size_t SmallestDomain() const;

  const PageSource* const pages_;
  std::vector<Domain> domains_;
  Relaxed<size_t> spare_limit_;  // For each domain.
  std::atomic<uint32_t> allocations_{0};
};

}  // namespace talus
