// What the kernel says of this process.

#pragma once

#include <cstddef>
#include <cstdint>

namespace talus::memory_bench {

// Anonymous and hugetlb memory. Mapped files, such as code, are left out.
size_t ResidentBytes();

// The most that ResidentBytes has been since ResetPeak.
size_t PeakResidentBytes();
void ResetPeak();

uint64_t PageFaults();
// Calls from outside the C library, whose own cannot be seen.
uint64_t MadviseCalls();

}  // namespace talus::memory_bench
