#include "engine/pins/fence.h"

#include <linux/membarrier.h>
#include <sched.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <chrono>
#include <mutex>
#include <thread>

namespace talus {
namespace {

// Whether some thread may be relying on a Light fence, so that Heavy must make
// the other threads run a full one.
std::atomic<bool> light_fences_in_use{false};
// In a line of its own, apart from what hits read.
struct alignas(kCacheLine) {
  std::atomic<uint64_t> count{0};
} heavy_fences;

bool Membarrier(int command) {
  return syscall(SYS_membarrier, command, 0, 0) == 0;
}

// Makes every other thread run a full fence, without membarrier. A context
// switch is one, so this thread runs on each processor, one after another.
void VisitEveryProcessor() {
  cpu_set_t original;
  if (sched_getaffinity(0, sizeof(original), &original) == 0) {
    for (int cpu = 0; cpu < CPU_SETSIZE; ++cpu) {
      cpu_set_t one;
      CPU_ZERO(&one);
      CPU_SET(cpu, &one);
      sched_setaffinity(0, sizeof(one), &one);
    }
    sched_setaffinity(0, sizeof(original), &original);
  }
  // For processors that could not be visited: store buffers drain in
  // microseconds.
  std::this_thread::sleep_for(std::chrono::milliseconds(20));
}

}  // namespace

void Fence::Prepare() {
  static std::once_flag once;
  std::call_once(once, [] {
    if (Membarrier(MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED) &&
        Membarrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED)) {
      light_fences_in_use.store(true);
      mask_.store(kAsymmetricBit);
    }
  });
}

void Fence::Full() {
#if defined(TALUS_THREAD_SANITIZER)
  // GCC refuses a bare fence under ThreadSanitizer.
  static std::atomic<int> word{0};
  word.fetch_add(0);
#else
  std::atomic_thread_fence(std::memory_order_seq_cst);
#endif
}

uint64_t Fence::heavy_count() { return heavy_fences.count.load(); }

void Fence::Heavy() {
  heavy_fences.count.fetch_add(1, std::memory_order_relaxed);
  Full();
  if (light_fences_in_use.load() &&
      !Membarrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED)) {
    // A seccomp filter now forbids it, so hazard slots fall out of use.
    mask_.store(0);
    VisitEveryProcessor();
    light_fences_in_use.store(false);
  }
  Full();
}

}  // namespace talus
