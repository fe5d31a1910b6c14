#include "engine/cache/sweeper.h"

#include <algorithm>

#include "engine/cache/block_cache.h"
#include "engine/util/assert.h"

namespace talus {
namespace {

// The sample is this many runs of entries, spread evenly over the pool.
constexpr size_t kSampleRuns = 64;
constexpr size_t kSampleRunLength = 16;
// What one of the heap's or the pool's bounded steps counts as, in entries.
constexpr size_t kWorkOfAStep = 128;

}  // namespace

void Housekeeper::Sweeper::Begin(size_t excess) {
  if (stage_ == Stage::kRating && excess > excess_) {
    excess_ = excess;
    cache_->heap_->StartDrain(excess);
  }
  if (running()) return;
  excess_ = excess;
  if (excess == 0) return BeginEvicting(0);
  cache_->heap_->StartDrain(excess);
  TakeSample();
  next_ = 1;
  stage_ = Stage::kRating;
}

void Housekeeper::Sweeper::Continue(size_t work) {
  while (work > 0 && running()) {
    size_t done = kWorkOfAStep;
    switch (stage_) {
      case Stage::kRating:
        done = Rate(work);
        break;
      case Stage::kClosing:
        if (!cache_->heap_->CloseSome()) {
          BeginEvicting(cache_->heap_->closed_bytes());
        }
        break;
      case Stage::kEvicting:
        done = Evict(work);
        break;
      case Stage::kParking:
        if (!draining_ || !cache_->heap_->FinishSome()) EndParking();
        break;
      case Stage::kTrimming:
        if (cache_->entries_.Trim()) stage_ = Stage::kIdle;
        break;
      case Stage::kIdle:
        break;
    }
    work = SaturatingSub(work, done);
  }
}

void Housekeeper::Sweeper::TakeSample() {
  sample_ = {};
  const size_t limit = cache_->entries_.limit();
  const size_t stride = std::max(limit / kSampleRuns + 1, kSampleRunLength);
  for (size_t id = 1; id < limit; id += stride) {
    cache_->Sweep(static_cast<EntryId>(id),
                  static_cast<EntryId>(std::min(id + kSampleRunLength, limit)),
                  [this](EntryId, const Entry& entry) {
                    const BlockTag tag = entry.block.get();
                    if (tag != 0 && IsInChunk(tag)) {
                      sample_.Add(cache_->policy_->Worth(entry),
                                  Heap::TaggedBytes(tag));
                    }
                    return BlockCache::Verdict::kKeep;
                  });
  }
  sample_.Rank();
}

// The coldest block counts as half of the hottest. It must count for something,
// because only the sparser chunks rid the heap of stranded space.
size_t Housekeeper::Sweeper::Rate(size_t work) {
  const size_t left = SaturatingSub(cache_->entries_.limit(), next_);
  const auto end = static_cast<EntryId>(next_ + std::min(work, left));
  cache_->Sweep(next_, end, [this](EntryId, const Entry& entry) {
    if (const BlockTag tag = entry.block.get()) {
      const double coldness = 1 - sample_.RankOf(cache_->policy_->Worth(entry));
      const auto bytes = static_cast<double>(Heap::TaggedBytes(tag));
      cache_->heap_->Discount(tag, static_cast<size_t>(bytes * coldness / 2));
    }
    return BlockCache::Verdict::kKeep;
  });
  next_ = end;
  if (work >= left) stage_ = Stage::kClosing;
  return std::min(work, left);
}

void Housekeeper::Sweeper::BeginEvicting(size_t closed_bytes) {
  draining_ = closed_bytes != 0;
  if (draining_) {
    const Heap& heap = *cache_->heap_;
    spare_bytes_ = closed_bytes / 2;
    spare_blocks_ = heap.ParkingRoom() / PageSource::PageSize();
    const auto closed = static_cast<double>(closed_bytes);
    closed_share_ =
        std::min(closed / static_cast<double>(heap.ChunkedBytes() + 1), 1.0);
    // The sample stands for the closed chunks.
    const double scale = static_cast<double>(sample_.total_bytes()) / closed;
    least_spared_worth_ =
        sample_.WorthOfBest(static_cast<double>(spare_blocks_) * scale,
                            static_cast<double>(spare_bytes_) * scale / 2);
  }

  const EntryPool& pool = cache_->entries_;
  const size_t idle = IdleEntryBytes();
  stuck_entry_bytes_ = std::min(stuck_entry_bytes_, idle);
  const size_t tolerated =
      std::max({pool.group_lines() * sizeof(Entry),
                pool.used() * sizeof(Entry) / 4, kUncountedTableBytes});
  move_from_ = 0;
  if (idle > stuck_entry_bytes_ + tolerated) {
    move_from_ = static_cast<EntryId>(
        RoundUp(pool.used() + pool.used() / 16 + 1, pool.group_lines()));
    SetIdCeiling(move_from_);
  }
  next_ = draining_ ? 1 : move_from_;
  stage_ = next_ != kNoEntry ? Stage::kEvicting : Stage::kIdle;
}

// Whether a block may stay in a draining chunk. It keeps every page that it
// touches, and so strands about one. A large block need only outrank those that
// the policy would give up; a small one must stand well above the middle.
bool Housekeeper::Sweeper::Spare(const Entry& entry, BlockTag tag) {
  const size_t page = PageSource::PageSize();
  const size_t kept = Heap::TaggedBytes(tag) + page;
  if (kept > spare_bytes_ || spare_blocks_ == 0) return false;
  const int worth = cache_->policy_->Worth(entry);
  if (worth < least_spared_worth_ || !cache_->policy_->WasHit(entry)) {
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

size_t Housekeeper::Sweeper::Evict(size_t work) {
  const size_t left = SaturatingSub(cache_->entries_.limit(), next_);
  const auto end = static_cast<EntryId>(next_ + std::min(work, left));
  cache_->Sweep(next_, end, [this](EntryId id, const Entry& entry) {
    const BlockTag tag = entry.block.get();
    if (draining_ && tag != 0 && cache_->heap_->IsDraining(tag) &&
        !Spare(entry, tag)) {
      return BlockCache::Verdict::kEvict;
    }
    return move_from_ != 0 && id >= move_from_ ? BlockCache::Verdict::kMoveDown
                                               : BlockCache::Verdict::kKeep;
  });
  next_ = end;
  if (work >= left) stage_ = Stage::kParking;
  return std::min(work, left);
}

void Housekeeper::Sweeper::EndParking() {
  TALUS_ASSERT(stage_ == Stage::kParking);
  stage_ = move_from_ != 0 ? Stage::kTrimming : Stage::kIdle;
  if (move_from_ == 0) return;
  SetIdCeiling(~EntryId{0});
  // Trimming lowers this to what really stays.
  stuck_entry_bytes_ = IdleEntryBytes();
}

size_t Housekeeper::Sweeper::IdleEntryBytes() const {
  return SaturatingSub(cache_->entries_.resident_bytes(),
                       cache_->entries_.used() * sizeof(Entry));
}

void Housekeeper::Sweeper::SetIdCeiling(EntryId ceiling) {
  for (size_t i = 0; i < cache_->lane_count(); ++i) {
    Lane& lane = *cache_->lanes_[i];
    const LockGuard guard(lane.lock);
    lane.SetIdCeiling(ceiling);
  }
}

}  // namespace talus
