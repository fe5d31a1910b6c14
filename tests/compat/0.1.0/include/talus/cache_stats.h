#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

namespace talus {

// A block cache's figures. They are read while it works, so they can disagree
// with each other by the operations in flight.
struct BlockCacheStats {
  struct Counters {
    uint64_t hits = 0;
    uint64_t misses = 0;
    uint64_t inserts = 0;
    uint64_t evictions = 0;
    // Entries that left the window for the main space, or lost the contest.
    uint64_t admissions = 0;
    uint64_t rejections = 0;
  };
  struct Node {
    int id = 0;
    size_t resident_bytes = 0;
  };
  // The hit ratio, from 0 to 1, at `scale` times the capacity.
  struct Estimate {
    double scale = 0;
    size_t capacity = 0;
    double hit_ratio = 0;
  };

  // By kind of entry; under RocksDB, by CacheEntryRole.
  std::array<Counters, 16> kinds{};

  size_t capacity = 0;
  size_t entries = 0;
  size_t usage = 0;
  size_t pinned_usage = 0;
  size_t window_bytes = 0;

  // All that the cache has from the system: blocks, free space and metadata.
  size_t resident_bytes = 0;
  // Entries, index, sketch and ghosts.
  size_t metadata_bytes = 0;
  // Free space between blocks.
  size_t stranded_bytes = 0;
  // Blocks that were allocated and never inserted; beyond the capacity.
  size_t uncached_bytes = 0;
  // Whether large blocks come from jemalloc arenas.
  bool uses_jemalloc = false;
  // Block memory on each NUMA node.
  std::vector<Node> nodes;

  // For recent lookups, at 1/4, 1/2, 1, 2 and 4 times the capacity. Empty
  // without the `estimate` option, and before the first lookup.
  std::vector<Estimate> estimates;

  // What the system refused, a sentence each.
  std::vector<std::string> problems;
};

}  // namespace talus
