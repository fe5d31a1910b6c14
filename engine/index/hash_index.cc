#include "engine/index/hash_index.h"

#include <algorithm>
#include <mutex>
#include <new>
#include <utility>

namespace talus {
namespace {

constexpr size_t kMinChains = 64;
constexpr size_t kMaxChains = size_t{1} << 31;

// The chain that `chain` is split from.
uint32_t ParentOf(size_t chain) {
  return static_cast<uint32_t>(chain - (size_t{1} << FloorLog2(chain)));
}

}  // namespace

HashIndex::HashIndex(const Options& options, const PageSource* pages,
                     HashOf hash_of)
    : buckets_(pages),
      overflow_(pages),
      hash_of_(std::move(hash_of)),
      entries_per_chain_(options.load_factor * kBucketSlots),
      min_chains_(static_cast<size_t>(std::clamp<double>(
          static_cast<double>(options.initial_entries) / entries_per_chain_,
          kMinChains, kMaxChains))) {
  for (size_t group = 0; group * buckets_.group_lines() < min_chains_;
       ++group) {
    if (!buckets_.Commit(group)) throw std::bad_alloc();
  }
  for (uint32_t chain = 0; chain < min_chains_; ++chain) {
    buckets_[chain].high.store(Bucket::kLive, std::memory_order_relaxed);
  }
  Publish(min_chains_);
}

template <typename Visit>
void HashIndex::ForEachSlot(Bucket* bucket, Visit&& visit) const {
  for (; bucket != nullptr; bucket = Next(bucket)) {
    for (uint32_t used = bucket->Occupied(); used != 0; used &= used - 1) {
      visit(bucket, __builtin_ctz(used));
    }
  }
}

template <typename Select>
void HashIndex::ClearSlots(Bucket* head, Select&& select) {
  ForEachSlot(head, [&](Bucket* bucket, int slot) {
    if (select(bucket->ref(slot))) bucket->SetTag(slot, 0);
  });
  FreeEmptyTail(head);
}

template <typename Select>
bool HashIndex::CopySlots(Bucket* from, Bucket* to, Select&& select) {
  // This pass only brings the keys into the processor's cache. With no branch
  // on the answers, its waits overlap.
  ForEachSlot(from,
              [&](Bucket* bucket, int slot) { select(bucket->ref(slot)); });
  bool copied = true;
  ForEachSlot(from, [&](Bucket* bucket, int slot) {
    const uint32_t ref = bucket->ref(slot);
    if (copied && select(ref)) copied = Append(to, bucket->tag(slot), ref);
  });
  if (!copied) ClearSlots(to, select);
  return copied;
}

bool HashIndex::Extend(Bucket* tail) {
  uint32_t link = 0;
  if (overflow_.used() >= Bucket::kMaxLink ||
      overflow_.Allocate(&link, 1) == 0) {
    return false;
  }
  TALUS_ASSERT(tail->link() == 0);
  TALUS_ASSERT(overflow_[link].Occupied() == 0 && overflow_[link].link() == 0);
  tail->SetLink(link);
  return true;
}

void HashIndex::FreeEmptyTail(Bucket* head) {
  TALUS_ASSERT(IsLocked(head));
  while (head->link() != 0) {
    Bucket* before = head;
    while (Next(before)->link() != 0) before = Next(before);
    const uint32_t last = before->link();
    if (overflow_[last].Occupied() != 0) return;
    before->SetLink(0);
    overflow_.Free(&last, 1);
  }
}

void HashIndex::Compact(Bucket* head) {
  ForEachSlot(Next(head), [&](Bucket* bucket, int slot) {
    resize_lock_.AssertHeld();
    if (head->Match(0) == 0) return;
    Append(head, bucket->tag(slot), bucket->ref(slot));
    Publish(chains());
    bucket->SetTag(slot, 0);
  });
  FreeEmptyTail(head);
}

void HashIndex::Publish(size_t chains) {
  TALUS_ASSERT(chains >= kMinChains && chains <= kMaxChains);
  const uint64_t changes = (shape_.load(std::memory_order_relaxed) >> 32) + 1;
  shape_.store(changes << 32 | chains, std::memory_order_release);
  guess_mask_.store(static_cast<uint32_t>((size_t{2} << FloorLog2(chains)) - 1),
                    std::memory_order_release);
}

bool HashIndex::Split() {
  const size_t added = chains();
  const size_t group = added / buckets_.group_lines();
  const bool opens_group = added % buckets_.group_lines() == 0;
  if (opens_group && !buckets_.Commit(group)) return false;
  Bucket* from = &buckets_[ParentOf(added)];
  Bucket* to = &buckets_[static_cast<uint32_t>(added)];
  const auto moves = [&](uint32_t ref) {
    return ChainOf(hash_of_(ref), static_cast<uint32_t>(added + 1)) == added;
  };
  Lock(from);
  // Until it is published, nobody else can lock `to`.
  TALUS_ASSERT(to->Occupied() == 0 && to->link() == 0);
  to->high.store(Bucket::kLive | Bucket::kLocked, std::memory_order_relaxed);
  const bool copied = CopySlots(from, to, moves);
  if (copied) {
    Publish(added + 1);
    ClearSlots(from, moves);
    Compact(from);
    Unlock(to);
  } else {
    to->high.store(0, std::memory_order_release);
    if (opens_group) buckets_.Release(group);
  }
  Unlock(from);
  return copied;
}

bool HashIndex::Merge() {
  const size_t removed = chains() - 1;
  Bucket* from = &buckets_[static_cast<uint32_t>(removed)];
  Bucket* to = &buckets_[ParentOf(removed)];
  const auto moves = [&](uint32_t ref) {
    return ChainOf(hash_of_(ref), static_cast<uint32_t>(removed + 1)) ==
           removed;
  };
  Lock(to);
  Lock(from);
  const bool copied = CopySlots(from, to, moves);
  if (copied) {
    Publish(removed);
    ClearSlots(from, [](uint32_t) { return true; });
    from->high.store(0, std::memory_order_release);
  } else {
    Unlock(from);
  }
  Unlock(to);
  if (copied && removed % buckets_.group_lines() == 0) {
    buckets_.Release(removed / buckets_.group_lines());
  }
  return copied;
}

bool HashIndex::Fit(size_t entries, size_t max_steps) {
  const size_t wanted = std::clamp(
      static_cast<size_t>(static_cast<double>(entries) / entries_per_chain_),
      min_chains_, kMaxChains);
  if (!resize_lock_.try_lock()) return false;
  const LockGuard<SpinLock> guard(resize_lock_, std::adopt_lock);
  // Shrinking starts late, so that a count that wavers moves nothing.
  shrinking_ = chains() > wanted && (shrinking_ || wanted == min_chains_ ||
                                     chains() > wanted + wanted / 2);
  for (; max_steps > 0; --max_steps) {
    if (chains() < wanted) {
      if (!Split()) return false;
    } else if (shrinking_ && chains() > wanted) {
      if (!Merge()) return false;
      if (chains() == wanted || chains() % 1024 == 0) overflow_.Trim();
    } else {
      return false;
    }
  }
  return chains() < wanted || (shrinking_ && chains() > wanted);
}

std::vector<uint64_t> HashIndex::ProbeLengths() const {
  std::vector<uint64_t> counts(1);
  for (uint32_t chain = 0; chain < chains(); ++chain) {
    size_t depth = 0;
    for (const Bucket* bucket = &buckets_[chain]; bucket != nullptr;
         bucket = Next(bucket)) {
      if (depth == counts.size()) counts.push_back(0);
      counts[depth++] += __builtin_popcount(bucket->Occupied());
    }
  }
  return counts;
}

}  // namespace talus
