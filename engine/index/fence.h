#pragma once

#include <atomic>
#include <cstdint>

#include "engine/index/pin_state.h"
#include "engine/util/compiler.h"

namespace talus {

// A store-load fence whose two sides differ in cost: a Light fence orders
// against a Heavy one as two full fences would, and is no instruction at all.
// Heavy interrupts the process's running threads, through membarrier(2).
class Fence {
 public:
  // Asks the kernel for the heavy side, once in a process.
  static void Prepare();

  // pin_state::kOpen while the light side may be relied on, else 0. A reader
  // masks an entry's state with it after its Light fence, so that without
  // membarrier no entry looks open and every pin is counted.
  static uint32_t open_mask() {
    return open_mask_.load(std::memory_order_relaxed);
  }

  static void Light() { std::atomic_signal_fence(std::memory_order_seq_cst); }
  static void Full();
  static void Heavy();
  // How many Heavy fences the process has run.
  static uint64_t heavy_count();

 private:
  alignas(kCacheLine) static inline std::atomic<uint32_t> open_mask_{0};
};

}  // namespace talus
