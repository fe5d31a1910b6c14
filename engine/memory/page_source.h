#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

#include "engine/memory/topology.h"
#include "talus/engine_options.h"

namespace talus {

// Address space from the operating system, set up as MemoryOptions ask. It is
// zeroed, and takes memory only as it is touched, also under mlockall.
// Thread-safe. Only the constructor and Problems may throw (bad_alloc).
class PageSource {
 public:
  static constexpr size_t kHugetlbBytes = size_t{2} << 20;

  explicit PageSource(MemoryOptions options = {});

  static size_t PageSize();
  // The size of a transparent huge page.
  static size_t HugePageSize();

  const MemoryOptions& options() const { return options_; }
  const Placement& placement() const { return placement_; }
  // Whether mlockall has been seen to apply to new mappings.
  bool locked() const { return locked_.load(std::memory_order_relaxed); }

  // Memory for tables that every node reads. With `huge` it may be backed by
  // transparent huge pages. Null if the system refuses.
  void* MapTable(size_t bytes, bool huge) const;
  // The same, but each part must be opened before it is used. A later
  // mlockall(MCL_CURRENT) leaves the rest alone.
  void* ReserveTable(size_t bytes) const;
  bool Open(void* address, size_t bytes) const;
  // Memory for blocks, on the domain's node for as long as that has room.
  void* MapBlocks(size_t bytes, size_t domain, bool huge) const;
  static void Unmap(void* address, size_t bytes);

  // Addresses for pages of the kernel's hugetlb pool. Touching a range before
  // FillHugetlb has succeeded for it may raise SIGBUS.
  void* MapHugetlb(size_t bytes, size_t domain) const;
  // False if the pool, or the cgroup's share of it, is used up.
  bool FillHugetlb(void* address, size_t bytes) const;
  bool ReleaseHugetlb(void* address, size_t bytes, size_t domain) const;

  // Allows or forbids transparent huge pages in a range of whole pages. Pages
  // that are already there stay as they are. A range that differs from its
  // neighbours is a mapping of its own, and a process has only 65,530 of those.
  void SetHuge(void* address, size_t bytes, bool huge) const;
  // Moves a range that is allowed huge pages onto them, if the kernel can.
  void Collapse(void* address, size_t bytes) const;
  // Breaks up any huge pages in the range. If a part of one is released, the
  // kernel otherwise keeps all of it until memory is short.
  static void Split(void* address, size_t bytes);

  // Gives back the whole pages inside the range. They stay readable, and then
  // hold zeros, or their old contents if the system refused.
  static bool Discard(void* address, size_t bytes);
  // Discard, with a refusal noted for Problems.
  bool Release(void* address, size_t bytes) const;

  // False if the kernel says that a page, once written, is on another node.
  bool LiesIn(const void* address, size_t domain) const;

  // What the system has refused, a sentence each.
  std::vector<std::string> Problems() const;

 private:
  enum Refusal : uint8_t {
    kMap,
    kBind,
    kHuge,
    kHugetlb,
    kNoDump,
    kRelease,
    kRefusals
  };

  // Maps whole pages that are inaccessible until Open. With `huge` they may
  // become transparent huge pages. Null if the system refuses.
  void* Reserve(size_t bytes, bool huge) const;
  // Opens a reserved range and, with `for_blocks`, passes it to AddBlockPages.
  // Returns `address`, or unmaps the range and returns null.
  void* OpenOrUnmap(void* address, size_t bytes, bool for_blocks) const;
  // Maps inaccessible hugetlb pages over `address`, or anywhere if that is
  // null. Null if the system refuses.
  void* MapHugetlbAt(void* address, size_t bytes, size_t domain) const;
  // Leaves the range out of core dumps, unless the options ask for it there.
  void HideFromDumps(void* address, size_t bytes) const;
  // These two set the range's NUMA policy: spread over all the domains, or on
  // one while it has room. They do nothing under NumaMode::kOff.
  void Interleave(void* address, size_t bytes) const;
  void Prefer(void* address, size_t bytes, size_t domain) const;
  // Records errno as the cause of this refusal, for Problems.
  void Note(Refusal refusal) const;

  const MemoryOptions options_;
  const Placement placement_;
  // The system's setting for transparent huge pages is "never".
  const bool never_huge_;
  mutable std::atomic<bool> wanted_huge_{false};
  mutable std::atomic<bool> locked_{false};
  mutable std::array<std::atomic<int>, kRefusals> errors_{};  // errno values.
};

}  // namespace talus
