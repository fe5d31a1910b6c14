#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>

#if defined(__SSE2__)
#include <emmintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

#include "engine/util/compiler.h"

namespace talus {

inline constexpr int kBucketSlots = 12;
inline constexpr uint32_t kAllSlots = (1U << kBucketSlots) - 1;

// Bit i of the result says that byte i of low:high equals `tag`.
inline uint32_t MatchTagsPortable(uint64_t low, uint64_t high, uint8_t tag) {
  const auto match = [tag](uint64_t word) {
    constexpr uint64_t kLow7 = 0x7f7f7f7f7f7f7f7f;
    word ^= uint64_t{0x0101010101010101} * tag;
    const uint64_t zero_bytes = ~(((word & kLow7) + kLow7) | word | kLow7);
    return static_cast<uint32_t>(((zero_bytes >> 7) * 0x0102040810204080) >>
                                 56);
  };
  return (match(low) | match(high) << 8) & kAllSlots;
}

TALUS_ALWAYS_INLINE uint32_t MatchTags(uint64_t low, uint64_t high,
                                       uint8_t tag) {
#if defined(__SSE2__)
  const __m128i tags =
      _mm_set_epi64x(static_cast<int64_t>(high), static_cast<int64_t>(low));
  const __m128i wanted = _mm_set1_epi32(static_cast<int>(0x01010101U * tag));
  return _mm_movemask_epi8(_mm_cmpeq_epi8(tags, wanted)) & kAllSlots;
#elif defined(__aarch64__)
  const uint8x16_t tags = vcombine_u8(vcreate_u8(low), vcreate_u8(high));
  const uint8x16_t bits = vandq_u8(
      vceqq_u8(tags, vdupq_n_u8(tag)),
      vcombine_u8(vcreate_u8(0x8040201008040201), vcreate_u8(0x08040201)));
  return vaddv_u8(vget_low_u8(bits)) | vaddv_u8(vget_high_u8(bits)) << 8;
#else
  return MatchTagsPortable(low, high, tag);
#endif
}

// Never 0, and from bits that the chain's number does not use.
inline uint8_t TagOf(uint64_t hash) {
  return std::max<uint8_t>(static_cast<uint8_t>(hash >> 56), 1);
}

// Twelve slots in one cache line. A slot is a tag, 0 when empty, and a 32-bit
// reference. Only the holder of the chain's lock writes.
struct alignas(kCacheLine) Bucket {
  // In `high`, above tags 8 to 11: the next bucket of the chain, and in a
  // chain's first bucket the lock. Only a live bucket can be locked, so a
  // writer with a stale address never writes to memory that is being released.
  static constexpr uint64_t kLocked = uint64_t{1} << 63;
  static constexpr uint64_t kLive = uint64_t{1} << 62;
  static constexpr uint64_t kLinkMask = uint64_t{0x3fffffff} << 32;
  static constexpr uint32_t kMaxLink = uint32_t{1} << 29;

  std::atomic<uint64_t> low;
  std::atomic<uint64_t> high;
  std::atomic<uint32_t> refs[kBucketSlots];

  static uint32_t LinkOf(uint64_t high_word) {
    return static_cast<uint32_t>((high_word & kLinkMask) >> 32);
  }
  uint32_t link() const { return LinkOf(high.load(std::memory_order_acquire)); }
  void SetLink(uint32_t link) {
    const uint64_t rest = high.load(std::memory_order_relaxed) & ~kLinkMask;
    high.store(rest | uint64_t{link} << 32, std::memory_order_release);
  }

  uint32_t Match(uint8_t tag) const {
    return MatchTags(low.load(std::memory_order_acquire),
                     high.load(std::memory_order_acquire), tag);
  }
  // Match(TagOf(hash)), in the fewest instructions.
  TALUS_ALWAYS_INLINE uint32_t MatchHash(uint64_t hash) const {
#if defined(__x86_64__) && !defined(__AVX__) && !defined(TALUS_THREAD_SANITIZER)
    __m128i wanted = _mm_cvtsi64_si128(static_cast<int64_t>(hash));
    wanted = _mm_shufflehi_epi16(_mm_unpacklo_epi8(wanted, wanted), 0xff);
    wanted = _mm_unpackhi_epi64(wanted, wanted);
    alignas(16) static constexpr uint64_t kOnes[] = {0x0101010101010101,
                                                     0x0101010101010101};
    // Reads both words at once; on x86-64 every load acquires.
    asm volatile("pmaxub %1, %0; pcmpeqb %2, %0"
                 : "+x"(wanted)
                 : "m"(kOnes), "m"(*this)
                 : "memory");
    return _mm_movemask_epi8(wanted) & kAllSlots;
#else
    return Match(TagOf(hash));
#endif
  }
  uint32_t Occupied() const { return ~Match(0) & kAllSlots; }

  uint32_t ref(size_t slot) const {
    return refs[slot].load(std::memory_order_acquire);
  }
  uint8_t tag(int slot) const {
    return static_cast<uint8_t>(
        (slot < 8 ? low : high).load(std::memory_order_relaxed) >>
        slot % 8 * 8);
  }

  void SetTag(int slot, uint8_t tag) {
    std::atomic<uint64_t>& word = slot < 8 ? low : high;
    const int shift = slot % 8 * 8;
    const uint64_t rest =
        word.load(std::memory_order_relaxed) & ~(uint64_t{0xff} << shift);
    // Release: a reader that sees this tag must also see the reference.
    word.store(rest | uint64_t{tag} << shift, std::memory_order_release);
  }
};
static_assert(sizeof(Bucket) == kCacheLine);

}  // namespace talus
