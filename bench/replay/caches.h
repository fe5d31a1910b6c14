// The caches that talus_replay compares, and the replay itself.

#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "bench/replay/trace.h"
#include "rocksdb/cache.h"

namespace talus::replay {

// `options` are as in a URI. Unless the entries are RocksDB's `blocks`, the
// capacity counts their sizes alone. Throws std::invalid_argument if the
// options are wrong.
std::shared_ptr<ROCKSDB_NAMESPACE::Cache> MakeTalus(size_t capacity,
                                                    const std::string& options,
                                                    bool blocks);

struct Contender {
  std::string name;
  std::function<std::shared_ptr<ROCKSDB_NAMESPACE::Cache>(size_t capacity)>
      make;
};

// Talus with its defaults and with each of `talus_options`, then RocksDB's
// caches.
std::vector<Contender> Contenders(const std::vector<std::string>& talus_options,
                                  const Trace& trace);

// Looks up each request, inserts on a miss, and counts the hits.
uint64_t ReplayHits(const Trace& trace, ROCKSDB_NAMESPACE::Cache* cache);

}  // namespace talus::replay
