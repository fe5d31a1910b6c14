// The promoted blocks that are still in the secondary too.
//
// Most promoted blocks fail the primary's admission and leave at once. The copy
// spares them a second compression; a block that stays loses its copy once a
// fixed share of the primary's capacity has been inserted after it.

#pragma once

#include <cstddef>
#include <cstdint>
#include <deque>
#include <new>
#include <optional>
#include <string_view>
#include <vector>

#include "adapters/block_key.h"
#include "engine/util/assert.h"
#include "engine/util/compiler.h"
#include "engine/util/hash.h"
#include "engine/util/mutex.h"
#include "engine/util/spin_lock.h"

namespace talus {

// Thread-safe. Keys are spread over shards, each with a clock of its own that
// counts the bytes which came in under its keys.
class CopyQueue {
 public:
  class alignas(kCacheLine) Shard {
   public:
    // `key` is a file's. False if the system has no memory.
    bool Add(std::string_view key) {
      try {
        const LockGuard guard(lock_);
        copies_.push_back({FileKey(key), now_});
        return true;
      } catch (const std::bad_alloc&) {
        return false;
      }
    }

    // Moves the clock on, and takes the oldest key if its time is over.
    std::optional<FileKey> Advance(size_t bytes, size_t lifetime) {
      const LockGuard guard(lock_);
      now_ += bytes;
      if (copies_.empty() || now_ - copies_.front().since < lifetime) {
        return std::nullopt;
      }
      const FileKey key = copies_.front().key;
      copies_.pop_front();
      return key;
    }

   private:
    struct Copy {
      FileKey key;
      uint64_t since;
    };

    SpinLock lock_;
    uint64_t now_ TALUS_GUARDED_BY(lock_) = 0;
    std::deque<Copy> copies_ TALUS_GUARDED_BY(lock_);
  };

  explicit CopyQueue(size_t shards) : shards_(shards) {
    TALUS_ASSERT(shards > 0);
  }

  size_t shards() const { return shards_.size(); }
  Shard& ShardOf(std::string_view key) {
    return shards_[HashKey(key, 0) % shards_.size()];
  }

 private:
  std::vector<Shard> shards_;
};

}  // namespace talus
