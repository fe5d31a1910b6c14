#include "engine/memory/large_heap.h"

#include <algorithm>
#include <limits>
#include <new>
#include <utility>

#include "engine/memory/block.h"
#include "engine/util/assert.h"

namespace talus {

// Ends in a ChunkBlock's header, so that any payload has a tag before it.
struct LargeHeap::Prefix {
  Pages pages() { return {{reinterpret_cast<char*>(this), span}, footprint}; }

  Prefix* next;
  Prefix* previous;
  size_t footprint;
  size_t span;
  size_t domain;
  uint64_t block_header;
};

namespace {

// Keeps sums and rounding from overflowing.
constexpr size_t kMaxLargeBytes = std::numeric_limits<size_t>::max() / 4;

}  // namespace

LargeHeap::LargeHeap(const PageSource* pages)
    : pages_(pages), domains_(pages->placement().domains()) {}

// Each source then unmaps all that it has.
LargeHeap::~LargeHeap() {
  Purge();
  for (Domain& domain : domains_) {
    while (Prefix* prefix = domain.blocks) {
      domain.blocks = prefix->next;
      domain.source->Free(prefix->pages().span);
    }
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

LargeHeap::Pages LargeHeap::TakeSpare(Domain& domain, size_t index) {
  TALUS_ASSERT(index < domain.spare_count);
  Pages* spares = domain.spares.data();
  const Pages pages = spares[index];
  std::move(spares + index + 1, spares + domain.spare_count--, spares + index);
  domain.spare -= pages.resident;
  Unpoison(pages.span.start, pages.resident);
  return pages;
}

LargeHeap::Pages LargeHeap::FindPages(Domain& domain, size_t index,
                                      size_t bytes) {
  size_t best = domain.spare_count;
  size_t least = bytes;
  for (size_t i = 0; i < domain.spare_count; ++i) {
    const Pages& spare = domain.spares[i];
    const size_t distance =
        std::max(spare.resident, bytes) - std::min(spare.resident, bytes);
    if (spare.span.bytes >= bytes && spare.span.bytes / 2 <= bytes &&
        distance <= least) {
      best = i;
      least = distance;
    }
  }
  if (best != domain.spare_count) return TakeSpare(domain, best);

  // mlockall would make megabytes of jemalloc's sparse tables resident.
  if (!domain.source && !pages_->locked()) {
    domain.source = NewJemallocSource(pages_, index);
  }
  if (!domain.source) domain.source = NewMappedSource(pages_, index);
  if (!domain.source) return {};
  const Span span = domain.source->Allocate(bytes);
  // A source reuses addresses before it maps more.
  if (span.start != nullptr) domain.kept -= std::min(domain.kept.get(), bytes);
  return {span, 0};
}

void LargeHeap::AllowHugePages(Domain& domain, Span range) {
  const size_t huge = PageSource::HugePageSize();
  const auto address = reinterpret_cast<uintptr_t>(range.start);
  const size_t head = RoundUp(address, huge) - address;
  range = {range.start + head, SaturatingSub(range.bytes, head) / huge * huge};
  if (range.bytes == 0 || pages_->options().huge_pages == HugePages::kOff) {
    return;
  }
  const Span oldest = std::exchange(
      domain.huge_ranges[domain.next_huge_range++ % domain.huge_ranges.size()],
      range);
  if (oldest.bytes != 0) pages_->SetHuge(oldest.start, oldest.bytes, false);
  pages_->SetHuge(range.start, range.bytes, true);
}

void LargeHeap::DenyHugePages(Domain& domain, Span span) {
  if (span.bytes < PageSource::HugePageSize()) return;
  for (Span& range : domain.huge_ranges) {
    if (InRange(range.start, span.start, span.bytes)) {
      pages_->SetHuge(range.start, range.bytes, false);
      range = {};
    }
  }
}

void* LargeHeap::AllocateIn(size_t index, size_t bytes) {
  Domain& domain = domains_[index];
  size_t footprint = RoundUp(sizeof(Prefix) + bytes, PageSource::PageSize());
  LockGuard guard(domain.mutex);
  const Pages pages = FindPages(domain, index, footprint);
  guard.Unlock();
  char* start = pages.span.start;
  if (start == nullptr) return nullptr;
  TALUS_ASSERT(pages.span.bytes >= footprint);

  // A small surplus is not worth a system call.
  const size_t surplus = SaturatingSub(pages.resident, footprint);
  if (surplus <= footprint / 64 ||
      !pages_->Release(start + footprint, surplus)) {
    footprint += surplus;
  }
  // The write comes before any split of the mapping, whose parts could
  // otherwise never merge again.
  auto* prefix = new (start)
      Prefix{nullptr, nullptr, footprint, pages.span.bytes, index, 0};
  void* block = prefix + 1;
  ChunkBlock::Of(block).MakeUsed(MakeOutsideTag(footprint, kLargeClass), 0);

  guard.Lock();
  const size_t touched = std::max(pages.resident, PageSource::PageSize());
  AllowHugePages(domain, {start + touched, SaturatingSub(footprint, touched)});
  prefix->next = std::exchange(domain.blocks, prefix);
  if (prefix->next != nullptr) prefix->next->previous = prefix;
  domain.used += footprint;
  return block;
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
  if (void* block = AllocateIn(domain, bytes)) return block;
  Purge();
  return AllocateIn(domain, bytes);
}

void LargeHeap::GiveBack(Domain& domain, Pages pages) {
  const bool released = pages_->Release(pages.span.start, pages.resident);
  const LockGuard guard(domain.mutex);
  if (!released) domain.kept += pages.resident;
  domain.source->Free(pages.span);
}

void LargeHeap::TrimSpares(Domain& domain, size_t limit) {
  while (domain.spare.get() > limit) {
    LockGuard guard(domain.mutex);
    if (domain.spare.get() <= (domain.spare_count == 1 ? 2 : 1) * limit) return;
    const Pages oldest = TakeSpare(domain, 0);
    guard.Unlock();
    GiveBack(domain, oldest);
  }
}

void LargeHeap::Free(void* block) {
  Prefix* prefix = PrefixOf(block);
  Domain& domain = domains_[prefix->domain];
  const size_t limit = spare_limit_.get();
  Pages unwanted = prefix->pages();
  {
    const LockGuard guard(domain.mutex);
    TALUS_ASSERT((prefix->previous != nullptr ? prefix->previous->next
                                              : domain.blocks) == prefix);
    if (prefix->next != nullptr) prefix->next->previous = prefix->previous;
    (prefix->previous != nullptr ? prefix->previous->next : domain.blocks) =
        prefix->next;
    const Pages pages = unwanted;
    domain.used -= pages.resident;
    DenyHugePages(domain, pages.span);
    if (pages.resident / 2 <= limit) {
      unwanted = domain.spare_count == domain.spares.size()
                     ? TakeSpare(domain, 0)
                     : Pages();
      Poison(pages.span.start, pages.resident);
      domain.spares[domain.spare_count++] = pages;
      domain.spare += pages.resident;
    }
  }
  if (unwanted.resident != 0) GiveBack(domain, unwanted);
  TrimSpares(domain, limit);
}

void LargeHeap::SetSpareLimit(size_t bytes) {
  spare_limit_.set(bytes / domains_.size());
  for (Domain& domain : domains_) TrimSpares(domain, spare_limit_.get());
}

void LargeHeap::Purge() {
  for (Domain& domain : domains_) TrimSpares(domain, 0);
}

LargeHeap::Usage LargeHeap::DomainUsage(size_t domain) const {
  const Domain& own = domains_[domain];
  const size_t used = own.used.get();
  return {used + own.spare.get() + own.kept.get(), used};
}

bool LargeHeap::Contains(const void* address) const {
  for (const Domain& domain : domains_) {
    const LockGuard guard(domain.mutex);
    for (const Prefix* prefix = domain.blocks; prefix != nullptr;
         prefix = prefix->next) {
      if (InRange(address, prefix, prefix->footprint)) return true;
    }
  }
  return false;
}

}  // namespace talus
