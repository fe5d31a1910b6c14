#include "engine/store/walk_marks.h"

#include <algorithm>
#include <new>

#include "engine/util/assert.h"

namespace talus::store {

WalkMarks::WalkMarks(WalkState* walk, const BlockTable* blocks)
    : walk_(walk), blocks_(blocks), extents_(blocks->chunk_limit()) {}

void WalkMarks::AddBit(Ref ref) {
  const size_t number = blocks_->NumberOf(ref);
  if (BlockTable::IsLarge(ref)) {
    large_words_.resize(number / 64 + 1);
    return;
  }
  if (number >= extents_.size()) extents_.resize(number + 1);
  // This number may have belonged to a smaller chunk. Its bits are copied,
  // since they may already mark entries of the present one.
  const Extent old = extents_[number];
  const size_t first = chunk_words_.size();
  const size_t words = blocks_->info(ref).size / kBytesPerBit / 64 + 1;
  TALUS_ASSERT(words > old.words);
  chunk_words_.resize(first + words);
  for (size_t i = 0; i < old.words; ++i) {
    chunk_words_[first + i] = chunk_words_[old.first + i];
  }
  extents_[number] = {static_cast<uint32_t>(first),
                      static_cast<uint32_t>(words)};
}

void WalkMarks::SetVisited(Ref ref, bool visited) {
  if (Visited(ref) == visited) return;
  try {
    if (BitOf(ref) == kNoBit) AddBit(ref);
  } catch (const std::bad_alloc&) {
    walk_->failed = true;
    return;
  }
  const size_t bit = BitOf(ref);
  (BlockTable::IsLarge(ref) ? large_words_ : chunk_words_)[bit / 64] ^=
      uint64_t{1} << bit % 64;
}

}  // namespace talus::store
