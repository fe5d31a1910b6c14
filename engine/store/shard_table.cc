#include "engine/store/shard_table.h"

#include <algorithm>
#include <new>
#include <utility>

namespace talus::store {

ShardTable::ShardTable(Context* context)
    : context_(context), chosen_for_(context->capacity.get()) {
  const LockGuard guard(lock_);
  Make(layout().level());
}

void ShardTable::Make(size_t level) {
  if (!sets_[level].empty()) return;
  ShardSet set(context_->ShardsAt(level));
  for (auto& shard : set) shard = std::make_unique<Shard>(context_, level);
  sets_[level] = std::move(set);
  made_ |= uint32_t{1} << level;
}

void ShardTable::Publish(size_t level, size_t former) {
  TALUS_ASSERT(!sets_[level].empty() && !sets_[former].empty());
  context_->layout.store(layout().Next(level, former));
}

size_t ShardTable::entries() const {
  size_t count = 0;
  for (const Shard& shard : InUse()) count += shard.entries();
  return count;
}

void ShardTable::Refit() {
  // Only this function begins a change of level, so if none is under way now,
  // none will be once the lock is held.
  const Layout current = layout();
  const size_t capacity = context_->capacity.get();
  const size_t level = context_->LevelFor(capacity);
  if (current.moving() || level == current.level()) return;
  const LockGuard guard(lock_);
  // A capacity that wavers must move nothing.
  if (capacity / 2 < chosen_for_ && chosen_for_ / 2 < capacity) return;
  // In a shrink, what is about to be evicted is not worth moving. But entries
  // must be packed into smaller chunks before a few large ones are all that
  // each shard has left.
  const size_t few_chunks =
      4 * context_->max_chunk * context_->ShardsAt(current.level());
  if (level < current.level() && context_->scale() > capacity &&
      context_->usage() > few_chunks) {
    return;
  }
  try {
    Make(level);
  } catch (const std::bad_alloc&) {
    return;  // The present shards serve until the next attempt.
  }
  chosen_for_ = capacity;
  Publish(level, current.level());
}

bool ShardTable::HandOver(Call* call) {
  if (!layout().moving()) return false;
  const LockGuard guard(lock_);
  return HandOverLocked(call);
}

void ShardTable::TryHandOver(Call* call) {
  if (!lock_.try_lock()) return;
  const LockGuard guard(lock_, std::adopt_lock);
  HandOverLocked(call);
}

// The former shards alternate, so that their entries are merged by age.
bool ShardTable::HandOverLocked(Call* call) {
  const Layout current = layout();
  if (!current.moving()) return false;
  const ShardSet& givers = sets_[current.former()];
  for (size_t done = 0; done < givers.size(); ++done) {
    const Shard::Progress progress =
        givers[next_giver_++ % givers.size()]->HandOver(sets_[current.level()],
                                                        call);
    if (progress != Shard::Progress::kDone) {
      return progress == Shard::Progress::kMore;
    }
  }
  Publish(current.level(), current.level());
  return false;
}

}  // namespace talus::store
