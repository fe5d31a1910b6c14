#pragma once

#include <cstddef>
#include <memory>

#include "engine/memory/page_source.h"

namespace talus {

// Address space for one domain's large blocks, cut from a few large mappings
// that have no huge pages. The caller gives a span's pages back to the system
// before it frees the span, and serialises all calls.
class LargeSource {
 public:
  struct Span {
    char* start = nullptr;
    size_t bytes = 0;
  };

  virtual ~LargeSource() = default;

  // At least `bytes`, which are whole pages. Empty if the system refuses.
  virtual Span Allocate(size_t bytes) = 0;
  virtual void Free(Span span) = 0;
};

// Needs no library. Null if there is no memory for the object.
std::unique_ptr<LargeSource> NewMappedSource(const PageSource* pages,
                                             size_t domain);

// Whether the process has loaded jemalloc, as its malloc or beside it.
bool JemallocIsLoaded();
// A jemalloc arena. Null if jemalloc is not loaded or refuses.
std::unique_ptr<LargeSource> NewJemallocSource(const PageSource* pages,
                                               size_t domain);

}  // namespace talus
