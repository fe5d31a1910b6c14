#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <mutex>
#include <vector>

#include "engine/memory/large_source.h"
#include "engine/util/relaxed.h"

namespace talus {

// The blocks that live outside chunks: those too large for one, and any block
// at all once the system refuses to map more. Thread-safe.
class LargeHeap {
 public:
  struct Usage {
    size_t resident = 0;
    size_t used = 0;
  };

  static constexpr size_t kPrefixBytes = 48;

  // Throws bad_alloc.
  explicit LargeHeap(const PageSource* pages);
  ~LargeHeap();

  // Null if the system has no memory. Under numa:interleave the block goes to
  // the domain with the least, whatever `domain` says.
  void* Allocate(size_t bytes, size_t domain);
  // The last resort: the host's malloc may have memory where mmap has none.
  void* AllocateFromMalloc(size_t bytes);
  void Free(void* block);
  static size_t Footprint(const void* block);

  // Bounds the freed memory that is kept for reuse.
  void SetSpareLimit(size_t bytes);
  // Gives that memory back, and returns how much it was.
  size_t Purge();

  Usage DomainUsage(size_t domain) const;
  // Changes with each allocation.
  uint32_t allocations() const { return allocations_.load(); }
  bool Contains(const void* address) const;

 private:
  struct Prefix;
  struct Domain {
    mutable std::mutex mutex;
    std::unique_ptr<LargeSource> source;  // Made on first use.
    Prefix* blocks = nullptr;
    size_t malloc_bytes = 0;
    Relaxed<size_t> resident;
    Relaxed<size_t> used;
  };

  static Prefix* PrefixOf(const void* block);
  static void* Link(Domain& domain, const Prefix& prefix, char* start);
  static void Recount(Domain& domain);
  static void Dispose(Domain& domain, Prefix* prefix);
  void* AllocateIn(size_t index, size_t bytes);
  size_t SmallestDomain() const;

  const PageSource* const pages_;
  std::vector<Domain> domains_;
  Relaxed<size_t> spare_limit_;  // For each domain.
  std::atomic<uint32_t> allocations_{0};
};

}  // namespace talus
