#include "engine/util/hash.h"

#include <sys/random.h>

#include <chrono>

namespace talus {

uint64_t RandomSeed() {
  uint64_t seed = 0;
  if (getrandom(&seed, sizeof(seed), GRND_NONBLOCK) == sizeof(seed)) {
    return seed;
  }
  // A sandbox may forbid the call; the clock and the stack's address remain.
  const auto now = std::chrono::steady_clock::now().time_since_epoch().count();
  return XXH3_64bits_withSeed(&now, sizeof(now),
                              reinterpret_cast<uintptr_t>(&seed));
}

}  // namespace talus
