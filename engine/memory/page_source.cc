#include "engine/memory/page_source.h"

#include <fcntl.h>
#include <numaif.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <charconv>
#include <system_error>
#include <utility>

#include "engine/memory/node_mask.h"
#include "engine/util/compiler.h"

namespace talus {
namespace {

size_t ReadHugePageSize() {
  // Where the kernel does not say: what one page of 8-byte entries maps.
  size_t size = PageSource::PageSize() / 8 * PageSource::PageSize();
  const int file = open("/sys/kernel/mm/transparent_hugepage/hpage_pmd_size",
                        O_RDONLY | O_CLOEXEC);
  if (file < 0) return size;
  std::array<char, 32> text{};
  const ssize_t length = read(file, text.data(), text.size());
  close(file);
  if (length > 0) std::from_chars(text.data(), text.data() + length, size);
  return std::max(size, PageSource::PageSize());
}

}  // namespace

PageSource::PageSource(MemoryOptions options)
    : options_(std::move(options)),
      placement_(Placement::Plan(options_, Topology::Detect())) {}

size_t PageSource::PageSize() {
  static const auto size = static_cast<size_t>(sysconf(_SC_PAGESIZE));
  return size;
}

size_t PageSource::HugePageSize() {
  static const size_t size = ReadHugePageSize();
  return size;
}

void* PageSource::Map(size_t bytes, bool huge) const {
  huge =
      huge && options_.huge_pages != HugePages::kOff && bytes >= HugePageSize();
  const size_t alignment = huge ? HugePageSize() : PageSize();
  const size_t padded = bytes + alignment - PageSize();
  void* mapped = mmap(nullptr, padded, PROT_READ | PROT_WRITE,
                      MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (mapped == MAP_FAILED) {
    Note(kMap);
    return nullptr;
  }
  const auto address = reinterpret_cast<uintptr_t>(mapped);
  const size_t head = RoundUp(address, alignment) - address;
  char* start = static_cast<char*>(mapped) + head;
  if (head != 0) munmap(mapped, head);
  if (padded != head + bytes) munmap(start + bytes, padded - head - bytes);
  SetHuge(start, bytes, huge);
  HideFromDumps(start, bytes);
  return start;
}

void* PageSource::MapTable(size_t bytes, bool huge) const {
  bytes = RoundUp(bytes, PageSize());
  void* start = Map(bytes, huge);
  if (start == nullptr || placement_.mode == NumaMode::kOff) return start;
  NodeMask mask;
  for (int node : placement_.node_of_domain) mask.Add(node);
  if (mbind(start, bytes, MPOL_INTERLEAVE, mask.words(), NodeMask::kMaxNodeArg,
            0) != 0) {
    Note(kBind);
  }
  return start;
}

void* PageSource::MapBlocks(size_t bytes, size_t domain, bool huge) const {
  bytes = RoundUp(bytes, PageSize());
  void* start = Map(bytes, huge);
  if (start != nullptr) Prefer(start, bytes, domain);
  return start;
}

void* PageSource::MapHugetlb(size_t bytes, size_t domain) const {
  // Without MAP_NORESERVE an empty pool fails here, and not as a later SIGBUS.
  constexpr int kFlags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_HUGETLB |
                         FloorLog2(kHugetlbBytes) << MAP_HUGE_SHIFT;
  void* start = mmap(nullptr, bytes, PROT_READ | PROT_WRITE, kFlags, -1, 0);
  if (start == MAP_FAILED) {
    Note(kHugetlb);
    return nullptr;
  }
  HideFromDumps(start, bytes);
  Prefer(start, bytes, domain);
  return start;
}

void PageSource::Unmap(void* address, size_t bytes) {
  munmap(address, RoundUp(bytes, PageSize()));
}

void PageSource::SetHuge(void* address, size_t bytes, bool huge) const {
  huge = huge && options_.huge_pages != HugePages::kOff;
  if (madvise(address, bytes, huge ? MADV_HUGEPAGE : MADV_NOHUGEPAGE) != 0 &&
      huge) {
    Note(kHuge);
  }
}

void PageSource::HideFromDumps(void* address, size_t bytes) const {
  if (!options_.core_dump && madvise(address, bytes, MADV_DONTDUMP) != 0) {
    Note(kNoDump);
  }
}

// MPOL_PREFERRED, because under MPOL_BIND a full node gets the process killed.
void PageSource::Prefer(void* address, size_t bytes, size_t domain) const {
  if (placement_.mode == NumaMode::kOff) return;
  NodeMask mask;
  mask.Add(placement_.node_of_domain[domain]);
  if (mbind(address, bytes, MPOL_PREFERRED, mask.words(), NodeMask::kMaxNodeArg,
            0) != 0) {
    Note(kBind);
  }
}

bool PageSource::Discard(void* address, size_t bytes) {
  const auto start = reinterpret_cast<uintptr_t>(address);
  const size_t head = RoundUp(start, PageSize()) - start;
  const size_t length = SaturatingSub(bytes, head) / PageSize() * PageSize();
  return length == 0 || madvise(static_cast<char*>(address) + head, length,
                                MADV_DONTNEED) == 0;
}

bool PageSource::Release(void* address, size_t bytes) const {
  if (Discard(address, bytes)) return true;
  Note(kRelease);
  return false;
}

bool PageSource::LiesIn(const void* address, size_t domain) const {
  int node = 0;
  return get_mempolicy(&node, nullptr, 0, const_cast<void*>(address),
                       MPOL_F_NODE | MPOL_F_ADDR) != 0 ||
         node == placement_.node_of_domain[domain];
}

void PageSource::Note(Refusal refusal) const {
  errors_[refusal].store(errno, std::memory_order_relaxed);
}

std::vector<std::string> PageSource::Problems() const {
  struct Text {
    const char* call;
    const char* effect;
  };
  static constexpr std::array<Text, kRefusals> kTexts = {{
      {"mmap", "the cache may hold less than its capacity"},
      {"mbind", "the kernel chooses the NUMA nodes"},
      {"madvise(MADV_HUGEPAGE)", "the cache uses ordinary pages"},
      {"mmap(MAP_HUGETLB)",
       "memory beyond the pool (vm.nr_hugepages) uses transparent huge pages"},
      {"madvise(MADV_DONTDUMP)", "core dumps include the cache"},
      {"madvise(MADV_DONTNEED)",
       "free memory is reused but does not go back to the system"},
  }};
  std::vector<std::string> problems;
  if (!placement_.problem.empty()) problems.push_back(placement_.problem);
  for (size_t i = 0; i < kRefusals; ++i) {
    const int error = errors_[i].load(std::memory_order_relaxed);
    if (error == 0) continue;
    problems.push_back(std::string(kTexts[i].call) + " was refused (" +
                       std::generic_category().message(error) + "), so " +
                       kTexts[i].effect + ".");
  }
  return problems;
}

}  // namespace talus
