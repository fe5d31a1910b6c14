#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>

#include "engine/memory/page_source.h"
#include "engine/policy/line_table.h"
#include "engine/policy/parameters.h"
#include "engine/policy/policy_clock.h"
#include "engine/util/relaxed.h"

namespace talus {

// What the blocks of one file have in common. In an LSM tree files differ
// widely in how often their blocks are read again, and all of a file's blocks
// die together.
//
// A file has two slots to choose from. The table learns from a sample of the
// accesses. It has an opinion only on a file that has had several different
// blocks inserted, so keys that only seem to name files are unaffected. Any
// thread may use it without a lock; a race loses a sample.
class FileTable {
 public:
  struct Opinion {
    bool known = false;
    // It was read steadily, and then not at all although other files were.
    bool dead = false;
    // The share of its reads that were of a block seen before.
    float reuse = 0;
    // The ticks since its first read, up to about 16 turnovers.
    int age = 0;
  };

  // Throws std::bad_alloc if the system has no memory.
  explicit FileTable(const PageSource* pages) : lines_(pages) {}

  // Takes a bounded step towards the size that suits a cache of `entries`; true
  // if there is further to go. One thread at a time.
  bool Fit(size_t entries);
  size_t resident_bytes() const { return lines_.resident_bytes(); }

  // Whether the table wants to hear of a read of the key with this hash. Each
  // key takes part in some ticks, so that no hot block is left out.
  bool Samples(uint64_t hash, Tick now) const {
    return (((hash >> 12) + now) & sample_mask_.get()) == 0;
  }
  // Reports such a read; `reused` unless it is the first one known. A `file` of
  // 0 is none.
  void Learn(uint64_t file, bool reused, Tick now);

  Opinion Of(uint64_t file, Tick now) const {
    const uint64_t hash = Mix(file);
    const Relaxed<Slot>* pair = PairOf(hash);
    Slot slot = pair[0].get();
    if (slot.tag != TagOf(hash)) slot = pair[1].get();
    if (slot.tag != TagOf(hash) || slot.first_reads < kConvincingReads)
      return {};
    const int idle = Age(slot.last_read, now);
    // Only time in which others were being reread counts: during a scan no file
    // is reread, but that does not mean that any was deleted.
    const int silence = idle - Age(last_rereading_.get(), now);
    return {true, silence >= kDeadFilePauses && IsDead(slot, silence),
            static_cast<float>(slot.reuse) / kAlwaysReused,
            std::min<int>(slot.age * kAgeUnit + idle, kMaxAge * kAgeUnit)};
  }

 private:
  // These follow from the widths of Slot's fields.
  static constexpr int kActivityTicks = 12;
  static constexpr int kAlwaysReused = 1023;
  static constexpr int kMaxAge = 511;
  static constexpr int kAgeUnit = 4;

  struct Slot {
    uint64_t last_read : 16;
    uint64_t tag : 14;
    uint64_t active_ticks : 12;  // Bit n: read n ticks before last_read.
    uint64_t reuse : 10;
    uint64_t age : 9;          // At last_read, in kAgeUnit ticks.
    uint64_t first_reads : 3;  // Up to kConvincingReads.
  };
  struct alignas(kCacheLine) Line {
    std::array<Relaxed<Slot>, kCacheLine / sizeof(Slot)> slots;
  };

  // Names of files may differ in their high bits alone, or in their low.
  static uint64_t Mix(uint64_t word) {
    word = (word ^ word >> 32) * 0x9e3779b97f4a7c15;
    return word ^ word >> 32;
  }
  static uint64_t TagOf(uint64_t hash) { return hash >> 50; }
  // Whether `silence` ticks without a read are so many more than the file's
  // usual pause that it has probably been deleted.
  static bool IsDead(Slot slot, int silence);

  // The first of the two adjacent slots that a file may use.
  Relaxed<Slot>* PairOf(uint64_t hash) const {
    return &lines_[hash].slots[hash >> 47 & 6];
  }

  LineTable<Line> lines_;
  Relaxed<size_t> sample_mask_;
  // The last tick in which most of a run of samples were rereads.
  Relaxed<Tick> last_rereading_;
  // A bit for each of the latest samples, set for a reread.
  alignas(kCacheLine) Relaxed<uint8_t> latest_samples_;
};

}  // namespace talus
