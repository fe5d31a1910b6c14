// The settings, results and statistics of talus::Store.

#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "talus/engine_options.h"

namespace talus {

enum class StoreCode : uint8_t {
  kOk,
  kNotFound,
  kExists,    // PutIfAbsent found a value.
  kMismatch,  // The value was not the expected one.
  kTooLarge,
  kFull,  // No room, and nothing may be evicted.
  kNoMemory,
  kInvalidArgument,
  kTemporaryFailure,  // Of a loader; the next call tries again.
  kPermanentFailure,  // Of a loader; the store remembers it.
  kTimedOut,
  kCallbackThrew,  // A compute function or a serialiser.
  kBadSnapshot,
  kIoError,
};

class StoreStatus {
 public:
  StoreStatus() = default;
  explicit StoreStatus(StoreCode code, std::string message = {})
      : code_(code), message_(std::move(message)) {}

  bool ok() const { return code_ == StoreCode::kOk; }
  StoreCode code() const { return code_; }
  // The cause, where the code alone does not give it.
  const std::string& message() const { return message_; }

 private:
  StoreCode code_ = StoreCode::kOk;
  std::string message_;
};

// The views are valid until the listener returns.
struct StoreEvent {
  enum class Kind : uint8_t { kCreate, kReplace, kRemove, kEvict, kExpire };
  Kind kind = Kind::kCreate;
  std::string_view key;
  // The value that came (kCreate, kReplace) or went (the others).
  std::string_view value;
  std::string_view old_value;  // kReplace only.
};

enum class StoreHash : uint8_t { kXxh3, kCrc32c };

struct StoreOptions {
  // Bytes for entries, index and policy together.
  size_t capacity = size_t{64} << 20;
  EvictionPolicy eviction = EvictionPolicy::kWTinyLfu;
  // Shares of the capacity. When free space falls below the first, entries are
  // evicted until it reaches the second.
  double cleanup_start_free = 0;
  double cleanup_stop_free = 0;

  // Independently locked parts, 1 to 1024. 0 follows the capacity.
  size_t segments = 0;
  // 1 KiB to 64 MiB, rounded down to a power of two; 0 chooses from the
  // capacity. An entry of over an eighth of a chunk is allocated singly.
  size_t chunk_size = 0;
  // The table has room for this many entries, whenever the capacity holds it.
  size_t initial_table_size = 0;
  // The share of table slots in use, 0.1 to 1, above which the table grows.
  double load_factor = 0.625;
  // Of key and value together. 0 leaves only the limit of the capacity.
  size_t max_entry_size = 0;
  // Both or neither. Entries then have no length fields.
  size_t fixed_key_size = 0;
  size_t fixed_value_size = 0;

  StoreHash hash = StoreHash::kXxh3;
  // Replaces `hash`. It runs under locks, so it must not call the store.
  uint64_t (*custom_hash)(std::string_view key) noexcept = nullptr;
  // Takes no locks. Only one thread at a time may use the store.
  bool unlocked = false;

  // 0: entries do not expire unless they are put with a TTL.
  std::chrono::milliseconds default_ttl{0};
  // The time since an epoch. By default the system clock's.
  std::function<std::chrono::milliseconds()> clock;
  // Called after each change, on the thread that made it, with no lock held.
  std::function<void(const StoreEvent&)> listener;

  MemoryOptions memory;
};

struct PutOptions {
  // Replaces the default TTL. 0: the entry does not expire.
  std::optional<std::chrono::milliseconds> ttl;
  // Store::Admits has said yes, so the entry skips the admission window.
  bool admitted = false;
};

// What a loader returns, and what GetOrLoad returns in turn.
struct LoadResult {
  StoreStatus status;
  std::string value;
  // From a loader: replaces the default TTL, also for a permanent failure.
  std::optional<std::chrono::milliseconds> ttl;
};

enum class SnapshotCompression : uint8_t { kNone, kLz4, kZstd };

struct SaveOptions {
  size_t hottest = SIZE_MAX;  // How many entries, at most.
  bool keys_only = false;
  SnapshotCompression compression = SnapshotCompression::kNone;
};

// Segments are read one after another, while the store works.
struct StoreStats {
  struct Segment {
    size_t entries = 0;
    size_t bytes = 0;  // Of its chunks and large entries.
  };

  uint64_t hits = 0;
  uint64_t misses = 0;
  uint64_t creates = 0;
  uint64_t replaces = 0;
  uint64_t removes = 0;
  uint64_t evictions = 0;
  uint64_t expirations = 0;
  // Keys that won or lost the contest for the main space.
  uint64_t admissions = 0;
  uint64_t rejections = 0;
  // Puts that were too large, or found no room or no memory.
  uint64_t put_failures = 0;
  uint64_t loads = 0;
  uint64_t load_failures = 0;
  // Events for which the listener threw, or no memory was left.
  uint64_t listener_failures = 0;
  // Copied forward while chunks were reclaimed.
  uint64_t moved_bytes = 0;

  size_t capacity = 0;
  size_t entries = 0;
  // What counts against the capacity; its parts follow.
  size_t usage = 0;
  size_t entry_bytes = 0;     // Keys, values and their headers.
  size_t metadata_bytes = 0;  // Index and policy.
  size_t pinned_bytes = 0;    // Reclaimed, but still held by handles.
  // All that the store has from the system.
  size_t resident_bytes = 0;

  std::vector<Segment> segments;
  // Element i counts the entries that a lookup finds in its i+1-th bucket.
  std::vector<uint64_t> probe_lengths;
  // What the system refused, a sentence each.
  std::vector<std::string> problems;
};

}  // namespace talus
