#include "engine/memory/heap.h"

#include <algorithm>
#include <utility>

namespace talus {
namespace {

// Balance is called this often while one capacity's worth is inserted.
constexpr uint32_t kBalancesPerTurnover = 512;
// Tidying drains at most one byte for this many that are inserted.
constexpr size_t kInsertedPerTidied = 8;

// Larger blocks get pages of their own. That wastes half a page on each, while
// a chunk wastes half a block, and is itself a small share of the heap. Up to
// sixteen pages half a page is a large share of the block, so a small heap
// raises the threshold towards that size.
size_t MaxChunkedBytes(size_t capacity) {
  const size_t page = PageSource::PageSize();
  const size_t least = std::clamp(capacity / 512, 8 * page, 16 * page);
  return std::min(std::max(capacity / 1024, least), kMaxChunkBytes / 32);
}

// The most free space, stranded or in parked chunks, that the owner is asked to
// leave room for.
size_t MaxWaste(size_t scale) { return scale / 8; }

}  // namespace

std::unique_ptr<Heap> Heap::Create(const MemoryOptions& options,
                                   size_t capacity, std::string* error) {
  std::unique_ptr<Heap> heap(new Heap(options, capacity));
  std::string cause = heap->pages_.placement().error;
  if (cause.empty() && !heap->chunks_.ok()) {
    cause =
        "mmap refuses the few megabytes of address space for the heap's tables";
  }
  if (cause.empty()) return heap;
  if (error != nullptr) *error = cause;
  return nullptr;
}

Heap::Heap(const MemoryOptions& options, size_t capacity)
    : pages_(options), chunks_(&pages_, capacity), large_(&pages_) {
  SetCapacity(capacity);
}

Heap::~Heap() = default;

void* Heap::Allocate(size_t bytes) {
  if (TALUS_LIKELY(bytes <= max_chunked_bytes_.get())) {
    const ChunkBlock block = chunks_.Allocate(
        CeilClass(std::max(bytes + ChunkBlock::kHeaderBytes, kMinBlockBytes)),
        /*may_grow=*/!malloc_.HasRoomFor(bytes));
    if (TALUS_LIKELY(block)) {
#ifdef TALUS_ASAN
      Unpoison(block.payload(), block.size() - ChunkBlock::kHeaderBytes);
#endif
      return block.payload();
    }
  }
  return AllocateOutsideChunks(bytes);
}

TALUS_NOINLINE void* Heap::AllocateOutsideChunks(size_t bytes) {
  void* block = malloc_.HasRoomFor(bytes) ? malloc_.Allocate(bytes) : nullptr;
  if (block != nullptr) return block;
  if (bytes > max_chunked_bytes_.get()) {
    block = large_.Allocate(bytes, chunks_.CurrentDomain());
  }
  return block != nullptr ? block : malloc_.Allocate(bytes);
}

void Heap::Free(void* block) {
  if (block == nullptr) return;
  if (MallocHeap::Made(block)) return malloc_.Free(block);
  const ChunkBlock header = ChunkBlock::Of(block);
  if (TALUS_UNLIKELY(!IsInChunk(header.tag()))) return large_.Free(block);
#ifdef TALUS_ASAN
  // A second Free of the block is reported here, as a use after poisoning.
  *static_cast<volatile char*>(block) = 0;
  Poison(header.start(), header.size());
#endif
  chunks_.Free(header);
}

bool Heap::Contains(const void* address) const {
  return chunks_.pool().Contains(address) || large_.Contains(address);
}

void Heap::SetCapacity(size_t capacity) {
  capacity_.set(capacity);
  max_chunked_bytes_.set(MaxChunkedBytes(capacity));
  chunks_.SetCapacity(capacity);
  large_.SetSpareLimit(capacity / 64);
}

// Free space is usable if it lies in holes that fit a typical request, and
// stranded if not. Asking the owner to leave room for what is stranded, and a
// little more, makes evictions open usable holes as fast as they are taken, so
// the heap settles at one size. Only stranding past a limit, or a loss of room,
// is met by giving chunks back.
Heap::Advice Heap::Balance(int64_t room) {
  if (large_allocations_ != large_.allocations()) {
    large_allocations_ = large_.allocations();
    calls_without_large_ = 0;
  } else if (++calls_without_large_ == kBalancesPerTurnover) {
    large_.Purge();
  }

  const Arena::Survey survey =
      chunks_.TakeSurvey(FloorClass(typical_request_.bytes()));
  typical_request_.EndPeriod(survey.requests);
  const size_t typical = typical_request_.bytes();

  const Arena::Usage chunks = chunks_.TotalUsage();
  const size_t holes =
      chunks.resident - chunks.used - chunks.parked + chunks_.CachedBytes();
  const size_t scale = Scale(chunks);
  // Past this the cause is blocks that the owner cannot free, and no drain
  // helps.
  const size_t parked = std::min(chunks.parked, scale / 4);
  // While every request finds a hole, there is little call for more room. The
  // margin lets the reserve keep ahead of stranding that creeps up.
  if (const uint64_t growths = chunks_.growths(); growths != growths_) {
    growths_ = growths;
    holes_at_growth_ = holes;
  }
  const size_t stranded =
      std::min({SaturatingSub(holes, survey.usable), 2 * holes_at_growth_,
                std::max(SaturatingSub(MaxWaste(scale), parked), scale / 24)});
  stranded_ = stranded;
  const size_t extent = chunks_.ExtentFor(typical);
  // Usable space comes and goes by about this much.
  const size_t swing = std::max(extent / 2, 24 * typical);
  const size_t headroom = std::min(swing, scale / 256);

  Advice advice;
  advice.reserve = stranded + parked + headroom;
  const size_t free = holes + parked;
  const size_t allowed = room > 0 ? static_cast<size_t>(room) : 0;
  // The heap grows a chunk at a time, which must not set off a drain.
  const size_t capacity = capacity_.get();
  const size_t slack =
      std::min(extent + std::min(swing, capacity / 64), capacity / 12);
  const size_t tidied = std::max(scale / 64, extent);
  advised_tidying_ = Tidying::kNone;
  if (free > allowed + slack) {
    advice.excess = free - allowed;
    untidy_growths_ = growths_;
  } else if (++calls_since_drain_ * (capacity / kBalancesPerTurnover) >=
                 kInsertedPerTidied * tidied &&
             free + slack >= allowed) {
    advised_tidying_ = ChooseTidying(scale, parked, stranded);
    if (advised_tidying_ != Tidying::kNone) advice.excess = tidied;
    if (advised_tidying_ != Tidying::kStranded) untidy_growths_ = growths_;
  }
  chunks_.AllowLocalGrowth(static_cast<int64_t>(SaturatingSub(allowed, free)));
  return advice;
}

// Evicting a block costs one miss, while waste costs misses for as long as it
// lasts. So a full heap slowly clears away the waste that would not come back:
// that of parked chunks, and the gaps that other sizes have left among blocks
// that are now alike.
Heap::Tidying Heap::ChooseTidying(size_t scale, size_t parked,
                                  size_t stranded) const {
  if (parked > scale / 64) return Tidying::kParked;
  const size_t typical = typical_request_.bytes();
  // Fresh chunks would strand their ends, and in time up to twice the spread of
  // the sizes.
  const double inevitable =
      static_cast<double>(typical) /
          static_cast<double>(chunks_.ExtentFor(typical)) +
      2 * typical_request_.Spread();
  return static_cast<double>(SaturatingSub(stranded, chunks_.CachedBytes())) >
                 (inevitable + 0.005) * static_cast<double>(scale)
             ? Tidying::kStranded
             : Tidying::kNone;
}

size_t Heap::Scale(const Arena::Usage& usage) const {
  return std::min(usage.resident, capacity_.get());
}

size_t Heap::ParkingLimit(const Arena::Usage& usage) const {
  return Scale(usage) / 10;
}

size_t Heap::ParkingRoom() const {
  // A hugetlb chunk goes back whole or not at all.
  if (drain_is_tidying_ || pages_.options().huge_pages == HugePages::kHugetlb) {
    return 0;
  }
  const Arena::Usage usage = chunks_.TotalUsage();
  // Where the cause of the drain is waste, it must not make more.
  const size_t most = SaturatingSub(MaxWaste(Scale(usage)), stranded_);
  return SaturatingSub(std::min(ParkingLimit(usage), most), usage.parked);
}

void Heap::StartDrain(size_t bytes) {
  const Tidying tidying = std::exchange(advised_tidying_, Tidying::kNone);
  drain_is_tidying_ = tidying != Tidying::kNone;
  calls_since_drain_ = 0;
  if (!drain_is_tidying_) large_.Purge();
  if (tidying == Tidying::kParked) return drain_.Start({0, bytes});
  if (tidying == Tidying::kStranded) {
    return drain_.Start({bytes, 0, untidy_growths_});
  }
  // A heap that has shrunk can be left with more parked space than suits it.
  const Arena::Usage usage = chunks_.TotalUsage();
  const size_t limit = ParkingLimit(usage);
  drain_.Start(
      {bytes, usage.parked > limit + limit / 4 ? usage.parked - limit : 0});
}

HeapStats Heap::Stats() const {
  HeapStats stats;
  const Placement& placement = pages_.placement();
  size_t chunked_bytes = 0;
  for (size_t domain = 0; domain < placement.domains(); ++domain) {
    const Arena::Usage chunks = chunks_.DomainUsage(domain);
    const LargeHeap::Usage large = large_.DomainUsage(domain);
    const size_t resident = chunks.resident + large.resident;
    stats.resident_bytes += resident;
    chunked_bytes += chunks.used;
    stats.large_bytes += large.used;
    if (placement.node_of_domain[domain] != Placement::kAnyNode) {
      stats.nodes.push_back({placement.node_of_domain[domain], resident});
    }
  }
  const size_t in_malloc = malloc_.used();
  stats.resident_bytes += chunks_.pool().kept_bytes() + in_malloc;
  stats.large_bytes += in_malloc;
  stats.live_bytes =
      SaturatingSub(chunked_bytes, chunks_.CachedBytes()) + stats.large_bytes;
  stats.stranded_bytes = stats.resident_bytes - stats.live_bytes;
  stats.uses_jemalloc = JemallocIsLoaded() && !pages_.locked();
  return stats;
}

std::vector<std::string> Heap::Problems() const { return pages_.Problems(); }

}  // namespace talus
