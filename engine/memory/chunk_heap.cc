#include "engine/memory/chunk_heap.h"

#include <algorithm>
#include <array>
#include <limits>

namespace talus {
namespace {

constexpr size_t kMaxArenasPerDomain = 8;
constexpr size_t kCapacityPerArena = size_t{512} << 20;
constexpr size_t kMaxCpuCacheBytes = size_t{1} << 20;
constexpr size_t kDensities = 64;
// Drains leave alone, for this many turns, a chunk that one failed to shrink.
constexpr uint32_t kDrainsToSkip = 16;

size_t FloorPowerOfTwo(size_t value) {
  return size_t{1} << FloorLog2(value | 1);
}

size_t SmallestExtentFor(size_t bytes) {
  return std::max(kMinChunkBytes,
                  2 * FloorPowerOfTwo(bytes + Chunk::kOverhead - 1));
}

size_t ArenasPerDomain(const Placement& placement, size_t capacity) {
  const size_t wanted =
      std::min(placement.cpus(), capacity / kCapacityPerArena);
  return std::clamp<size_t>(wanted / placement.domains(), 1,
                            kMaxArenasPerDomain);
}

}  // namespace

ChunkHeap::ChunkHeap(const PageSource* pages, size_t capacity)
    : placement_(pages->placement()),
      cpus_(placement_.cpus()),
      local_(placement_.mode == NumaMode::kLocal && placement_.domains() > 1),
      arenas_per_domain_(ArenasPerDomain(placement_, capacity)),
      pool_(pages),
      local_growth_(static_cast<int64_t>(
          std::min<size_t>(capacity, std::numeric_limits<int64_t>::max()))) {
  for (uint32_t i = 0; i < placement_.domains() * arenas_per_domain_; ++i) {
    arenas_.push_back(
        std::make_unique<Arena>(&pool_, i, i / arenas_per_domain_));
  }
  caches_ =
      static_cast<CpuCache*>(pages->MapTable(cpus_ * sizeof(CpuCache), false));
  SetCapacity(capacity);
}

ChunkHeap::~ChunkHeap() {
  if (caches_ != nullptr) PageSource::Unmap(caches_, cpus_ * sizeof(CpuCache));
}

void ChunkHeap::SetCapacity(size_t capacity) {
  const bool shrinks = capacity < capacity_.get();
  capacity_.set(capacity);
  cache_limit_.set(std::min(capacity / 256 / cpus_, kMaxCpuCacheBytes));
  if (shrinks) FlushCaches();
}

size_t ChunkHeap::ExtentFor(size_t bytes) const {
  const size_t capacity = capacity_.get();
  size_t extent = FloorPowerOfTwo(capacity / 128);
  // Each chunk wastes half a block at its end, and the heap half a chunk. The
  // sum is least at the geometric mean of the block and the capacity.
  size_t roomy =
      size_t{1} << (FloorLog2(bytes | 1) + FloorLog2(capacity | 1)) / 2;
  if (pool_.pages().options().huge_pages == HugePages::kHugetlb) {
    roomy = std::max(roomy, PageSource::kHugetlbBytes);
  }
  extent = std::max(extent, std::min(roomy, FloorPowerOfTwo(capacity / 16)));
  return std::clamp(extent, SmallestExtentFor(bytes), kMaxChunkBytes);
}

Arena* ChunkHeap::OwnerOf(uint32_t chunk) const {
  const uint32_t arena = pool_[chunk].arena.get();
  return arena == 0 ? nullptr : arenas_[arena - 1].get();
}

Block ChunkHeap::AllocateFromArenas(size_t cpu, uint32_t size_class) {
  const size_t domain = placement_.domain_of_cpu[cpu];
  const bool stay_local =
      local_ && local_growth_.load(std::memory_order_relaxed) >=
                    static_cast<int64_t>(ExtentFor(ClassBytes(size_class)));
  Block block = stay_local ? FromHoles(domain, cpu, size_class)
                           : FromAnyHole(domain, cpu, size_class);
  if (!block) block = Grow(domain, cpu, size_class, !stay_local);
  return block;
}

Block ChunkHeap::FromHoles(size_t domain, size_t cpu, uint32_t size_class) {
  for (size_t i = 0; i < arenas_per_domain_; ++i) {
    if (const Block block = ArenaAt(domain, cpu + i).Allocate(size_class)) {
      return block;
    }
  }
  return {};
}

Block ChunkHeap::FromAnyHole(size_t domain, size_t cpu, uint32_t size_class) {
  for (size_t other : placement_.nearest[domain]) {
    if (const Block block = FromHoles(other, cpu, size_class)) return block;
  }
  return {};
}

Block ChunkHeap::Grow(size_t domain, size_t cpu, uint32_t size_class,
                      bool any_hole) {
  const std::lock_guard<std::mutex> guard(growth_mutex_);
  Block block = any_hole ? FromAnyHole(domain, cpu, size_class)
                         : FromHoles(domain, cpu, size_class);
  if (block) return block;

  growths_ += 1;
  if (placement_.mode == NumaMode::kInterleave) domain = SmallestDomain();
  const size_t extent = ExtentFor(ClassBytes(size_class));
  local_growth_.fetch_sub(static_cast<int64_t>(extent),
                          std::memory_order_relaxed);
  block = FromParked(domain, size_class, false);
  if (!block) block = FromNewChunk(domain, cpu, size_class, extent);
  if (!block) block = Scavenge(domain, cpu, size_class);
  return block;
}

// Reopening makes all of a chunk count as resident, so short of memory it is
// done only if the request could use the bulk of its holes.
Block ChunkHeap::FromParked(size_t domain, uint32_t size_class,
                            bool desperate) {
  if (std::none_of(arenas_.begin(), arenas_.end(),
                   [](const auto& arena) { return arena->has_parked(); })) {
    return {};
  }
  for (uint32_t id = 1; id < pool_.limit(); ++id) {
    if (pool_.state(id) != ChunkState::kParked) continue;
    Arena* arena = OwnerOf(id);
    if (arena == nullptr) continue;
    const bool suits = arena->domain() == domain &&
                       pool_[id].typical_hole.get() >= ClassBytes(size_class);
    if (!suits && !desperate) continue;
    if (const Block block = arena->Reopen(id, size_class)) return block;
  }
  return {};
}

// The kernel puts a page elsewhere when the preferred node is full. A chunk's
// first page shows that, and the next domain is then tried, so that the spill
// stays among the chosen nodes and is counted where it lies.
Block ChunkHeap::FromNewChunk(size_t domain, size_t cpu, uint32_t size_class,
                              size_t extent) {
  if (placement_.domains() > 1) {
    for (size_t other : placement_.nearest[domain]) {
      if (other != domain) {
        if (const Block block = FromHoles(other, cpu, size_class)) return block;
      }
      const uint32_t id = pool_.Acquire(other, extent);
      if (id == 0) continue;
      const Block first = pool_[id].first_block();
      first.MakeUsed(0, 0);
      if (pool_.pages().LiesIn(first.start(), other)) {
        return ArenaAt(other, cpu).Adopt(id, size_class);
      }
      pool_.Release(id);
      AllowLocalGrowth(0);
    }
  }
  const uint32_t id = pool_.Acquire(domain, extent);
  return id == 0 ? Block() : ArenaAt(domain, cpu).Adopt(id, size_class);
}

// The system refuses a chunk of the usual size.
Block ChunkHeap::Scavenge(size_t domain, size_t cpu, uint32_t size_class) {
  FlushCaches();
  Block block = FromAnyHole(domain, cpu, size_class);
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

void ChunkHeap::FreeList(Block list) {
  while (list) list = OwnerOf(list.chunk())->FreeList(list);
}

void ChunkHeap::FlushCaches() {
  for (size_t cpu = 0; cpu < cpus_; ++cpu) FreeList(caches_[cpu].TakeAll());
}

size_t ChunkHeap::DensityOf(uint32_t id) const {
  if (pool_.state(id) != ChunkState::kOpen) return kDensities;
  const Chunk& chunk = pool_[id];
  const size_t used = chunk.used.get();
  const size_t extent = chunk.extent.get();
  if (used == 0) return 0;
  if (used >= extent || chunk.drain_after.get() >= drains_) return kDensities;
  return 1 + used * (kDensities - 1) / extent;
}

size_t ChunkHeap::ParkingLimit(const Arena::Usage& usage) const {
  return std::min(usage.resident, capacity_.get()) / 16;
}

size_t ChunkHeap::ParkingRoom() const {
  // A hugetlb chunk goes back whole or not at all.
  if (pool_.pages().options().huge_pages == HugePages::kHugetlb) return 0;
  const Arena::Usage usage = TotalUsage();
  return SaturatingSub(ParkingLimit(usage), usage.parked);
}

// A heap that has shrunk can be left with more parked space than suits it.
size_t ChunkHeap::ClearParked() {
  const Arena::Usage usage = TotalUsage();
  const size_t limit = ParkingLimit(usage);
  if (usage.parked <= limit + limit / 4) return 0;
  size_t cleared = 0;
  for (uint32_t id = 1; id < pool_.limit() && cleared < usage.parked - limit;
       ++id) {
    Arena* arena =
        pool_.state(id) == ChunkState::kParked ? OwnerOf(id) : nullptr;
    if (arena != nullptr && pool_[id].drain_after.get() < drains_)
      cleared += arena->Clear(id);
  }
  return cleared;
}

size_t ChunkHeap::BeginDrain(size_t bytes) {
  FlushCaches();
  ++drains_;
  size_t closed = ClearParked();
  bytes = SaturatingSub(bytes, closed);

  // A histogram stands in for sorting, which would have to allocate. It becomes
  // the bytes to take at each density.
  std::array<size_t, kDensities + 1> quota{};
  const uint32_t limit = pool_.limit();
  for (uint32_t id = 1; id < limit; ++id) {
    quota[DensityOf(id)] += pool_[id].extent.get();
  }
  quota[kDensities] = 0;
  for (size_t& share : quota) {
    share = std::min(share, bytes);
    bytes -= share;
  }

  for (uint32_t id = 1; id < limit; ++id) {
    size_t& share = quota[DensityOf(id)];
    Arena* arena = OwnerOf(id);
    if (share == 0 || arena == nullptr) continue;
    const size_t extent = pool_[id].extent.get();
    const Arena::Closed result = arena->Close(id);
    if (result != Arena::Closed::kNo) share = SaturatingSub(share, extent);
    if (result == Arena::Closed::kDraining) closed += extent;
  }
  return closed;
}

void ChunkHeap::EndDrain() {
  // A block that was freed as its chunk closed may have reached a cache.
  FlushCaches();
  for (uint32_t id = 1; id < pool_.limit(); ++id) {
    Arena* arena = IsDraining(id) ? OwnerOf(id) : nullptr;
    if (arena != nullptr && !arena->Park(id)) {
      pool_[id].drain_after.set(drains_ + kDrainsToSkip);
    }
  }
}

Arena::Usage ChunkHeap::UsageOf(size_t first_arena, size_t arenas) const {
  Arena::Usage total;
  for (size_t i = 0; i < arenas; ++i) {
    const Arena::Usage usage = arenas_[first_arena + i]->usage();
    total.resident += usage.resident;
    total.used += usage.used;
    total.parked += usage.parked;
  }
  return total;
}

Arena::Survey ChunkHeap::TakeSurvey(uint32_t size_class) {
  Arena::Survey total;
  for (const auto& arena : arenas_) {
    const Arena::Survey survey = arena->TakeSurvey(size_class);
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
