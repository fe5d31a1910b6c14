#pragma once

#include <atomic>
#include <cstdint>

#include "engine/util/compiler.h"

namespace talus {

// An asymmetric store-load fence: a Light fence orders against a Heavy one as
// two full fences would, and is no instruction at all. Heavy interrupts the
// process's running threads, through membarrier(2).
class Fence {
 public:
  static constexpr uint32_t kAsymmetricBit = 1U << 30;

  // Asks the kernel for the heavy side, once in a process.
  static void Prepare();

  // kAsymmetricBit while the light side may be relied on, else 0. It is a mask
  // so that a hit can test it and a bit of its own in one instruction.
  static uint32_t mask() { return mask_.load(std::memory_order_relaxed); }
  static bool IsAsymmetric() { return mask() != 0; }

  static void Light() { std::atomic_signal_fence(std::memory_order_seq_cst); }
  static void Full();
  static void Heavy();
  // How many Heavy fences the process has run.
  static uint64_t heavy_count();

 private:
  alignas(kCacheLine) static inline std::atomic<uint32_t> mask_{0};
};

}  // namespace talus
