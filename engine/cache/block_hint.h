// The owner of a cache does not say which block of the heap an object holds. So
// each thread remembers the block that it handled last, and its next insert
// records that block's chunk in the entry. A right guess lets the cache free
// the chunk; a wrong one costs at most a needless eviction.

#pragma once

#include <utility>

#include "engine/memory/heap.h"
#include "engine/pins/thread_record.h"

namespace talus {

using BlockHint = ThreadRecord::BlockHint;

inline void SetBlockHint(const BlockHint& hint) {
  if (ThreadRecord* record = ThreadRecord::Get()) record->block_hint = hint;
}
// The block must be live.
inline void HintBlock(const Heap* heap, const void* block) {
  SetBlockHint({heap, block, Heap::TagOf(block)});
}
// Clears the thread's hint. SetBlockHint can pass it to another thread.
inline BlockHint TakeBlockHint() {
  BlockHint& hint = ThreadRecord::Peek()->block_hint;
  return hint.heap != nullptr ? std::exchange(hint, {}) : BlockHint();
}
// For a block that is about to be freed.
inline void ForgetBlockHint(const void* block) {
  if (ThreadRecord::Peek()->block_hint.address == block) TakeBlockHint();
}

}  // namespace talus
