#include "engine/memory/page_source.h"

#include <sys/mman.h>
#include <unistd.h>

#include <cstdint>
#include <utility>

#include "engine/util/compiler.h"

namespace talus {

PageSource::PageSource(MemoryOptions options) : options_(std::move(options)) {}

size_t PageSource::PageSize() {
  static const auto size = static_cast<size_t>(sysconf(_SC_PAGESIZE));
  return size;
}

void* PageSource::MapTable(size_t bytes, bool huge) const {
  huge = huge && options_.huge_pages != HugePages::kOff;
  bytes = RoundUp(bytes, PageSize());
  const size_t alignment = huge ? size_t{2} << 20 : PageSize();
  const size_t padded = bytes + alignment - PageSize();
  void* mapped = mmap(nullptr, padded, PROT_READ | PROT_WRITE,
                      MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (mapped == MAP_FAILED) return nullptr;
  const auto address = reinterpret_cast<uintptr_t>(mapped);
  const size_t head = RoundUp(address, alignment) - address;
  char* start = static_cast<char*>(mapped) + head;
  if (head != 0) munmap(mapped, head);
  if (padded != head + bytes) munmap(start + bytes, padded - head - bytes);
  madvise(start, bytes, huge ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
  if (!options_.core_dump) madvise(start, bytes, MADV_DONTDUMP);
  return start;
}

void PageSource::Unmap(void* address, size_t bytes) {
  munmap(address, RoundUp(bytes, PageSize()));
}

bool PageSource::Discard(void* address, size_t bytes) {
  const auto start = reinterpret_cast<uintptr_t>(address);
  const size_t head = RoundUp(start, PageSize()) - start;
  const size_t length = SaturatingSub(bytes, head) / PageSize() * PageSize();
  return length == 0 || madvise(static_cast<char*>(address) + head, length,
                                MADV_DONTNEED) == 0;
}

}  // namespace talus
