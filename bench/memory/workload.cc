#include "bench/memory/workload.h"

#include <malloc.h>
#include <pthread.h>
#include <rocksdb/memory_allocator.h>

#include <algorithm>
#include <array>
#include <cstdio>
#include <cstdlib>
#include <thread>

namespace talus::memory_bench {
namespace {

using ROCKSDB_NAMESPACE::Cache;
using ROCKSDB_NAMESPACE::MemoryAllocator;
using ROCKSDB_NAMESPACE::Slice;

constexpr uint32_t kHotEvery = 100;
constexpr double kHotReadsPerTurnover = 8;

void DeleteBlock(void* block, MemoryAllocator* allocator) {
  if (allocator != nullptr) {
    allocator->Deallocate(block);
  } else {
    std::free(block);
  }
}

const Cache::CacheItemHelper* BlockHelper() {
  static const Cache::CacheItemHelper helper(
      ROCKSDB_NAMESPACE::CacheEntryRole::kDataBlock, DeleteBlock);
  return &helper;
}

// A block begins with its size.
size_t& SizeOf(void* block) { return *static_cast<size_t*>(block); }

void Require(bool condition, const char* failure) {
  if (condition) return;
  std::fprintf(stderr, "talus_memory_bench: %s\n", failure);
  std::_Exit(1);
}

}  // namespace

Workload::Workload(Cache* cache, size_t threads)
    : cache_(cache), readers_(threads) {
  for (size_t i = 0; i < threads; ++i) {
    readers_[i].id = i + 1;
    readers_[i].random.seed(i + 1);
  }
}

bool Workload::Read(const Reader& reader, Key key) const {
  const std::array<uint64_t, 2> words = {reader.id, key.number};
  const Slice name(reinterpret_cast<const char*>(words.data()), sizeof(words));
  Cache::Handle* handle = cache_->Lookup(name, BlockHelper());
  if (handle != nullptr) {
    Require(SizeOf(cache_->Value(handle)) == key.bytes, "a block is damaged");
    cache_->Release(handle);
    return true;
  }

  MemoryAllocator* allocator = cache_->memory_allocator();
  auto* block =
      static_cast<char*>(allocator != nullptr ? allocator->Allocate(key.bytes)
                                              : std::malloc(key.bytes));
  Require(block != nullptr, "out of memory");
  // One write to each page makes it as resident as a read from disk would.
  for (size_t at = 0; at < key.bytes; at += 4096) block[at] = 1;
  block[key.bytes - 1] = 1;
  SizeOf(block) = key.bytes;
  const size_t charge = allocator != nullptr
                            ? allocator->UsableSize(block, key.bytes)
                            : malloc_usable_size(block);
  if (cache_->Insert(name, block, BlockHelper(), charge, &handle).ok()) {
    cache_->Release(handle);
  } else {
    DeleteBlock(block, allocator);
  }
  return false;
}

void Workload::RunReader(Reader* reader, const Mix& mix, size_t bytes) const {
  // The reader's own share of a turnover sets the pace of its hot reads.
  const double reads_per_byte = kHotReadsPerTurnover *
                                static_cast<double>(readers_.size()) /
                                static_cast<double>(cache_->GetCapacity() + 1);
  std::uniform_int_distribution<uint32_t> sizes(mix.smallest, mix.largest);
  for (size_t inserted = 0; inserted < bytes;) {
    const Key key = {++reader->blocks, sizes(reader->random)};
    Read(*reader, key);
    inserted += key.bytes;
    if (key.number % kHotEvery == 0) reader->hot.push_back(key);
    reader->hot_reads_due +=
        reads_per_byte * key.bytes * static_cast<double>(reader->hot.size());
    while (reader->hot_reads_due >= 1) {
      reader->hot_reads_due -= 1;
      reader->next_hot = (reader->next_hot + 1) % reader->hot.size();
      reader->hot_hits += Read(*reader, reader->hot[reader->next_hot]) ? 1 : 0;
      ++reader->hot_reads;
    }
  }
}

// The threads go in rounds. Left alone on few processors, one would do all its
// reads before another began, and no block would stay hot.
double Workload::Run(const Mix& mix, size_t bytes) {
  const size_t rounds =
      std::max<size_t>(1, bytes / std::max(cache_->GetCapacity() / 8,
                                           4 * mix.largest * readers_.size()));
  pthread_barrier_t barrier;
  pthread_barrier_init(&barrier, nullptr, readers_.size());
  std::vector<std::thread> threads;
  threads.reserve(readers_.size());
  for (Reader& reader : readers_) {
    reader.hot_reads = reader.hot_hits = 0;
    threads.emplace_back([&, reader = &reader] {
      for (size_t round = 0; round < rounds; ++round) {
        RunReader(reader, mix, bytes / rounds / readers_.size());
        pthread_barrier_wait(&barrier);
      }
    });
  }
  for (std::thread& thread : threads) thread.join();
  pthread_barrier_destroy(&barrier);

  double reads = 0;
  double hits = 0;
  for (const Reader& reader : readers_) {
    reads += static_cast<double>(reader.hot_reads);
    hits += static_cast<double>(reader.hot_hits);
  }
  return hits / std::max(reads, 1.0);
}

size_t Workload::Payload() const {
  size_t payload = 0;
  cache_->ApplyToAllEntries(
      [&](const Slice& /*key*/, void* object, size_t /*charge*/,
          const Cache::CacheItemHelper* helper) {
        if (helper == BlockHelper()) payload += SizeOf(object);
      },
      {});
  return payload;
}

}  // namespace talus::memory_bench
