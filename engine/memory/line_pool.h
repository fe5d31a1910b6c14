#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "engine/memory/paged_array.h"
#include "engine/util/polite_lock.h"
#include "engine/util/relaxed.h"

namespace talus {

// Hands out the lines of a LineArray by number, lowest first, so that the high
// groups empty when fewer lines are needed. Number 0 is never handed out.
// Thread-safe.
class LineAllocator {
 public:
  explicit LineAllocator(LineArray* lines) : lines_(lines) {}

  // Fills `ids` and returns how many it got: fewer than `count` only if the
  // system has no memory.
  size_t Allocate(uint32_t* ids, size_t count);
  void Free(const uint32_t* ids, size_t count);

  // Releases groups that have no line in use, from the top, examining a
  // bounded number per call, and fewer if a thread waits. True once it has
  // examined them all.
  bool Trim();

  size_t used() const { return used_.get(); }
  // Every line in use is below this, and every line below it is readable.
  // Trim lowers it; lines that were once below it stay readable.
  uint32_t limit() const { return limit_.load(std::memory_order_acquire); }

  // For walks over the lines in use, which must step over released groups: on
  // some kernels even a read makes a page resident again. FirstFrom(id) is `id`
  // if its group has a line in use, and otherwise the start of the next group
  // that has. If none has, it is at least the highest limit() so far.
  uint32_t FirstFrom(uint32_t id);
  uint32_t After(uint32_t id) {
    return ((id + 1) & (lines_->group_lines() - 1)) != 0 ? id + 1
                                                         : FirstFrom(id + 1);
  }

 private:
  struct Group {
    uint32_t used = 0;
    bool committed = false;
  };

  // Adds a group of free lines, and raises the limit. False if memory or
  // numbers have run out.
  bool AddGroup() TALUS_REQUIRES(lock_);
  // Commits the group unless it is committed. False if the system has no
  // memory.
  bool CommitGroup(size_t group) TALUS_REQUIRES(lock_);
  // Lowers the limit past the top group, which must have been released, so that
  // a pool that has shrunk is quick to walk.
  void DropTopGroup() TALUS_REQUIRES(lock_);

  LineArray* const lines_;
  PoliteLock lock_;
  // One bit per line, and one per word of those that is not 0.
  std::vector<uint64_t> free_ TALUS_GUARDED_BY(lock_);
  std::vector<uint64_t> summary_ TALUS_GUARDED_BY(lock_);
  std::vector<Group> groups_ TALUS_GUARDED_BY(lock_);
  // No free line lies below this summary word.
  size_t first_summary_ TALUS_GUARDED_BY(lock_) = 0;
  size_t trim_cursor_ TALUS_GUARDED_BY(lock_) = 0;
  uint32_t highest_limit_ TALUS_GUARDED_BY(lock_) = 0;
  Relaxed<size_t> used_;
  std::atomic<uint32_t> limit_{0};
};

template <typename T>
class LinePool : public PagedArray<T>, public LineAllocator {
 public:
  explicit LinePool(const PageSource* source)
      : PagedArray<T>(source), LineAllocator(this) {}
};

}  // namespace talus
