// What the tests that drive a rocksdb::Cache share. Free of GoogleTest, so that
// the stress programs can use it.

#pragma once

#include <rocksdb/advanced_cache.h>
#include <rocksdb/convenience.h>

#include <cstdint>
#include <cstring>
#include <memory>
#include <stdexcept>
#include <string>

namespace talus::test {

namespace rdb = ROCKSDB_NAMESPACE;
using Cache = rdb::Cache;
using Handle = Cache::Handle;

inline constexpr size_t kKiB = 1024;
inline constexpr size_t kMiB = 1024 * kKiB;

#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
inline constexpr bool kSanitized = true;
#else
inline constexpr bool kSanitized = false;
#endif

// Makes a cache as RocksDB does from an option's value, except that an unknown
// URI is an error.
inline std::shared_ptr<Cache> CacheFromString(const std::string& value) {
  rdb::ConfigOptions config;
  config.ignore_unsupported_options = false;
  std::shared_ptr<Cache> cache;
  const rdb::Status status = Cache::CreateFromString(config, value, &cache);
  if (!status.ok() || cache == nullptr) {
    throw std::runtime_error(value + ": " + status.ToString());
  }
  return cache;
}

// The finaliser of SplitMix64, a bijection.
constexpr uint64_t Mix(uint64_t word) {
  word = (word ^ word >> 30) * 0xbf58476d1ce4e5b9;
  word = (word ^ word >> 27) * 0x94d049bb133111eb;
  return word ^ word >> 31;
}

// Unlike <random>'s distributions, gives the same numbers for a seed with every
// standard library.
class Random {
 public:
  explicit Random(uint64_t seed) : state_(Mix(seed)) {}

  uint64_t Next() { return Mix(state_ += 0x9e3779b97f4a7c15); }
  uint64_t Below(uint64_t bound) { return Next() % bound; }
  uint64_t Between(uint64_t low, uint64_t high) {
    return low + Below(high - low + 1);
  }
  bool OneIn(uint64_t odds) { return Below(odds) == 0; }
  // Each power of two below `bound` is about as likely as the next.
  uint64_t Skewed(uint64_t bound) {
    const uint64_t shift = Below(64 - __builtin_clzll(bound));
    return Below(bound >> shift);
  }

 private:
  uint64_t state_;
};

inline std::string KeyOfWords(uint64_t first, uint64_t second) {
  std::string key(16, '\0');
  std::memcpy(key.data(), &first, 8);
  std::memcpy(key.data() + 8, &second, 8);
  return key;
}

// Shaped like the key of an SST block: a file, then an offset in it.
inline std::string BlockKey(uint64_t block) {
  return KeyOfWords(Mix(block / 256 + 1), 0x5a5a5a5a5a5a ^ block % 256 * 1024);
}

// The key of a reservation or placeholder.
inline std::string UniqueKey(Cache* cache) {
  return KeyOfWords(0, cache->NewId() + 1);
}

}  // namespace talus::test
