// The functions of RocksDB that TALUS_CACHE takes over. plugin/loader defines
// their symbols, by preloading or by the linker's --wrap, and passes each call
// and RocksDB's own function to the hook of the same name.

#pragma once

#include <cstddef>
#include <memory>

#include "rocksdb/cache.h"
#include "rocksdb/utilities/sim_cache.h"
#include "talus/export.h"

// X(name, result, parameters, arguments, symbol). `this`, a reference and a
// shared_ptr by value all travel as a pointer. Every LRUCache and
// HyperClockCache comes from the first two; the others call those for caches of
// their own, which must stay as they are. CMake reads the symbols from here.
// clang-format off
#define TALUS_FACTORIES(X)                                                    \
  X(Lru, Cache, (const ROCKSDB_NAMESPACE::LRUCacheOptions* options),          \
    (options), "_ZNK7rocksdb15LRUCacheOptions15MakeSharedCacheEv")            \
  X(HyperClock, Cache,                                                        \
    (const ROCKSDB_NAMESPACE::HyperClockCacheOptions* options),               \
    (options), "_ZNK7rocksdb22HyperClockCacheOptions15MakeSharedCacheEv")     \
  X(Row, Cache, (const void* options), (options),                             \
    "_ZNK7rocksdb15LRUCacheOptions18MakeSharedRowCacheEv")                    \
  X(Compressed, SecondaryCache, (const void* options), (options),             \
    "_ZNK7rocksdb31CompressedSecondaryCacheOptions24MakeSharedSecondaryCacheEv") \
  X(Tiered, Cache, (const void* options), (options),                          \
    "_ZN7rocksdb14NewTieredCacheERKNS_18TieredCacheOptionsE")                 \
  X(Sim, SimCache, (void* cache, size_t capacity, int shard_bits),            \
    (cache, capacity, shard_bits),                                            \
    "_ZN7rocksdb11NewSimCacheESt10shared_ptrINS_5CacheEEmi")
// clang-format on

// Takes the parentheses off a list.
#define TALUS_SPREAD(...) __VA_ARGS__

namespace talus {

// NOLINTBEGIN(bugprone-macro-parentheses): types and lists take none.
#define TALUS_DECLARE_TYPE(name, Result, parameters, arguments, symbol) \
  using name##Factory = std::shared_ptr<ROCKSDB_NAMESPACE::Result> parameters;
TALUS_FACTORIES(TALUS_DECLARE_TYPE)

struct FactoryHooks {
#define TALUS_DECLARE_HOOK(name, Result, parameters, arguments, symbol)        \
  std::shared_ptr<ROCKSDB_NAMESPACE::Result> (*name)(name##Factory * original, \
                                                     TALUS_SPREAD parameters);
  TALUS_FACTORIES(TALUS_DECLARE_HOOK)
  // NOLINTEND(bugprone-macro-parentheses)

  // Warns on standard error if RocksDB's calls of its own factories do not
  // reach the hooks. RocksDB's static constructors must have run.
  void (*warn_if_bypassed)();
};

// The status of a process that TALUS_CACHE stops, as the loader's is.
inline constexpr int kFailedStart = 127;

}  // namespace talus

// Null if TALUS_CACHE is unset or empty. If it cannot be obeyed, this says why
// on standard error and ends the process.
extern "C" TALUS_EXPORT const talus::FactoryHooks* talus_preload_hooks();
