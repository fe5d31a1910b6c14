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

// Address space from the operating system, set up as MemoryOptions ask.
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

  // Zeroed memory for tables that every node reads, committed as it is
  // touched. With `huge` it is aligned for, and may be backed by, transparent
  // huge pages; without, it never is. Null if the system refuses.
  void* MapTable(size_t bytes, bool huge) const;
  // The same for blocks, on the domain's node for as long as that has room.
  void* MapBlocks(size_t bytes, size_t domain, bool huge) const;
  // A multiple of kHugetlbBytes from the kernel's pool. Null if it is empty.
  void* MapHugetlb(size_t bytes, size_t domain) const;
  static void Unmap(void* address, size_t bytes);

  // Allows or forbids transparent huge pages in a range of whole pages.
  void SetHuge(void* address, size_t bytes, bool huge) const;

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

  void* Map(size_t bytes, bool huge) const;
  void HideFromDumps(void* address, size_t bytes) const;
  void Prefer(void* address, size_t bytes, size_t domain) const;
  void Note(Refusal refusal) const;

  const MemoryOptions options_;
  const Placement placement_;
  mutable std::array<std::atomic<int>, kRefusals> errors_{};  // errno values.
};

}  // namespace talus
