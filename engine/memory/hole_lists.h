#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "engine/memory/block.h"
#include "engine/util/assert.h"

namespace talus {

// Holes by size class, under two levels of bitmaps that find the best fit in
// constant time, as in TLSF (Masmano, Ripoll, Crespo and Real, 2004).
class HoleLists {
 public:
  void Insert(ChunkBlock hole) {
    TALUS_ASSERT(hole.is_hole() && hole.size() >= kMinBlockBytes);
    const uint32_t size_class = FloorClass(hole.size());
    List& list = lists_[size_class];
    hole.set_next(list.head);
    hole.set_previous(ChunkBlock());
    if (list.head) list.head.set_previous(hole);
    list.head = hole;
    list.bytes += hole.size();
    words_[size_class / 64] |= Bit(size_class);
    summary_ |= Bit(size_class / 64);
  }

  void Remove(ChunkBlock hole) {
    const uint32_t size_class = FloorClass(hole.size());
    List& list = lists_[size_class];
    TALUS_ASSERT(hole.is_hole() && list.bytes >= hole.size());
    list.bytes -= hole.size();
    const ChunkBlock next = hole.next();
    const ChunkBlock previous = hole.previous();
    if (next) next.set_previous(previous);
    if (previous) {
      previous.set_next(next);
      return;
    }
    TALUS_ASSERT(list.head.start() == hole.start());
    list.head = next;
    if (next) return;
    words_[size_class / 64] &= ~Bit(size_class);
    if (words_[size_class / 64] == 0) summary_ &= ~Bit(size_class / 64);
  }

  // A hole of the lowest class from `size_class` up that has one, or null.
  ChunkBlock Find(uint32_t size_class) const {
    const uint32_t found = NextClass(size_class);
    return found == kSizeClasses ? ChunkBlock() : lists_[found].head;
  }

  // The bytes in holes of `size_class` and above.
  size_t BytesFrom(uint32_t size_class) const {
    size_t bytes = 0;
    for (uint32_t c = NextClass(size_class); c != kSizeClasses;
         c = NextClass(c + 1)) {
      bytes += lists_[c].bytes;
    }
    return bytes;
  }

 private:
  struct List {
    ChunkBlock head;
    size_t bytes = 0;
  };

  static uint64_t Bit(uint32_t index) { return uint64_t{1} << (index % 64); }

  // The lowest class from `from` up that has a hole, or kSizeClasses.
  uint32_t NextClass(uint32_t from) const {
    uint32_t word = from / 64;
    uint64_t bits = words_[word] & ~(Bit(from) - 1);
    if (bits == 0) {
      const uint64_t above = summary_ & ~(Bit(word + 1) - 1);
      if (above == 0) return kSizeClasses;
      word = __builtin_ctzll(above);
      bits = words_[word];
    }
    return word * 64 + __builtin_ctzll(bits);
  }

  uint64_t summary_ = 0;
  std::array<uint64_t, kSizeClasses / 64 + 1> words_{};
  std::array<List, kSizeClasses> lists_{};
};

}  // namespace talus
