#include "engine/store/context.h"

#include <algorithm>
#include <thread>
#include <utility>

#include "engine/index/bucket.h"

namespace talus::store {
namespace {

constexpr size_t kMaxAutoChunk = size_t{256} << 10;
constexpr size_t kMinChunk = 1024;
// A log's references reach 8 GiB of chunks.
constexpr size_t kMaxShare = size_t{6} << 30;

size_t ThreadsLevelOf(const StoreOptions& options) {
  if (options.unlocked) return 0;
  return FloorLog2(std::clamp<size_t>(
      size_t{4} * std::thread::hardware_concurrency(), 16, 256));
}

}  // namespace

double Context::InitialTableBytes(const StoreOptions& options) {
  return static_cast<double>(options.initial_table_size) / options.load_factor /
         kBucketSlots * sizeof(Bucket);
}

Context::Context(const StoreOptions& store_options, std::unique_ptr<Heap> heap)
    : options(store_options),
      fixed{options.fixed_key_size, options.fixed_value_size},
      hash(options),
      threads_level(ThreadsLevelOf(options)),
      max_chunk(options.chunk_size != 0 ? options.chunk_size : kMaxAutoChunk),
      page_size(PageSource::PageSize()),
      memory(std::make_shared<SharedHeap>()),
      layout(Layout(LevelFor(options.capacity))) {
  memory->heap = std::move(heap);
  if (options.eviction == EvictionPolicy::kWTinyLfu) {
    admission.emplace(&clock, &memory->heap->pages());
  }
  SetCapacity(options.capacity);
}

// A shard for each 4 MiB, which leaves it chunks that hold entries of a few
// kilobytes, up to `threads_level`; but at least one for each 2 GiB, so that
// references can reach all of it.
size_t Context::LevelFor(size_t bytes) const {
  if (options.segments != 0) return 0;
  const size_t for_threads =
      std::min<size_t>(FloorLog2(bytes >> 22 | 1), threads_level);
  const size_t for_references = FloorLog2(SaturatingSub(bytes, 1) >> 30 | 1);
  return std::min(std::max(for_threads, for_references), kMaxLevel);
}

void Context::SetCapacity(size_t bytes) {
  capacity.set(bytes);
  Reshape();
}

void Context::Reshape() {
  const size_t bytes = capacity.get();
  const size_t shards = ShardsAt(layout.load().level());
  const size_t share = std::min(scale() / shards, kMaxShare);
  const size_t wanted = options.chunk_size != 0
                            ? max_chunk
                            : std::clamp(share / 128, kMinChunk, max_chunk);
  const size_t size = size_t{1} << FloorLog2(std::min(wanted, share / 16) | 1);
  addressable.set(std::min(bytes, kMaxShare * shards));
  table_floor.set(InitialTableBytes(options) <= static_cast<double>(bytes)
                      ? options.initial_table_size / shards
                      : 0);
  chunk.set(size);
  // Without eviction, the unused ends of chunks must have a tighter bound.
  max_small.set(size < kMinChunk ? 0 : size / (evicts() ? 8 : 32));
  max_weight.set(std::max<size_t>(share / 8, 1));
  // Without eviction it is fixed, so that what fits does not vary with the
  // heap.
  heap_reserve.set(evicts() ? std::min(heap_reserve.get(), bytes / 16)
                            : addressable.get() / 32);
  clock.SetCapacity(bytes, shards);
}

bool Context::HasRoomToCommit(size_t growth) const {
  const size_t open_chunks =
      max_small.get() == 0 ? 0 : 2 * ShardsAt(layout.load().level());
  const size_t committed = committed_bytes.load(std::memory_order_relaxed);
  // An empty store takes any entry that its capacity can hold.
  return growth == 0 || committed == 0 ||
         growth + open_chunks * chunk.get() + committed + metadata_bytes <=
             limit();
}

void Context::ChargeTables(size_t resident, size_t free_pages,
                           size_t* charged) {
  TALUS_ASSERT(metadata_bytes.load(std::memory_order_relaxed) >= *charged);
  const size_t charge = SaturatingSub(resident, free_pages * page_size);
  if (charge == *charged) return;
  // Unsigned wraparound makes this right for a decrease too.
  metadata_bytes.fetch_add(charge - *charged, std::memory_order_relaxed);
  *charged = charge;
}

}  // namespace talus::store
