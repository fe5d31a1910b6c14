#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <optional>

#include "engine/memory/page_source.h"
#include "engine/memory/paged_array.h"
#include "engine/policy/frequency_sketch.h"
#include "engine/policy/ghost_set.h"
#include "engine/policy/policy_clock.h"

namespace talus {

// What is known of keys that are not cached: a frequency sketch, and ghosts of
// the latest to leave. All about one key lies in one cache line.
//
// The table grows and shrinks a line at a time (linear hashing). Any thread may
// read and write it without a lock, also during Fit.
class History {
 public:
  struct Record {
    int frequency = 0;
    std::optional<Ghost> ghost;
  };

  // Throws std::bad_alloc if the system has no memory.
  History(const PageSource* pages, bool huge);

  // Moves the size towards `bytes` by a bounded step; true if there is further
  // to go. One thread at a time. Each 64 bytes hold 60 counters and 8 ghosts.
  bool Fit(size_t bytes);
  size_t resident_bytes() const { return lines_.resident_bytes(); }

  void Prefetch(uint64_t hash) const { PrefetchForWrite(&LineOf(hash)); }

  Record Recall(uint64_t hash, Tick now) const {
    const Line& line = LineOf(hash);
    return {line.sketch.Estimate(SketchBits(hash), now),
            line.ghosts.Find(GhostBits(hash), now)};
  }

  int Frequency(uint64_t hash, Tick now) const {
    return LineOf(hash).sketch.Estimate(SketchBits(hash), now);
  }

  // Makes the key's frequency at least `frequency`, at most kMaxFrequency.
  void Raise(uint64_t hash, int frequency, Tick now) {
    LineOf(hash).sketch.Raise(SketchBits(hash), frequency, now);
  }

  // Records a key that leaves the cache.
  void Remember(uint64_t hash, int frequency, const Ghost& ghost, Tick now) {
    Line& line = LineOf(hash);
    line.sketch.Raise(SketchBits(hash), frequency, now);
    line.ghosts.Add(GhostBits(hash), ghost, now);
  }

 private:
  struct alignas(kCacheLine) Line {
    SketchBlock sketch;
    GhostSet ghosts;
  };

  static uint32_t SketchBits(uint64_t hash) {
    return static_cast<uint32_t>(hash >> 12);
  }
  static uint32_t GhostBits(uint64_t hash) {
    return static_cast<uint32_t>(hash >> 44);
  }

  Line& LineOf(uint64_t hash) const {
    // Acquire: the lines below the size are mapped.
    const uint32_t size = size_.load(std::memory_order_acquire);
    const uint32_t mask = (uint32_t{2} << FloorLog2(size)) - 1;
    // Mixed again, because callers pick shards and samples by the hash's bits.
    const uint32_t index =
        static_cast<uint32_t>((hash * 0x9e3779b97f4a7c15) >> 32) & mask;
    return lines_[index < size ? index : index & (mask >> 1)];
  }

  PagedArray<Line> lines_;
  std::atomic<uint32_t> size_{1};
};

}  // namespace talus
