#include "bench/memory/process.h"

#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <atomic>
#include <fstream>
#include <string>

namespace talus::memory_bench {
namespace {

std::atomic<uint64_t> madvise_calls{0};

size_t FieldBytes(const char* path, const std::string& field) {
  std::ifstream file(path);
  for (std::string line; std::getline(file, line);) {
    if (line.rfind(field, 0) == 0) {
      return std::stoull(line.substr(field.size())) * 1024;
    }
  }
  return 0;
}

size_t StatusBytes(const char* field) {
  return FieldBytes("/proc/self/status", field);
}

}  // namespace

// smaps_rollup walks the page tables, where status has batched counters.
size_t ResidentBytes() {
  return FieldBytes("/proc/self/smaps_rollup", "Anonymous:") +
         StatusBytes("HugetlbPages:");
}

size_t PeakResidentBytes() {
  return StatusBytes("VmHWM:") - StatusBytes("RssFile:") +
         StatusBytes("HugetlbPages:");
}

void ResetPeak() { std::ofstream("/proc/self/clear_refs") << "5"; }

uint64_t PageFaults() {
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  return usage.ru_minflt + usage.ru_majflt;
}

uint64_t MadviseCalls() { return madvise_calls.load(); }

}  // namespace talus::memory_bench

extern "C" int madvise(void* address, size_t bytes, int advice) noexcept {
  ++talus::memory_bench::madvise_calls;
  return static_cast<int>(syscall(SYS_madvise, address, bytes, advice));
}
