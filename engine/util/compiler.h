// Compiler and processor hints.

#pragma once

#include <cstddef>
#include <cstdint>

#define TALUS_LIKELY(x) __builtin_expect(static_cast<bool>(x), 1)
#define TALUS_UNLIKELY(x) __builtin_expect(static_cast<bool>(x), 0)
#define TALUS_ALWAYS_INLINE inline __attribute__((always_inline))
#define TALUS_NOINLINE __attribute__((noinline))

#if defined(__SANITIZE_THREAD__)
#define TALUS_THREAD_SANITIZER
#elif defined(__has_feature)
#if __has_feature(thread_sanitizer)
#define TALUS_THREAD_SANITIZER
#endif
#endif

namespace talus {

inline constexpr size_t kCacheLine = 64;

inline void CpuRelax() {
#if defined(__x86_64__) || defined(__i386__)
  __builtin_ia32_pause();
#elif defined(__aarch64__)
  asm volatile("yield");
#endif
}

inline void PrefetchForWrite(const void* address) {
#if defined(__x86_64__)
  // Without -mprfchw the builtin fetches the line for reading only. The oldest
  // x86-64 processors treat this instruction as a no-op.
  asm volatile("prefetchw (%0)" : : "r"(address));
#else
  __builtin_prefetch(address, 1);
#endif
}

// `first ? a : b` without a branch, for a choice that cannot be predicted.
TALUS_ALWAYS_INLINE uint32_t Either(bool first, uint32_t a, uint32_t b) {
  return __builtin_expect_with_probability(first, true, 0.5) ? a : b;
}

constexpr size_t RoundUp(size_t value, size_t unit) {
  return (value + unit - 1) / unit * unit;
}

// Requires value > 0.
constexpr int FloorLog2(size_t value) { return 63 - __builtin_clzll(value); }

constexpr size_t SaturatingSub(size_t a, size_t b) { return a > b ? a - b : 0; }

}  // namespace talus
