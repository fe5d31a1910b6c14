#include "engine/store/block_table.h"

#include "engine/util/assert.h"

namespace talus::store {

BlockTable::BlockTable(Context* context)
    : context_(context),
      shift_(FloorLog2((context->max_chunk - 1) / kRecordAlignment) + 1),
      hints_(&context->memory->heap->pages()),
      chunks_(&context->memory->heap->pages()),
      large_(&context->memory->heap->pages()) {}

bool BlockTable::CommitHint(uint32_t number) {
  for (; hint_groups_ <= number / hints_per_group(); ++hint_groups_) {
    if (!hints_.Commit(hint_groups_)) return false;
  }
  return true;
}

Ref BlockTable::AllocateInfo(bool large) {
  LinePool<BlockInfo>& pool = large ? large_ : chunks_;
  uint32_t number = 0;
  if (pool.Allocate(&number, 1) == 0) return 0;
  if (large ? number >= kLarge
            : number >= kLarge >> shift_ || !CommitHint(number)) {
    pool.Free(&number, 1);
    return 0;
  }
  TALUS_ASSERT(number != 0 && pool[number].block == nullptr);
  return large ? kLarge + number : number << shift_;
}

void BlockTable::FreeInfo(Ref block) {
  TALUS_ASSERT(info(block).block == nullptr);
  LinePool<BlockInfo>& pool = IsLarge(block) ? large_ : chunks_;
  const uint32_t number = NumberOf(block);
  pool.Free(&number, 1);
  if (++frees_ % 64 == 0 &&
      pool.resident_bytes() > 2 * (pool.used() + 64) * sizeof(BlockInfo)) {
    pool.Trim();
  }
}

Block::Hold BlockTable::ExchangeBlock(Ref ref, Block::Hold block) {
  if (block != nullptr) {
    info(ref).tag = Heap::TagOf(block.get());
    if (!IsLarge(ref)) Hint(ref).set(reinterpret_cast<char*>(block.get()));
  }
  return Block::Hold(
      __atomic_exchange_n(&info(ref).block, block.release(), __ATOMIC_SEQ_CST));
}

Ref BlockTable::NextBlock(Ref after) const {
  if (!IsLarge(after)) {
    for (uint32_t id = chunks_.After(after >> shift_); id < chunks_.limit();
         id = chunks_.After(id)) {
      if (chunks_[id].block != nullptr) return id << shift_;
    }
    after = kLarge;
  }
  for (uint32_t id = large_.After(after - kLarge); id < large_.limit();
       id = large_.After(id)) {
    if (large_[id].block != nullptr) return kLarge + id;
  }
  return 0;
}

bool BlockTable::Trim() {
  if (hint_groups_ > 0 &&
      chunks_.FirstFrom((hint_groups_ - 1) * hints_per_group()) >=
          chunks_.limit()) {
    hints_.Release(--hint_groups_);
    return true;
  }
  return !(chunks_.Trim() && large_.Trim());
}

}  // namespace talus::store
