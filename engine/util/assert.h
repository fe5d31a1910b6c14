// Assertions of the engine's invariants. They are compiled in only where
// TALUS_ASSERTIONS is defined: in the tests, the sanitizer builds and the
// stress programs. NDEBUG is left alone, because it also governs RocksDB's
// headers.

#pragma once

#ifdef TALUS_ASSERTIONS

#include <cstdio>
#include <cstdlib>

namespace talus {

inline constexpr bool kAssertions = true;

[[noreturn]] __attribute__((cold, noinline)) inline void AssertionFailed(
    const char* condition, const char* file, int line) {
  std::fprintf(stderr, "%s:%d: Talus assertion failed: %s\n", file, line,
               condition);
  std::abort();
}

}  // namespace talus

#define TALUS_ASSERT(condition)                      \
  (__builtin_expect(static_cast<bool>(condition), 1) \
       ? static_cast<void>(0)                        \
       : ::talus::AssertionFailed(#condition, __FILE__, __LINE__))

#else

namespace talus {
inline constexpr bool kAssertions = false;
}  // namespace talus

// Still compiles the condition, so that it cannot rot, but never evaluates it.
#define TALUS_ASSERT(condition) static_cast<void>(false && (condition))

#endif
