#include "engine/memory/heap.h"

#include <algorithm>

namespace talus {
namespace {

// Blocks above this are outside chunks: a quarter of the largest chunk, past
// which a chunk holds too few blocks to pack well. A small heap draws the line
// lower, so that no chunk is a large share of it.
constexpr size_t kMaxChunkedBytes = kMaxChunkBytes / 4;
constexpr size_t kMaxChunkedBytesOfSmallHeap = size_t{128} << 10;

// Balance is called this often while one capacity's worth is inserted.
constexpr uint32_t kBalancesPerTurnover = 512;

size_t SpareLimitFor(size_t capacity) {
  return std::clamp(capacity / 32, std::min(capacity / 4, size_t{4} << 20),
                    size_t{256} << 20);
}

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
    const Block block = chunks_.Allocate(
        CeilClass(std::max(bytes + Block::kHeaderBytes, kMinBlockBytes)));
    if (TALUS_LIKELY(block)) {
#ifdef TALUS_ASAN
      Unpoison(block.payload(), block.size() - Block::kHeaderBytes);
#endif
      return block.payload();
    }
  }
  return AllocateOutsideChunks(bytes);
}

TALUS_NOINLINE void* Heap::AllocateOutsideChunks(size_t bytes) {
  void* block = bytes > max_chunked_bytes_.get()
                    ? large_.Allocate(bytes, chunks_.CurrentDomain())
                    : nullptr;
  return block != nullptr ? block : large_.AllocateFromMalloc(bytes);
}

void Heap::Free(void* block) {
  if (block == nullptr) return;
  const Block header = Block::Of(block);
  if (TALUS_UNLIKELY(TagClass(header.tag()) == kLargeClass)) {
    large_.Free(block);
    return;
  }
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
  max_chunked_bytes_.set(
      std::clamp(capacity / 32, kMaxChunkedBytesOfSmallHeap, kMaxChunkedBytes));
  chunks_.SetCapacity(capacity);
  large_.SetSpareLimit(SpareLimitFor(capacity));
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

  size_t spare = 0;
  for (size_t domain = 0; domain < pages_.placement().domains(); ++domain) {
    const LargeHeap::Usage large = large_.DomainUsage(domain);
    spare += large.resident - large.used;
  }
  const Arena::Usage chunks = chunks_.TotalUsage();
  const size_t holes =
      chunks.resident - chunks.used - chunks.parked + chunks_.CachedBytes();
  // Reservations can leave the blocks much less than the capacity.
  const size_t scale = std::min(chunks.resident, capacity_.get());
  // Past this the cause is blocks that the owner cannot free, and no drain
  // helps.
  const size_t parked = std::min(chunks.parked, scale / 4);
  // While every request finds a hole, there is no call for more room.
  if (const uint64_t growths = chunks_.growths(); growths != growths_) {
    growths_ = growths;
    holes_at_growth_ = holes;
  }
  const size_t stranded =
      std::min({SaturatingSub(holes, survey.usable), holes_at_growth_,
                std::max(SaturatingSub(scale / 7, parked), scale / 10)});
  const size_t extent = chunks_.ExtentFor(typical);
  // Usable space comes and goes by about this much.
  const size_t swing = std::max(extent / 2, 24 * typical);
  const size_t headroom = std::min(swing, scale / 256);

  Advice advice;
  advice.reserve = stranded + parked + spare + headroom;
  const size_t free = holes + parked + spare;
  const size_t allowed = room > 0 ? static_cast<size_t>(room) : 0;
  // The heap grows a chunk at a time, which must not set off a drain.
  const size_t slack =
      std::min(std::min(swing, scale / 32) + extent, capacity_.get() / 12);
  if (free > allowed + slack) advice.excess = free - allowed;
  chunks_.AllowLocalGrowth(static_cast<int64_t>(SaturatingSub(allowed, free)));
  return advice;
}

size_t Heap::BeginDrain(size_t bytes) {
  return chunks_.BeginDrain(SaturatingSub(bytes, large_.Purge()));
}

void Heap::EndDrain() { chunks_.EndDrain(); }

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
  stats.resident_bytes += chunks_.pool().kept_bytes();
  stats.live_bytes =
      SaturatingSub(chunked_bytes, chunks_.CachedBytes()) + stats.large_bytes;
  stats.stranded_bytes = stats.resident_bytes - stats.live_bytes;
  stats.uses_jemalloc = JemallocIsLoaded();
  return stats;
}

std::vector<std::string> Heap::Problems() const { return pages_.Problems(); }

}  // namespace talus
