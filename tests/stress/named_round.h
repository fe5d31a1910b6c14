#pragma once

#include <cstdint>

namespace talus::test {

struct NamedTotals {
  uint64_t opens = 0;
  uint64_t rows_checked = 0;
};

// Threads open, use and close small databases in random orders, on a few named
// caches that every user gets from a URI of its own. Fails the run on a wrong
// value, on usage that runs away, or if a cache outlives its last user.
NamedTotals RunNamedRound(uint64_t seed, double seconds);

}  // namespace talus::test
