#pragma once

#include <gtest/gtest.h>

#include <cstddef>
#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>

#include "talus/store.h"

namespace talus::store_testing {

#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
inline constexpr size_t kSlowdown = 8;
#else
inline constexpr size_t kSlowdown = 1;
#endif

inline constexpr size_t kKiB = 1024;
inline constexpr size_t kMiB = kKiB * kKiB;

inline StoreOptions Sized(size_t capacity,
                          EvictionPolicy eviction = EvictionPolicy::kWTinyLfu) {
  StoreOptions options;
  options.capacity = capacity;
  options.eviction = eviction;
  return options;
}

inline std::unique_ptr<Store> Open(const StoreOptions& options) {
  std::string error;
  std::unique_ptr<Store> store = Store::Create(options, &error);
  if (store == nullptr) throw std::invalid_argument(error);
  return store;
}

inline std::string KeyOf(uint64_t number) {
  return "key" + std::to_string(number);
}

// Bytes that differ for each number.
inline std::string ValueOf(uint64_t number, size_t size) {
  std::string value = std::to_string(number) + ";";
  while (value.size() < size) value += value;
  value.resize(size);
  return value;
}

inline std::optional<std::string> Peeked(Store* store, std::string_view key) {
  const StoreHandle entry = store->Peek(key);
  return entry ? std::optional<std::string>(entry.value()) : std::nullopt;
}

// Puts the keys from `first` up to `end`.
inline void Fill(Store* store, uint64_t first, uint64_t end, size_t size) {
  for (uint64_t i = first; i < end; ++i) {
    ASSERT_TRUE(store->Put(KeyOf(i), ValueOf(i, size)).ok()) << i;
  }
}

inline size_t CountPresent(Store* store, uint64_t first, uint64_t end) {
  size_t count = 0;
  for (uint64_t i = first; i < end; ++i) {
    count += store->Contains(KeyOf(i)) ? 1 : 0;
  }
  return count;
}

inline std::map<std::string, std::string> ContentsOf(Store* store) {
  std::map<std::string, std::string> contents;
  store->ForEach([&](std::string_view key, std::string_view value) {
    EXPECT_TRUE(contents.emplace(key, value).second) << key << " came twice";
    return true;
  });
  return contents;
}

inline testing::AssertionResult Fails(const StoreStatus& status, StoreCode code,
                                      std::string_view words) {
  if (status.code() == code &&
      status.message().find(words) != std::string::npos) {
    return testing::AssertionSuccess();
  }
  return testing::AssertionFailure()
         << "code " << static_cast<int>(status.code()) << ": "
         << status.message();
}

// Clears the store and checks that it holds nothing more.
inline void ExpectNoLeak(Store* store) {
  store->Clear();
  const StoreStats stats = store->Stats();
  EXPECT_EQ(stats.entries, 0U);
  EXPECT_EQ(stats.entry_bytes, 0U);
  EXPECT_EQ(stats.usage, stats.metadata_bytes);
}

// Tests with this parameter run with values of both layouts.
class BothLayouts : public testing::TestWithParam<size_t> {
 protected:
  static size_t size() { return GetParam(); }
  // Has room for about `entries` entries.
  static StoreOptions Holding(
      size_t entries, EvictionPolicy eviction = EvictionPolicy::kWTinyLfu) {
    StoreOptions options = Sized(entries * (size() + 40), eviction);
    options.chunk_size = 8 * kKiB;
    options.segments = 2;
    return options;
  }
};
inline constexpr size_t kChunked = 200;
inline constexpr size_t kSingle = 2000;

}  // namespace talus::store_testing
