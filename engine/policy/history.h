#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>

#include "engine/memory/page_source.h"
#include "engine/policy/frequency_sketch.h"
#include "engine/policy/ghost_set.h"
#include "engine/policy/line_table.h"
#include "engine/policy/policy_clock.h"

namespace talus {

// What is known of keys that are not cached: a frequency sketch, and ghosts of
// the latest to leave. All about one key lies in one cache line.
//
// Any thread may read and write it without a lock, also during Fit.
class History {
 public:
  struct Record {
    int frequency = 0;
    std::optional<Ghost> ghost;
  };

  // Throws std::bad_alloc if the system has no memory.
  explicit History(const PageSource* pages) : lines_(pages) {}

  // Moves the size towards `bytes` by a bounded step; true if there is further
  // to go. One thread at a time. Each 64 bytes hold 60 counters and 8 ghosts.
  bool Fit(size_t bytes) { return lines_.Fit(bytes); }
  size_t resident_bytes() const { return lines_.resident_bytes(); }

  void Prefetch(uint64_t hash) const { PrefetchForWrite(&lines_[hash]); }

  Record Recall(uint64_t hash, Tick now) const {
    const Line& line = lines_[hash];
    return {line.sketch.Estimate(SketchBits(hash), now),
            line.ghosts.Find(GhostBits(hash), now)};
  }

  int Frequency(uint64_t hash, Tick now) const {
    return lines_[hash].sketch.Estimate(SketchBits(hash), now);
  }

  // Makes the key's frequency at least `frequency`, at most kMaxFrequency.
  void Raise(uint64_t hash, int frequency, Tick now) {
    lines_[hash].sketch.Raise(SketchBits(hash), frequency, now);
  }

  // Records a key that leaves the cache.
  void Remember(uint64_t hash, int frequency, const Ghost& ghost, Tick now) {
    Line& line = lines_[hash];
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

  LineTable<Line> lines_;
};

}  // namespace talus
