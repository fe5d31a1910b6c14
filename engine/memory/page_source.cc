#include "engine/memory/page_source.h"

#include <fcntl.h>
#include <numaif.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <charconv>
#include <cstdio>
#include <ctime>
#include <string_view>
#include <system_error>
#include <utility>

#include "engine/memory/block_pages.h"
#include "engine/memory/node_mask.h"
#include "engine/util/assert.h"
#include "engine/util/compiler.h"

namespace talus {
namespace {

// From Linux 5.4, 5.18 and 6.1; the C library's headers may be older.
constexpr int kMadviseCold = 20;
constexpr int kMadviseDontNeedLocked = 24;
constexpr int kMadviseCollapse = 25;

// A file under the kernel's settings for transparent huge pages. Its text is
// empty if there is no such file.
class HugePageSetting {
 public:
  explicit HugePageSetting(const char* name) {
    std::array<char, 128> path{};
    if (std::snprintf(path.data(), path.size(),
                      "/sys/kernel/mm/transparent_hugepage/%s", name) < 0) {
      return;
    }
    const int file = open(path.data(), O_RDONLY | O_CLOEXEC);
    if (file < 0) return;
    length_ = std::max<ssize_t>(read(file, text_.data(), text_.size()), 0);
    close(file);
  }

  std::string_view text() const { return {text_.data(), length_}; }
  bool Has(std::string_view word) const {
    return text().find(word) != std::string_view::npos;
  }

 private:
  std::array<char, 64> text_{};
  size_t length_ = 0;
};

size_t ReadHugePageSize() {
  // Where the kernel does not say: what one page of 8-byte entries maps.
  size_t size = PageSource::PageSize() / 8 * PageSource::PageSize();
  const HugePageSetting setting("hpage_pmd_size");
  const std::string_view text = setting.text();
  std::from_chars(text.data(), text.data() + text.size(), size);
  return std::max(size, PageSource::PageSize());
}

// From Linux 6.8 each size has a setting, which may defer to the general one.
bool HugePagesAreNever() {
  const std::string name = "hugepages-" +
                           std::to_string(PageSource::HugePageSize() >> 10) +
                           "kB/enabled";
  const HugePageSetting own(name.c_str());
  return own.text().empty() || own.Has("[inherit]")
             ? HugePageSetting("enabled").Has("[never]")
             : own.Has("[never]");
}

}  // namespace

PageSource::PageSource(MemoryOptions options)
    : options_(std::move(options)),
      placement_(Placement::Plan(options_, Topology::Detect())),
      never_huge_(HugePagesAreNever()) {}

size_t PageSource::PageSize() {
  static const auto size = static_cast<size_t>(sysconf(_SC_PAGESIZE));
  return size;
}

size_t PageSource::HugePageSize() {
  static const size_t size = ReadHugePageSize();
  return size;
}

// Under mlockall(MCL_FUTURE) the kernel fills a mapping as soon as it can be
// accessed. So it starts inaccessible, and is first told to lock its pages only
// as they are touched.
void* PageSource::Reserve(size_t bytes, bool huge) const {
  TALUS_ASSERT(bytes != 0 && bytes % PageSize() == 0);
  const bool may_be_huge =
      options_.huge_pages != HugePages::kOff && bytes >= HugePageSize();
  const size_t alignment = may_be_huge ? HugePageSize() : PageSize();
  const size_t padded = bytes + alignment - PageSize();
  void* mapped = mmap(nullptr, padded, PROT_NONE,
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
  // Only a locked mapping gives this error.
  if (madvise(start, PageSize(), MADV_DONTNEED) != 0 && errno == EINVAL) {
    locked_.store(true, std::memory_order_relaxed);
    mlock2(start, bytes, MLOCK_ONFAULT);
  }
  SetHuge(start, bytes, huge && may_be_huge);
  HideFromDumps(start, bytes);
  return start;
}

bool PageSource::Open(void* address, size_t bytes) const {
  if (mprotect(address, bytes, PROT_READ | PROT_WRITE) == 0) return true;
  Note(kMap);
  return false;
}

void* PageSource::OpenOrUnmap(void* address, size_t bytes,
                              bool for_blocks) const {
  if (Open(address, bytes) && (!for_blocks || AddBlockPages(address, bytes))) {
    return address;
  }
  Unmap(address, bytes);
  return nullptr;
}

void* PageSource::MapTable(size_t bytes, bool huge) const {
  bytes = RoundUp(bytes, PageSize());
  void* start = Reserve(bytes, huge);
  if (start == nullptr) return nullptr;
  Interleave(start, bytes);
  return OpenOrUnmap(start, bytes, /*for_blocks=*/false);
}

void* PageSource::ReserveTable(size_t bytes) const {
  void* start = Reserve(bytes, false);
  if (start != nullptr) Interleave(start, bytes);
  return start;
}

void* PageSource::MapBlocks(size_t bytes, size_t domain, bool huge) const {
  bytes = RoundUp(bytes, PageSize());
  void* start = Reserve(bytes, huge);
  if (start == nullptr) return nullptr;
  Prefer(start, bytes, domain);
  return OpenOrUnmap(start, bytes, /*for_blocks=*/true);
}

void PageSource::Unmap(void* address, size_t bytes) {
  bytes = RoundUp(bytes, PageSize());
  RemoveBlockPages(address, bytes);
  munmap(address, bytes);
}

// Inaccessible at first, or mlockall would fill it.
void* PageSource::MapHugetlbAt(void* address, size_t bytes,
                               size_t domain) const {
  TALUS_ASSERT(bytes % kHugetlbBytes == 0);
  const int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_HUGETLB |
                    FloorLog2(kHugetlbBytes) << MAP_HUGE_SHIFT |
                    (address != nullptr ? MAP_FIXED : 0);
  void* start = mmap(address, bytes, PROT_NONE, flags, -1, 0);
  if (start == MAP_FAILED) {
    Note(kHugetlb);
    return nullptr;
  }
  HideFromDumps(start, bytes);
  Prefer(start, bytes, domain);
  return start;
}

void* PageSource::MapHugetlb(size_t bytes, size_t domain) const {
  void* start = MapHugetlbAt(nullptr, bytes, domain);
  if (start == nullptr) return nullptr;
  return OpenOrUnmap(start, bytes, /*for_blocks=*/true);
}

// The kernel is made to write to each page. Where a write of our own would
// raise SIGBUS, a system call fails.
bool PageSource::FillHugetlb(void* address, size_t bytes) const {
  for (size_t offset = 0; offset < bytes; offset += kHugetlbBytes) {
    if (syscall(SYS_clock_gettime, CLOCK_MONOTONIC,
                static_cast<char*>(address) + offset) != 0) {
      if (errno == EFAULT) errno = ENOMEM;
      Note(kHugetlb);
      return false;
    }
  }
  return true;
}

bool PageSource::ReleaseHugetlb(void* address, size_t bytes,
                                size_t domain) const {
  if (madvise(address, bytes, MADV_DONTNEED) == 0) return true;
  // Before Linux 5.18 such pages go back only with their mapping.
  if (MapHugetlbAt(address, bytes, domain) == nullptr) return false;
  Open(address, bytes);  // If this fails, so will FillHugetlb.
  return true;
}

void PageSource::SetHuge(void* address, size_t bytes, bool huge) const {
  huge = huge && options_.huge_pages != HugePages::kOff;
  if (huge) wanted_huge_.store(true, std::memory_order_relaxed);
  if (madvise(address, bytes, huge ? MADV_HUGEPAGE : MADV_NOHUGEPAGE) != 0 &&
      huge) {
    Note(kHuge);
  }
}

// MADV_COLLAPSE would override the system's "never" setting, hence the test. If
// it fails, khugepaged does the work later.
void PageSource::Collapse(void* address, size_t bytes) const {
  if (options_.huge_pages != HugePages::kOff && !never_huge_) {
    madvise(address, bytes, kMadviseCollapse);
  }
}

// The kernel splits a huge page if this advice covers only a part of it.
void PageSource::Split(void* address, size_t bytes) {
  for (size_t offset = 0; offset < bytes; offset += HugePageSize()) {
    madvise(static_cast<char*>(address) + offset, PageSize(), kMadviseCold);
  }
}

void PageSource::HideFromDumps(void* address, size_t bytes) const {
  if (!options_.core_dump && madvise(address, bytes, MADV_DONTDUMP) != 0) {
    Note(kNoDump);
  }
}

void PageSource::Interleave(void* address, size_t bytes) const {
  if (placement_.mode == NumaMode::kOff) return;
  NodeMask mask;
  for (int node : placement_.node_of_domain) mask.Add(node);
  if (mbind(address, bytes, MPOL_INTERLEAVE, mask.words(),
            NodeMask::kMaxNodeArg, 0) != 0) {
    Note(kBind);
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
  char* pages = static_cast<char*>(address) + head;
  if (length == 0 || madvise(pages, length, MADV_DONTNEED) == 0) return true;
  if (errno != EINVAL) return false;
  // The pages are locked.
  if (madvise(pages, length, kMadviseDontNeedLocked) == 0) return true;
  if (munlock(pages, length) != 0) return false;
  const bool discarded = madvise(pages, length, MADV_DONTNEED) == 0;
  mlock2(pages, length, MLOCK_ONFAULT);
  return discarded;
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
       "memory beyond the pool (vm.nr_hugepages) or the cgroup's hugetlb limit "
       "uses transparent huge pages"},
      {"madvise(MADV_DONTDUMP)", "core dumps include the cache"},
      {"madvise(MADV_DONTNEED)",
       "free memory is reused but does not go back to the system"},
  }};
  std::vector<std::string> problems;
  if (!placement_.problem.empty()) problems.push_back(placement_.problem);
  if (never_huge_ && wanted_huge_.load(std::memory_order_relaxed)) {
    problems.emplace_back(
        "Transparent huge pages are set to never in "
        "/sys/kernel/mm/transparent_hugepage, so the cache uses ordinary "
        "pages.");
  }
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
