#include "engine/store/context.h"

#include <algorithm>
#include <thread>
#include <utility>

namespace talus::store {
namespace {

constexpr size_t kMaxAutoChunk = size_t{256} << 10;
constexpr size_t kMinChunk = 1024;
// A log's references reach 8 GiB of chunks.
constexpr size_t kMaxShare = size_t{6} << 30;

// Enough to keep threads apart, and few enough to leave each segment chunks
// that hold entries of a few kilobytes.
size_t SegmentsFor(const StoreOptions& options) {
  if (options.segments != 0) return options.segments;
  const size_t for_threads =
      options.unlocked
          ? 1
          : std::clamp<size_t>(size_t{4} * std::thread::hardware_concurrency(),
                               16, 256);
  return std::max(std::clamp<size_t>(options.capacity >> 22, 1, for_threads),
                  std::min<size_t>(options.capacity >> 31, 1024));
}

}  // namespace

Context::Context(const StoreOptions& store_options, std::unique_ptr<Heap> heap)
    : options(store_options),
      fixed{options.fixed_key_size, options.fixed_value_size},
      hash(options),
      segments(SegmentsFor(options)),
      max_chunk(options.chunk_size != 0 ? options.chunk_size : kMaxAutoChunk),
      page_size(PageSource::PageSize()),
      huge_tables(options.memory.huge_pages != HugePages::kOff &&
                  options.capacity / segments >= size_t{1} << 30),
      arena(std::make_shared<Arena>()) {
  arena->heap = std::move(heap);
  if (options.eviction == EvictionPolicy::kWTinyLfu) {
    history.emplace(&arena->heap->pages(), huge_tables);
  }
  SetCapacity(options.capacity);
}

void Context::SetCapacity(size_t bytes) {
  const size_t share = std::min(bytes / segments, kMaxShare);
  const size_t wanted = options.chunk_size != 0
                            ? max_chunk
                            : std::clamp(share / 128, kMinChunk, max_chunk);
  const size_t size = size_t{1} << FloorLog2(std::min(wanted, share / 16) | 1);
  capacity.set(bytes);
  addressable.set(std::min(bytes, kMaxShare * segments));
  chunk.set(size);
  // Without eviction, the unused ends of chunks must have a tighter bound.
  max_small.set(size < kMinChunk ? 0 : size / (evicts() ? 8 : 32));
  max_weight.set(std::max<size_t>(share / 8, 1));
  // Without eviction it is fixed, so that what fits does not vary with the
  // heap.
  heap_reserve.set(evicts() ? std::min(heap_reserve.get(), bytes / 16)
                            : addressable.get() / 32);
  clock.SetCapacity(bytes, segments);
}

void Context::ChargeTables(size_t resident, size_t free_pages,
                           size_t* charged) {
  const size_t charge = SaturatingSub(resident, free_pages * page_size);
  if (charge == *charged) return;
  // A fall wraps round to the right sum.
  metadata_bytes.fetch_add(charge - *charged, std::memory_order_relaxed);
  *charged = charge;
}

}  // namespace talus::store
