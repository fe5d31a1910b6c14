// A bitmap of the pages that any heap of this process has mapped for blocks. It
// tells such a block from one of malloc's, which has no header of ours.
// Thread-safe, and without a lock.

#pragma once

#include <cstddef>

namespace talus {

// False, with nothing added, if there is no memory for the bitmap.
bool AddBlockPages(const void* start, size_t bytes);
void RemoveBlockPages(const void* start, size_t bytes);
bool IsInBlockPages(const void* address);

}  // namespace talus
