#pragma once

#include <cstddef>
#include <memory>

#include "engine/memory/page_source.h"

namespace talus {

// Memory for one domain's large blocks. It keeps what is freed, for reuse,
// until it is told to purge. Its caller serialises all calls.
class LargeSource {
 public:
  struct Span {
    char* start = nullptr;
    size_t bytes = 0;
  };

  virtual ~LargeSource() = default;

  // At least `bytes`, aligned to 16. Empty if the system has no memory.
  virtual Span Allocate(size_t bytes) = 0;
  virtual void Free(Span span) = 0;
  // Gives the system all that is not in a span.
  virtual void Purge() = 0;
  virtual size_t resident_bytes() const = 0;
};

// A mapping for each span. Null if there is no memory for the object.
std::unique_ptr<LargeSource> NewMappedSource(const PageSource* pages,
                                             size_t domain);

// Whether the process has loaded jemalloc, as its malloc or beside it.
bool JemallocIsLoaded();
// A jemalloc arena. Null if jemalloc is not loaded or refuses.
std::unique_ptr<LargeSource> NewJemallocSource(const PageSource* pages,
                                               size_t domain);

}  // namespace talus
