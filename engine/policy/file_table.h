#pragma once

#include <cstddef>
#include <cstdint>

#include "engine/index/entry.h"
#include "engine/memory/page_source.h"
#include "engine/policy/policy_clock.h"
#include "engine/util/relaxed.h"

namespace talus {

// What the blocks of one file have in common. The first half of a 16-byte key
// names its file. In an LSM tree files differ widely in how often their blocks
// are read again, and all of a file's blocks die together.
//
// A file has two slots to choose from. The table learns from a sample of the
// accesses. It has an opinion only on a file that has had several different
// blocks inserted, so keys of another structure are unaffected. Any thread may
// use it without a lock; a race loses a sample.
class FileTable {
 public:
  static constexpr int kAlwaysReused = 4095;

  struct Opinion {
    bool known = false;
    // It was read steadily, and then not at all although other files were.
    bool dead = false;
    // The share of its reads that were of a block seen before.
    int reuse = 0;
  };

  // Throws std::bad_alloc if the system has no memory.
  explicit FileTable(const PageSource* pages);
  FileTable(const FileTable&) = delete;
  FileTable& operator=(const FileTable&) = delete;
  ~FileTable();

  // One thread at a time.
  void Fit(size_t entries);
  size_t resident_bytes() const;

  // 0 if the key names no file.
  static uint64_t FileOf(const Entry& entry) {
    return entry.shape.get().key_size == Entry::kInlineKey
               ? entry.key_words[0].get()
               : 0;
  }

  // Reports a read of the entry; `reused` unless it is the first one known.
  void Note(const Entry& entry, bool reused, Tick now) {
    // Each key takes part in some ticks, so that no hot block is left out.
    const uint64_t draw =
        Mix(entry.key_words[0].get() + entry.key_words[1].get() + now);
    if (TALUS_UNLIKELY((draw >> 48 & sample_mask_.get()) == 0)) {
      Learn(FileOf(entry), reused, now);
    }
  }

  Opinion Of(uint64_t file, Tick now) const {
    const uint64_t hash = Mix(file);
    const size_t index = IndexOf(hash);
    Slot slot = slots_[index].get();
    if (slot.tag != TagOf(hash)) slot = slots_[index ^ 1].get();
    if (slot.tag != TagOf(hash) || slot.first_reads < kConvincing) return {};
    // Silent for six times its usual pause, while others were being reread. A
    // scan silences every file, and kills none.
    const int silence =
        Age(slot.last_read, now) - Age(last_rereading_.get(), now);
    const bool dead = silence >= 6 && IsDead(slot.active_ticks, silence);
    return {true, dead, slot.reuse};
  }

 private:
  static constexpr int kConvincing = 4;

  struct alignas(uint64_t) Slot {
    uint16_t tag;
    Tick last_read;
    uint16_t active_ticks;  // Bit n: read n ticks before last_read.
    uint16_t reuse : 12;
    uint16_t first_reads : 4;  // Saturates.
  };

  // RocksDB's files differ in the high bits, and other callers' in the low.
  static uint64_t Mix(uint64_t word) {
    word = (word ^ word >> 32) * 0x9e3779b97f4a7c15;
    return (word ^ word >> 32) * 0x9e3779b97f4a7c15;
  }
  static uint16_t TagOf(uint64_t hash) {
    return static_cast<uint16_t>(hash >> 48);
  }
  static bool IsDead(uint16_t active_ticks, int silence);

  size_t IndexOf(uint64_t hash) const { return hash >> 32 & slot_mask_.get(); }
  void Learn(uint64_t file, bool reused, Tick now);

  Relaxed<Slot>* const slots_;
  Relaxed<size_t> slot_mask_;
  Relaxed<size_t> sample_mask_;
  // The last tick in which most of a run of samples were rereads.
  Relaxed<Tick> last_rereading_;
  // A bit for each of the latest samples, set for a reread.
  alignas(kCacheLine) Relaxed<uint8_t> latest_samples_;
};

}  // namespace talus
