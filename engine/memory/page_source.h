#pragma once

#include <cstddef>

#include "talus/engine_options.h"

namespace talus {

// Address space from the operating system, set up as MemoryOptions ask.
// Thread-safe. Nothing here throws.
class PageSource {
 public:
  explicit PageSource(MemoryOptions options = {});

  static size_t PageSize();

  // Zeroed memory for tables that every node reads, committed as it is
  // touched. With `huge` it is aligned for, and may be backed by, transparent
  // huge pages; without, it never is. Null if the system refuses.
  void* MapTable(size_t bytes, bool huge) const;
  static void Unmap(void* address, size_t bytes);

  // Gives back the whole pages inside the range. They stay readable, and then
  // hold zeros, or their old contents if the system refused.
  static bool Discard(void* address, size_t bytes);

 private:
  MemoryOptions options_;
};

}  // namespace talus
