#pragma once

#include <array>
#include <atomic>

#include "engine/store/block.h"

namespace talus::store {

// Keeps blocks alive for readers that only copy a value out. A pin would write
// the block's header, which costs a miss in the cache and another in the TLB. A
// loan is noted beside the segment's lock, in a line that the reader has
// already, and becomes a pin only if the log lets go of the block meanwhile.
class Loans {
 private:
  // Null, the borrowed block, or the note's own address once it is a pin.
  using Note = std::atomic<void*>;

 public:
  class Loan {
   public:
    Loan() = default;
    Loan(const Loan&) = delete;
    Loan& operator=(const Loan&) = delete;
    ~Loan() {
      if (block_ == nullptr) return;
      // Release: the copy is done before the log can see the note cleared.
      if (note_ == nullptr ||
          note_->exchange(nullptr, std::memory_order_acq_rel) != block_) {
        block_->Release();
      }
    }

   private:
    friend class Loans;
    Block* block_ = nullptr;
    Note* note_ = nullptr;  // Null if it was a pin from the start.
  };

  // Both need the segment's lock.
  void Lend(Block* block, Loan* loan) {
    loan->block_ = block;
    for (Note& note : notes_) {
      if (note.load(std::memory_order_acquire) != nullptr) continue;
      note.store(block, std::memory_order_release);
      loan->note_ = &note;
      return;
    }
    block->Acquire();
  }

  // Turns the loans of a block into pins. The caller still holds the block.
  void Secure(Block* block) {
    for (Note& note : notes_) {
      void* noted = note.load(std::memory_order_acquire);
      if (noted != block) continue;
      block->Acquire();
      if (!note.compare_exchange_strong(noted, &note)) block->Release();
    }
  }

 private:
  std::array<Note, 5> notes_{};
};

}  // namespace talus::store
