#include "engine/memory/line_pool.h"

#include <algorithm>
#include <limits>
#include <new>

namespace talus {
namespace {

constexpr uint64_t Bit(size_t index) { return uint64_t{1} << (index % 64); }

}  // namespace

bool LineAllocator::CommitGroup(size_t group) {
  if (!groups_[group].committed) {
    groups_[group].committed = lines_->Commit(group);
  }
  return groups_[group].committed;
}

bool LineAllocator::AddGroup() {
  const size_t begin = limit();
  const size_t end = begin + lines_->group_lines();
  if (end > std::numeric_limits<uint32_t>::max()) return false;
  try {
    // The summary first: it must cover every word, also if the next one throws.
    summary_.resize((end / 64 + 63) / 64);
    free_.resize(end / 64);
    groups_.resize(end / lines_->group_lines());
  } catch (const std::bad_alloc&) {
    return false;
  }
  if (!CommitGroup(groups_.size() - 1)) return false;
  for (size_t word = begin / 64; word < end / 64; ++word) {
    free_[word] = word == 0 ? ~uint64_t{1} : ~uint64_t{0};
    summary_[word / 64] |= Bit(word);
  }
  first_summary_ = std::min(first_summary_, begin / 64 / 64);
  limit_.store(static_cast<uint32_t>(end), std::memory_order_release);
  highest_limit_ = std::max(highest_limit_, limit());
  return true;
}

void LineAllocator::DropTopGroup() {
  TALUS_ASSERT(!groups_.back().committed);
  groups_.pop_back();
  const size_t end = groups_.size() * lines_->group_lines();
  for (; free_.size() > end / 64; free_.pop_back()) {
    summary_[(free_.size() - 1) / 64] &= ~Bit(free_.size() - 1);
  }
  summary_.resize((free_.size() + 63) / 64);
  first_summary_ = std::min(first_summary_, summary_.size());
  limit_.store(static_cast<uint32_t>(end), std::memory_order_release);
}

size_t LineAllocator::Allocate(uint32_t* ids, size_t count) {
  const LockGuard guard(lock_);
  const int group_shift = FloorLog2(lines_->group_lines());
  size_t got = 0;
  while (got < count) {
    if (first_summary_ == summary_.size()) {
      if (!AddGroup()) break;
    } else if (summary_[first_summary_] == 0) {
      ++first_summary_;
    } else {
      const size_t word =
          first_summary_ * 64 + __builtin_ctzll(summary_[first_summary_]);
      const size_t id = word * 64 + __builtin_ctzll(free_[word]);
      if (!CommitGroup(id >> group_shift)) break;
      free_[word] &= ~Bit(id);
      if (free_[word] == 0) summary_[word / 64] &= ~Bit(word);
      ++groups_[id >> group_shift].used;
      ids[got++] = static_cast<uint32_t>(id);
    }
  }
  used_ += got;
  return got;
}

void LineAllocator::Free(const uint32_t* ids, size_t count) {
  const LockGuard guard(lock_);
  const int group_shift = FloorLog2(lines_->group_lines());
  for (size_t i = 0; i < count; ++i) {
    const size_t word = ids[i] / 64;
    TALUS_ASSERT(ids[i] != 0 && ids[i] < limit());
    TALUS_ASSERT((free_[word] & Bit(ids[i])) == 0);
    free_[word] |= Bit(ids[i]);
    summary_[word / 64] |= Bit(word);
    first_summary_ = std::min(first_summary_, word / 64);
    --groups_[ids[i] >> group_shift].used;
  }
  used_ -= count;
}

uint32_t LineAllocator::FirstFrom(uint32_t id) {
  const LockGuard guard(lock_);
  const size_t lines = lines_->group_lines();
  size_t group = id / lines;
  while (group < groups_.size() && groups_[group].used == 0) ++group;
  return std::max(id, group < groups_.size()
                          ? static_cast<uint32_t>(group * lines)
                          : highest_limit_);
}

bool LineAllocator::Trim() {
  constexpr int kMaxExamined = 1024;
  constexpr int kMaxReleased = 16;
  lock_.GiveWay();
  const LockGuard guard(lock_);
  if (trim_cursor_ == 0) trim_cursor_ = groups_.size();
  for (int examined = 0, released = 0;
       trim_cursor_ > 0 && examined < kMaxExamined && released < kMaxReleased;
       ++examined) {
    Group& group = groups_[--trim_cursor_];
    if (group.committed && group.used == 0) {
      lines_->Release(trim_cursor_);
      group.committed = false;
      ++released;
    }
    // The first group stays, so that the limit never falls to 0.
    if (!group.committed && trim_cursor_ != 0 &&
        trim_cursor_ + 1 == groups_.size()) {
      DropTopGroup();
    }
    if (released != 0 && lock_.has_waiters()) break;
  }
  if (trim_cursor_ == 0 && groups_.size() < groups_.capacity() / 4) {
    free_.shrink_to_fit();
    summary_.shrink_to_fit();
    groups_.shrink_to_fit();
  }
  return trim_cursor_ == 0;
}

}  // namespace talus
