#include "engine/memory/large_heap.h"

#include <algorithm>
#include <cstdlib>
#include <limits>
#include <new>

#include "engine/memory/block.h"

namespace talus {

// Ends in a Block's header, so that any payload has a tag before it.
struct LargeHeap::Prefix {
  Prefix* next;
  Prefix* previous;
  size_t footprint;
  size_t domain;
  bool from_malloc;
  uint64_t block_header;
};

namespace {

// Keeps sums and rounding from overflowing.
constexpr size_t kMaxLargeBytes = std::numeric_limits<size_t>::max() / 4;

}  // namespace

LargeHeap::LargeHeap(const PageSource* pages)
    : pages_(pages), domains_(pages->placement().domains()) {}

LargeHeap::~LargeHeap() {
  for (Domain& domain : domains_) {
    while (domain.blocks != nullptr) Dispose(domain, domain.blocks);
  }
}

LargeHeap::Prefix* LargeHeap::PrefixOf(const void* block) {
  static_assert(sizeof(Prefix) == kPrefixBytes &&
                kPrefixBytes % kBlockAlignment == 0);
  return static_cast<Prefix*>(const_cast<void*>(block)) - 1;
}

size_t LargeHeap::Footprint(const void* block) {
  return PrefixOf(block)->footprint;
}

void LargeHeap::Recount(Domain& domain) {
  domain.resident.set(domain.malloc_bytes +
                      (domain.source ? domain.source->resident_bytes() : 0));
}

void* LargeHeap::Link(Domain& domain, const Prefix& prefix, char* start) {
  Unpoison(start, prefix.footprint);
  auto* linked = new (start) Prefix(prefix);
  linked->next = domain.blocks;
  if (domain.blocks != nullptr) domain.blocks->previous = linked;
  domain.blocks = linked;
  domain.used += prefix.footprint;
  Recount(domain);

  const size_t units = std::min<size_t>(
      (prefix.footprint + kLargeTagUnit - 1) / kLargeTagUnit, kMaxChunks - 1);
  void* block = linked + 1;
  Block::Of(block).MakeUsed(MakeTag(static_cast<uint32_t>(units), kLargeClass),
                            0);
  return block;
}

void LargeHeap::Dispose(Domain& domain, Prefix* prefix) {
  if (prefix->next != nullptr) prefix->next->previous = prefix->previous;
  if (prefix == domain.blocks) {
    domain.blocks = prefix->next;
  } else {
    prefix->previous->next = prefix->next;
  }
  domain.used -= prefix->footprint;
  if (prefix->from_malloc) {
    domain.malloc_bytes -= prefix->footprint;
    std::free(prefix);
  } else {
    domain.source->Free({reinterpret_cast<char*>(prefix), prefix->footprint});
  }
}

void* LargeHeap::AllocateIn(size_t index, size_t bytes) {
  Domain& domain = domains_[index];
  const std::lock_guard<std::mutex> guard(domain.mutex);
  if (!domain.source) domain.source = NewJemallocSource(pages_, index);
  if (!domain.source) domain.source = NewMappedSource(pages_, index);
  if (!domain.source) return nullptr;
  const LargeSource::Span span =
      domain.source->Allocate(sizeof(Prefix) + bytes);
  if (span.start == nullptr) return nullptr;
  return Link(domain, {nullptr, nullptr, span.bytes, index, false, 0},
              span.start);
}

size_t LargeHeap::SmallestDomain() const {
  return std::min_element(domains_.begin(), domains_.end(),
                          [](const Domain& a, const Domain& b) {
                            return a.used.get() < b.used.get();
                          }) -
         domains_.begin();
}

void* LargeHeap::Allocate(size_t bytes, size_t domain) {
  if (bytes > kMaxLargeBytes) return nullptr;
  allocations_.fetch_add(1, std::memory_order_relaxed);
  const Placement& placement = pages_->placement();
  if (placement.mode == NumaMode::kInterleave) domain = SmallestDomain();
  if (domains_.size() > 1) {
    // As for chunks, the first page shows whether the node is full.
    for (size_t other : placement.nearest[domain]) {
      void* block = AllocateIn(other, bytes);
      if (block == nullptr) continue;
      if (pages_->LiesIn(PrefixOf(block), other)) return block;
      Free(block);
      Purge();
    }
  }
  void* block = AllocateIn(domain, bytes);
  if (block == nullptr && Purge() != 0) block = AllocateIn(domain, bytes);
  return block;
}

void* LargeHeap::AllocateFromMalloc(size_t bytes) {
  if (bytes > kMaxLargeBytes) return nullptr;
  const size_t footprint = RoundUp(sizeof(Prefix) + bytes, kBlockAlignment);
  void* start = std::aligned_alloc(kBlockAlignment, footprint);
  if (start == nullptr) return nullptr;
  Domain& domain = domains_.front();
  const std::lock_guard<std::mutex> guard(domain.mutex);
  domain.malloc_bytes += footprint;
  return Link(domain, {nullptr, nullptr, footprint, 0, true, 0},
              static_cast<char*>(start));
}

void LargeHeap::Free(void* block) {
  Prefix* prefix = PrefixOf(block);
  Domain& domain = domains_[prefix->domain];
  const std::lock_guard<std::mutex> guard(domain.mutex);
  Dispose(domain, prefix);
  Recount(domain);
  if (domain.source &&
      domain.resident.get() > domain.used.get() + spare_limit_.get()) {
    domain.source->Purge();
    Recount(domain);
  }
}

void LargeHeap::SetSpareLimit(size_t bytes) {
  const bool shrinks = bytes / domains_.size() < spare_limit_.get();
  spare_limit_.set(bytes / domains_.size());
  if (shrinks) Purge();
}

size_t LargeHeap::Purge() {
  size_t released = 0;
  for (Domain& domain : domains_) {
    const std::lock_guard<std::mutex> guard(domain.mutex);
    if (!domain.source) continue;
    const size_t before = domain.resident.get();
    domain.source->Purge();
    Recount(domain);
    released += SaturatingSub(before, domain.resident.get());
  }
  return released;
}

LargeHeap::Usage LargeHeap::DomainUsage(size_t domain) const {
  const size_t used = domains_[domain].used.get();
  return {std::max(used, domains_[domain].resident.get()), used};
}

bool LargeHeap::Contains(const void* address) const {
  for (const Domain& domain : domains_) {
    const std::lock_guard<std::mutex> guard(domain.mutex);
    for (const Prefix* prefix = domain.blocks; prefix != nullptr;
         prefix = prefix->next) {
      if (InRange(address, prefix, prefix->footprint)) return true;
    }
  }
  return false;
}

}  // namespace talus
