#include "engine/cache/defragmenter.h"

#include <algorithm>
#include <utility>

namespace talus {
namespace {

using Action = Sweeper::Action;

// The sample is this many runs of entries, spread evenly over the pool.
constexpr size_t kSampleRuns = 64;
constexpr size_t kSampleRunLength = 16;
// What one of the heap's or the pool's bounded steps counts as, in entries.
constexpr size_t kWorkOfAStep = 128;

}  // namespace

void Defragmenter::Begin(size_t excess) {
  if (stage_ == Stage::kRating && excess > excess_) {
    excess_ = excess;
    heap_.StartDrain(excess);
  }
  if (running()) return;
  excess_ = excess;
  if (excess == 0) return BeginEvicting(0);
  heap_.StartDrain(excess);
  TakeSample();
  next_ = 1;
  stage_ = Stage::kRating;
}

void Defragmenter::Continue(size_t work) {
  while (work > 0 && running()) {
    size_t done = kWorkOfAStep;
    switch (stage_) {
      case Stage::kRating:
        done = Rate(work);
        break;
      case Stage::kClosing:
        if (!heap_.CloseSome()) {
          BeginEvicting(heap_.closed_bytes());
        }
        break;
      case Stage::kEvicting:
        done = Evict(work);
        break;
      case Stage::kFinishing:
        if (!draining_ || !heap_.FinishSome()) BeginTrimming();
        break;
      case Stage::kTrimming:
        if (pool_.Trim()) stage_ = Stage::kIdle;
        break;
      case Stage::kIdle:
        break;
    }
    work = SaturatingSub(work, done);
  }
}

void Defragmenter::TakeSample() {
  sample_ = {};
  const size_t limit = pool_.limit();
  const size_t stride = std::max(limit / kSampleRuns + 1, kSampleRunLength);
  for (size_t id = 1; id < limit; id += stride) {
    sweeper_.Sweep(static_cast<EntryId>(id),
                   static_cast<EntryId>(std::min(id + kSampleRunLength, limit)),
                   [this](EntryId, const Entry& entry) {
                     const BlockTag tag = entry.block.get();
                     if (tag != 0 && IsInChunk(tag)) {
                       sample_.Add(lanes_.policy().Worth(entry),
                                   Heap::TaggedBytes(tag));
                     }
                     return Action::kKeep;
                   });
  }
  sample_.Rank();
}

size_t Defragmenter::SweepSome(size_t work, Stage next,
                               const Sweeper::Predicate& predicate) {
  const size_t left = SaturatingSub(pool_.limit(), next_);
  const auto end = static_cast<EntryId>(next_ + std::min(work, left));
  sweeper_.Sweep(std::exchange(next_, end), end, predicate);
  if (work >= left) stage_ = next;
  return std::min(work, left);
}

// Discounts each block by up to half its size, for the coldest. A cold block
// must still count, because only draining the sparser chunks reduces the heap's
// unusable free space.
size_t Defragmenter::Rate(size_t work) {
  return SweepSome(work, Stage::kClosing, [this](EntryId, const Entry& entry) {
    if (const BlockTag tag = entry.block.get()) {
      const double coldness = 1 - sample_.RankOf(lanes_.policy().Worth(entry));
      const auto bytes = static_cast<double>(Heap::TaggedBytes(tag));
      heap_.Discount(tag, static_cast<size_t>(bytes * coldness / 2));
    }
    return Action::kKeep;
  });
}

void Defragmenter::BeginEvicting(size_t closed_bytes) {
  draining_ = closed_bytes != 0;
  if (draining_) {
    spare_bytes_ = closed_bytes / 2;
    spare_blocks_ = heap_.ParkingRoom() / PageSource::PageSize();
    const auto closed = static_cast<double>(closed_bytes);
    closed_share_ =
        std::min(closed / static_cast<double>(heap_.ChunkedBytes() + 1), 1.0);
    // The sample stands for the closed chunks.
    const double scale = static_cast<double>(sample_.total_bytes()) / closed;
    least_spared_worth_ =
        sample_.WorthOfBest(static_cast<double>(spare_blocks_) * scale,
                            static_cast<double>(spare_bytes_) * scale / 2);
  }

  const size_t idle = IdleEntryBytes();
  stuck_entry_bytes_ = std::min(stuck_entry_bytes_, idle);
  const size_t tolerated =
      std::max({pool_.group_lines() * sizeof(Entry),
                pool_.used() * sizeof(Entry) / 4, kUncountedTableBytes});
  move_from_ = 0;
  if (idle > stuck_entry_bytes_ + tolerated) {
    move_from_ = static_cast<EntryId>(
        RoundUp(pool_.used() + pool_.used() / 16 + 1, pool_.group_lines()));
    SetIdCeiling(move_from_);
  }
  next_ = draining_ ? 1 : move_from_;
  stage_ = next_ != kNoEntry ? Stage::kEvicting : Stage::kIdle;
}

// A block that stays keeps every page that it touches, and so wastes about one
// page. A large block need only be worth more than those that the policy would
// evict; a small one must be worth well above the median.
bool Defragmenter::Spare(const Entry& entry, BlockTag tag) {
  const size_t page = PageSource::PageSize();
  const size_t kept = Heap::TaggedBytes(tag) + page;
  if (kept > spare_bytes_ || spare_blocks_ == 0) return false;
  const int worth = lanes_.policy().Worth(entry);
  if (worth < least_spared_worth_ || !HeatOf(entry).was_hit()) {
    return false;
  }
  const double waste =
      std::min(static_cast<double>(page) / static_cast<double>(kept), 0.5);
  if (worth <= (1 + waste) * sample_.WorthAt(std::max(closed_share_, waste))) {
    return false;
  }
  spare_bytes_ -= kept;
  --spare_blocks_;
  return true;
}

size_t Defragmenter::Evict(size_t work) {
  return SweepSome(
      work, Stage::kFinishing, [&](EntryId id, const Entry& entry) {
        const BlockTag tag = entry.block.get();
        if (draining_ && tag != 0 && heap_.IsDraining(tag) &&
            !Spare(entry, tag)) {
          return Action::kEvict;
        }
        return move_from_ != 0 && id >= move_from_ ? Action::kMoveDown
                                                   : Action::kKeep;
      });
}

void Defragmenter::BeginTrimming() {
  TALUS_ASSERT(stage_ == Stage::kFinishing);
  stage_ = move_from_ != 0 ? Stage::kTrimming : Stage::kIdle;
  if (move_from_ == 0) return;
  SetIdCeiling(~EntryId{0});
  // Trimming lowers this to what really stays.
  stuck_entry_bytes_ = IdleEntryBytes();
}

size_t Defragmenter::IdleEntryBytes() const {
  return SaturatingSub(pool_.resident_bytes(), pool_.used() * sizeof(Entry));
}

void Defragmenter::SetIdCeiling(EntryId ceiling) {
  for (const auto& lane : lanes_) {
    const LockGuard guard(lane->lock);
    lane->SetIdCeiling(ceiling);
  }
}

}  // namespace talus
