#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>

#include "engine/memory/size_class.h"

#if defined(__has_feature)
#if __has_feature(address_sanitizer)
#define TALUS_ASAN 1
#endif
#endif
#if defined(__SANITIZE_ADDRESS__) && !defined(TALUS_ASAN)
#define TALUS_ASAN 1
#endif

#ifdef TALUS_ASAN
#include <sanitizer/asan_interface.h>
#define TALUS_READS_POISON __attribute__((no_sanitize("address")))
#else
#define TALUS_READS_POISON
#endif

namespace talus {

// Under AddressSanitizer every byte of a chunk is poisoned, except the payloads
// of live blocks.
inline void Poison([[maybe_unused]] const void* address,
                   [[maybe_unused]] size_t bytes) {
#ifdef TALUS_ASAN
  __asan_poison_memory_region(address, bytes);
#endif
}

inline void Unpoison([[maybe_unused]] const void* address,
                     [[maybe_unused]] size_t bytes) {
#ifdef TALUS_ASAN
  __asan_unpoison_memory_region(address, bytes);
#endif
}

inline bool InRange(const void* address, const void* start, size_t bytes) {
  return reinterpret_cast<uintptr_t>(address) -
             reinterpret_cast<uintptr_t>(start) <
         bytes;
}

// A tag has a chunk number in its high bits and a size class in its low bits. A
// block outside chunks has the class kLargeClass or kMallocClass, and in place
// of the number its size, in the units of that class.
inline constexpr int kTagClassBits = 10;
inline constexpr uint32_t kLargeClass = (1U << kTagClassBits) - 1;
inline constexpr uint32_t kMallocClass = kLargeClass - 1;
inline constexpr uint32_t kMaxChunks = 1U << (32 - kTagClassBits);
static_assert(kSizeClasses <= kMallocClass);

constexpr uint32_t MakeTag(uint32_t chunk, uint32_t size_class) {
  return chunk << kTagClassBits | size_class;
}
constexpr uint32_t TagChunk(uint32_t tag) { return tag >> kTagClassBits; }
constexpr uint32_t TagClass(uint32_t tag) { return tag & kLargeClass; }
constexpr bool IsInChunk(uint32_t tag) { return TagClass(tag) < kMallocClass; }

constexpr size_t TagUnit(uint32_t outside_class) {
  return outside_class == kLargeClass ? 4096 : kBlockAlignment;
}
constexpr uint32_t MakeOutsideTag(size_t bytes, uint32_t outside_class) {
  const size_t unit = TagUnit(outside_class);
  const size_t units =
      std::min<size_t>((bytes + unit - 1) / unit, kMaxChunks - 1);
  return MakeTag(static_cast<uint32_t>(units), outside_class);
}

// A view of one block in a chunk, which begins 8 bytes before its payload:
//
//   in use:  | tag | size, flags | payload                          |
//   a hole:  | tag | size, flags | next | previous | ...     | size |
//
// A hole's trailing size lets the block after it find it and merge with it.
// The arena's lock guards all writes. The holder of a block reads its size
// without that lock while a neighbour may change the flags, so words are
// atomic.
class ChunkBlock {
 public:
  static constexpr size_t kHeaderBytes = 8;
  static constexpr uint32_t kHole = 1;
  static constexpr uint32_t kAfterHole = 2;

  ChunkBlock() = default;
  explicit ChunkBlock(char* start) : start_(start) {}
  static ChunkBlock Of(const void* payload) {
    return ChunkBlock(static_cast<char*>(const_cast<void*>(payload)) -
                      kHeaderBytes);
  }

  explicit operator bool() const { return start_ != nullptr; }
  char* start() const { return start_; }
  void* payload() const { return start_ + kHeaderBytes; }

  uint32_t tag() const { return Load<uint32_t>(start_); }
  uint32_t chunk() const { return TagChunk(tag()); }
  size_t size() const { return word() & ~(kHole | kAfterHole); }
  bool is_hole() const { return (word() & kHole) != 0; }
  bool is_after_hole() const { return (word() & kAfterHole) != 0; }

  ChunkBlock Following() const { return ChunkBlock(start_ + size()); }
  // Requires is_after_hole().
  ChunkBlock Preceding() const {
    return ChunkBlock(start_ - Load<uint32_t>(start_ - 4));
  }

  // Both clear kAfterHole, since neither result can follow a hole: holes are
  // merged, and blocks are cut from the start of a hole.
  void MakeUsed(uint32_t tag, size_t bytes) const {
    Store(start_, tag);
    set_word(static_cast<uint32_t>(bytes));
  }
  void MakeHole(uint32_t chunk, size_t bytes) const {
    Store(start_, MakeTag(chunk, 0));
    set_word(static_cast<uint32_t>(bytes) | kHole);
    Store(start_ + bytes - 4, static_cast<uint32_t>(bytes));
  }
  void set_after_hole(bool after) const {
    set_word(after ? word() | kAfterHole : word() & ~kAfterHole);
  }

  // Links, for a hole or for a block in a processor's cache.
  ChunkBlock next() const { return ChunkBlock(Load<char*>(start_ + 8)); }
  ChunkBlock previous() const { return ChunkBlock(Load<char*>(start_ + 16)); }
  void set_next(ChunkBlock block) const { Store(start_ + 8, block.start_); }
  void set_previous(ChunkBlock block) const {
    Store(start_ + 16, block.start_);
  }

 private:
  template <typename T>
  TALUS_READS_POISON static T Load(const void* address) {
    return __atomic_load_n(static_cast<const T*>(address), __ATOMIC_RELAXED);
  }
  template <typename T>
  TALUS_READS_POISON static void Store(void* address, T value) {
    __atomic_store_n(static_cast<T*>(address), value, __ATOMIC_RELAXED);
  }

  uint32_t word() const { return Load<uint32_t>(start_ + 4); }
  void set_word(uint32_t value) const { Store(start_ + 4, value); }

  char* start_ = nullptr;
};

}  // namespace talus
