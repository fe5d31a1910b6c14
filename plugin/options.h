// Options as text. One table in options.cc drives parsing, printing, comparing
// and the error messages. A secondary cache's options are a subset of a
// primary's, so both travel as CacheOptions.

#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "talus/talus.h"

namespace talus {

enum class CacheKind : uint8_t { kPrimary, kSecondary };

inline constexpr std::string_view kUriScheme = "talus://";
inline constexpr std::string_view kInherit = "inherit";

// The parser's limits. Longer text is refused before it is read.
inline constexpr size_t kMaxUriBytes = 4096;
inline constexpr size_t kMaxCacheNameBytes = 128;
inline constexpr int kMaxNumaNodeId = 1023;

// Reads "talus://8G,numa:interleave". On failure, which is InvalidArgument,
// this and SetOption leave `options` untouched. If `inherit` is not null, the
// capacity may be the word "inherit", which sets `*inherit`.
ROCKSDB_NAMESPACE::Status ParseUri(std::string_view uri, CacheKind kind,
                                   CacheOptions* options,
                                   bool* inherit = nullptr);
ROCKSDB_NAMESPACE::Status SetOption(std::string_view name,
                                    std::string_view value, CacheKind kind,
                                    CacheOptions* options);

// Reads a URI, or "id=talus://8G;numa=interleave".
ROCKSDB_NAMESPACE::Status ParseCacheString(const std::string& text,
                                           CacheKind kind,
                                           CacheOptions* options,
                                           bool* inherit = nullptr);

bool IsOption(std::string_view name, CacheKind kind);

// Holds typed options to the rules of parsed ones, and refuses those that
// contradict each other.
ROCKSDB_NAMESPACE::Status CheckOptions(const CacheOptions& options,
                                       CacheKind kind);

struct OptionText {
  std::string_view name;
  std::string value;
};

// Every option of this kind of cache, always in one order.
std::vector<OptionText> ListOptions(const CacheOptions& options,
                                    CacheKind kind);

// The capacity, and the options that differ from their defaults. ParseUri reads
// the result back if the options came from a URI.
std::string FormatUri(const CacheOptions& options, CacheKind kind);

enum class Compare : uint8_t {
  kAll,
  kStated,  // Only those that `wanted` does not leave at their defaults.
};

// The options in which `held` differs from `wanted`, each as
// "policy:lru, not policy:wtinylfu"; empty if there are none.
std::string DescribeDifferences(const CacheOptions& held,
                                const CacheOptions& wanted,
                                Compare compare = Compare::kAll);

// RocksDB 11.8 passes on the braces of block_cache={talus://8G} and name={x},
// which earlier releases take off.
inline std::string_view WithoutBraces(std::string_view text) {
  const bool braced =
      text.size() >= 2 && text.front() == '{' && text.back() == '}';
  return braced ? text.substr(1, text.size() - 2) : text;
}

}  // namespace talus
