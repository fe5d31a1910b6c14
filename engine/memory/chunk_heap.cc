#include "engine/memory/chunk_heap.h"

#include <algorithm>
#include <limits>
#include <new>

namespace talus {
namespace {

constexpr size_t kCapacityPerArena = size_t{512} << 20;
constexpr size_t kMaxCpuCacheBytes = size_t{1} << 20;
// Only larger blocks get larger chunks.
constexpr size_t kMaxUsualExtent = size_t{4} << 20;
// Of the chunks of a heap that is small, or still nearly empty.
constexpr size_t kSmallExtent = size_t{256} << 10;
constexpr size_t kMaxChunksSearched = 4096;

size_t FloorPowerOfTwo(size_t value) {
  return size_t{1} << FloorLog2(value | 1);
}

size_t SmallestExtentFor(size_t bytes) {
  return std::max(kMinChunkBytes,
                  2 * FloorPowerOfTwo(bytes + Chunk::kOverhead - 1));
}

}  // namespace

ChunkHeap::ChunkHeap(const PageSource* pages, size_t capacity)
    : placement_(pages->placement()),
      cpus_(placement_.cpus()),
      local_(placement_.mode == NumaMode::kLocal && placement_.domains() > 1),
      arenas_(placement_.domains() * kMaxArenasPerDomain),
      pool_(pages),
      local_growth_(static_cast<int64_t>(
          std::min<size_t>(capacity, std::numeric_limits<int64_t>::max()))) {
  AddArenas(1);
  if (arenas_per_domain() == 0) throw std::bad_alloc();
  caches_ =
      static_cast<CpuCache*>(pages->MapTable(cpus_ * sizeof(CpuCache), false));
  SetCapacity(capacity);
}

ChunkHeap::~ChunkHeap() {
  if (caches_ != nullptr) PageSource::Unmap(caches_, cpus_ * sizeof(CpuCache));
}

size_t ChunkHeap::WantedArenas() const {
  const size_t wanted = std::min(cpus_, capacity_.get() / kCapacityPerArena);
  return std::clamp<size_t>(wanted / placement_.domains(), 1,
                            kMaxArenasPerDomain);
}

void ChunkHeap::AddArenas(size_t per_domain) {
  const size_t domains = placement_.domains();
  for (size_t i = arena_count(); i < per_domain * domains; ++i) {
    arenas_[i].reset(new (std::nothrow) Arena(&pool_, i, i % domains));
    if (arenas_[i] == nullptr) return;
    arenas_per_domain_.store((i + 1) / domains, std::memory_order_release);
  }
}

void ChunkHeap::SetCapacity(size_t capacity) {
  const bool shrinks = capacity < capacity_.get();
  capacity_.set(capacity);
  cache_limit_.set(std::min(capacity / 256 / cpus_, kMaxCpuCacheBytes));
  if (shrinks) FlushCaches();
}

size_t ChunkHeap::MaxExtent() const {
  const size_t capacity = capacity_.get();
  size_t extent =
      std::max(capacity / 64, std::min(capacity / 24, kSmallExtent));
  if (pool_.pages().options().huge_pages == HugePages::kHugetlb) {
    extent =
        std::max(extent, std::min(capacity / 16, PageSource::kHugetlbBytes));
  }
  return std::clamp(FloorPowerOfTwo(extent), kMinChunkBytes, kMaxChunkBytes);
}

size_t ChunkHeap::ExtentFor(size_t bytes) const {
  // A chunk wastes half a block at its end, so it should hold dozens.
  size_t extent =
      std::max(std::min(capacity_.get() / 128, kMaxUsualExtent), 64 * bytes);
  if (pool_.pages().options().huge_pages == HugePages::kHugetlb) {
    extent = std::max(extent, PageSource::kHugetlbBytes);
  }
  return std::max(std::min(FloorPowerOfTwo(extent), MaxExtent()),
                  SmallestExtentFor(bytes));
}

Arena* ChunkHeap::OwnerOf(uint32_t chunk) const {
  const uint32_t arena = pool_[chunk].arena.get();
  // Reading the count also orders this thread after the making of a new arena.
  return arena == 0 || arena > arena_count() ? nullptr
                                             : arenas_[arena - 1].get();
}

ChunkBlock ChunkHeap::AllocateFromArenas(size_t cpu, uint32_t size_class,
                                         bool may_grow) {
  const size_t domain = placement_.domain_of_cpu[cpu];
  const bool stay_local =
      local_ && local_growth_.load(std::memory_order_relaxed) >=
                    static_cast<int64_t>(ExtentFor(ClassBytes(size_class)));
  ChunkBlock block = stay_local ? FromHoles(domain, cpu, size_class)
                                : FromAnyHole(domain, cpu, size_class);
  if (!block && may_grow) block = Grow(domain, cpu, size_class, !stay_local);
  return block;
}

ChunkBlock ChunkHeap::FromHoles(size_t domain, size_t cpu,
                                uint32_t size_class) {
  const size_t count = arenas_per_domain();
  for (size_t i = 0; i < count; ++i) {
    Arena& arena = ArenaAt(domain, (cpu + i) % count);
    if (const ChunkBlock block = arena.Allocate(size_class)) return block;
  }
  return {};
}

ChunkBlock ChunkHeap::FromAnyHole(size_t domain, size_t cpu,
                                  uint32_t size_class) {
  for (size_t other : placement_.nearest[domain]) {
    if (const ChunkBlock block = FromHoles(other, cpu, size_class))
      return block;
  }
  return {};
}

ChunkBlock ChunkHeap::Grow(size_t domain, size_t cpu, uint32_t size_class,
                           bool any_hole) {
  const LockGuard guard(growth_mutex_);
  ChunkBlock block = any_hole ? FromAnyHole(domain, cpu, size_class)
                              : FromHoles(domain, cpu, size_class);
  if (block) return block;

  growths_ += 1;
  if (placement_.mode == NumaMode::kInterleave) domain = SmallestDomain();
  const size_t bytes = ClassBytes(size_class);
  size_t extent = ExtentFor(bytes);
  // A heap starts with one arena and small chunks: the first touch of a huge
  // page takes all of it.
  if (TotalUsage().resident >= 2 * std::min(extent, kMaxUsualExtent)) {
    AddArenas(WantedArenas());
  } else if (pool_.pages().options().huge_pages != HugePages::kHugetlb) {
    extent =
        std::min(extent, std::max(kSmallExtent, SmallestExtentFor(2 * bytes)));
  }
  local_growth_.fetch_sub(static_cast<int64_t>(extent),
                          std::memory_order_relaxed);
  block = FromParked(domain, size_class, false);
  if (!block) block = FromNewChunk(domain, cpu, size_class, extent);
  if (!block) block = Scavenge(domain, cpu, size_class);
  if (block) pool_[block.chunk()].growth.set(growths_.get());
  return block;
}

// Reopening makes all of a chunk count as resident. So unless `desperate`, a
// chunk is reopened only if its typical hole fits the request and its extent
// still suits the capacity.
ChunkBlock ChunkHeap::FromParked(size_t domain, uint32_t size_class,
                                 bool desperate) {
  if (std::none_of(arenas_.data(), arenas_.data() + arena_count(),
                   [](const auto& arena) { return arena->has_parked(); })) {
    return {};
  }
  const uint32_t limit = pool_.limit();
  const size_t max_extent = 2 * MaxExtent();
  for (size_t left = desperate ? limit
                               : std::min<size_t>(limit, kMaxChunksSearched);
       left > 0; --left) {
    if (++parked_cursor_ >= limit) parked_cursor_ = 1;
    const uint32_t id = parked_cursor_;
    if (pool_.state(id) != ChunkState::kParked) continue;
    Arena* arena = OwnerOf(id);
    if (arena == nullptr) continue;
    const bool suits = arena->domain() == domain &&
                       pool_[id].typical_hole.get() >= ClassBytes(size_class) &&
                       pool_[id].extent.get() <= max_extent;
    if (!suits && !desperate) continue;
    if (const ChunkBlock block = arena->Reopen(id, size_class)) return block;
  }
  return {};
}

// The kernel puts a page elsewhere when the preferred node is full. A chunk's
// first page shows that, and the next domain is then tried, so that the spill
// stays among the chosen nodes and is counted where it lies.
ChunkBlock ChunkHeap::FromNewChunk(size_t domain, size_t cpu,
                                   uint32_t size_class, size_t extent) {
  const size_t bytes = ClassBytes(size_class);
  const size_t index = cpu % std::min(WantedArenas(), arenas_per_domain());
  if (placement_.domains() > 1) {
    for (size_t other : placement_.nearest[domain]) {
      if (other != domain) {
        if (const ChunkBlock block = FromHoles(other, cpu, size_class))
          return block;
      }
      const uint32_t id = pool_.Acquire(other, extent, bytes);
      if (id == 0) continue;
      const ChunkBlock first = pool_[id].first_block();
      first.MakeUsed(0, 0);
      if (pool_.pages().LiesIn(first.start(), other)) {
        return ArenaAt(other, index).Adopt(id, size_class);
      }
      pool_.Release(id);
      AllowLocalGrowth(0);
    }
  }
  const uint32_t id = pool_.Acquire(domain, extent, bytes);
  return id == 0 ? ChunkBlock() : ArenaAt(domain, index).Adopt(id, size_class);
}

ChunkBlock ChunkHeap::Scavenge(size_t domain, size_t cpu, uint32_t size_class) {
  FlushCaches();
  ChunkBlock block = FromAnyHole(domain, cpu, size_class);
  if (!block) block = FromParked(domain, size_class, true);
  const size_t bytes = ClassBytes(size_class);
  for (size_t extent = SmallestExtentFor(bytes);
       !block && extent <= kMaxChunkBytes; extent *= 2) {
    block = FromNewChunk(domain, cpu, size_class, extent);
  }
  return block;
}

size_t ChunkHeap::SmallestDomain() const {
  size_t smallest = 0;
  for (size_t domain = 1; domain < placement_.domains(); ++domain) {
    if (DomainUsage(domain).resident < DomainUsage(smallest).resident) {
      smallest = domain;
    }
  }
  return smallest;
}

void ChunkHeap::FreeList(ChunkBlock list) {
  while (list) list = OwnerOf(list.chunk())->FreeList(list);
}

void ChunkHeap::FlushCaches() {
  for (size_t cpu = 0; cpu < cpus_; ++cpu) FreeList(caches_[cpu].TakeAll());
}

Arena::Usage ChunkHeap::DomainUsage(size_t domain) const {
  Arena::Usage total;
  for (size_t i = 0; i < arenas_per_domain(); ++i) {
    total += ArenaAt(domain, i).usage();
  }
  return total;
}

Arena::Usage ChunkHeap::TotalUsage() const {
  Arena::Usage total;
  for (size_t i = 0; i < arena_count(); ++i) total += arenas_[i]->usage();
  return total;
}

Arena::Survey ChunkHeap::TakeSurvey(uint32_t size_class) {
  Arena::Survey total;
  for (size_t i = 0; i < arena_count(); ++i) {
    const Arena::Survey survey = arenas_[i]->TakeSurvey(size_class);
    total.usable += survey.usable;
    total.requests += survey.requests;
  }
  for (size_t cpu = 0; cpu < cpus_; ++cpu) {
    total.requests += caches_[cpu].TakeServed();
  }
  return total;
}

size_t ChunkHeap::CachedBytes() const {
  size_t bytes = 0;
  for (size_t cpu = 0; cpu < cpus_; ++cpu) bytes += caches_[cpu].bytes();
  return bytes;
}

}  // namespace talus
