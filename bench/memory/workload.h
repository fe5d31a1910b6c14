#pragma once

#include <rocksdb/advanced_cache.h>

#include <cstddef>
#include <cstdint>
#include <random>
#include <vector>

namespace talus::memory_bench {

// Block sizes, uniform between the two.
struct Mix {
  const char* name;
  size_t smallest;
  size_t largest;
};

// Threads that read blocks through a cache as RocksDB does: Lookup, and on a
// miss allocate, fill, Insert and Release. Every hundredth new block stays hot
// for good: it is read about eight times while one capacity is inserted.
class Workload {
 public:
  Workload(ROCKSDB_NAMESPACE::Cache* cache, size_t threads);

  // Inserts `bytes` of new blocks. Returns the hit ratio of the hot reads.
  double Run(const Mix& mix, size_t bytes);

  // The bytes of the blocks that are cached, without rounding or metadata.
  size_t Payload() const;

 private:
  struct Key {
    uint32_t number;
    uint32_t bytes;
  };
  struct alignas(64) Reader {
    uint64_t id = 0;
    std::minstd_rand random;
    uint32_t blocks = 0;
    std::vector<Key> hot;
    size_t next_hot = 0;
    double hot_reads_due = 0;
    uint64_t hot_reads = 0;
    uint64_t hot_hits = 0;
  };

  void RunReader(Reader* reader, const Mix& mix, size_t bytes) const;
  bool Read(const Reader& reader, Key key) const;

  ROCKSDB_NAMESPACE::Cache* const cache_;
  std::vector<Reader> readers_;
};

}  // namespace talus::memory_bench
