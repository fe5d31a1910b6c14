#pragma once

#include <cstddef>
#include <cstdint>

#include "bench/replay/trace.h"

namespace talus::replay {

// The hits of Belady's rule, which evicts the block whose next use is furthest
// away. No cache that inserts on each miss does better when sizes are equal.
// When they differ the true optimum is NP-hard, and can be somewhat higher.
uint64_t OptimalHits(const Trace& trace, size_t capacity);

}  // namespace talus::replay
