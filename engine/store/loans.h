#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <thread>
#include <vector>

#include "engine/index/thread_record.h"
#include "engine/store/block.h"
#include "engine/util/compiler.h"

namespace talus::store {

// Keeps blocks alive for readers that only copy a value out. A pin would write
// the block's header, which all its readers share. A loan is noted at a desk
// that few threads use, and becomes a pin only if the log lets go of the block
// meanwhile. Thread-safe.
class Loans {
 public:
  struct alignas(kCacheLine) Desk {
    // Null, the borrowed block, or the desk's own address once that is a pin.
    std::atomic<void*> note{nullptr};
    // Of the gets that took no lock.
    std::atomic<uint64_t> hits{0};
    std::atomic<uint64_t> misses{0};
  };

  class Loan {
   public:
    Loan() = default;
    Loan(const Loan&) = delete;
    Loan& operator=(const Loan&) = delete;
    ~Loan() {
      if (block_ == nullptr) return;
      // Release: the copy is done before the log can see the note cleared.
      if (desk_ == nullptr ||
          desk_->note.exchange(nullptr, std::memory_order_acq_rel) != block_) {
        block_->Release();
      }
    }

    // False if the desk is in use. The block may be gone already: the loan is
    // good only if the log is then seen to hold the block still.
    bool Note(Desk* desk, Block* block) {
      void* empty = nullptr;
      if (!desk->note.compare_exchange_strong(empty, block)) return false;
      desk_ = desk;
      block_ = block;
      return true;
    }

    // Needs the lock of the log that holds the block.
    void Take(Desk* desk, Block* block) {
      if (Note(desk, block)) return;
      block->Acquire();
      block_ = block;
    }

   private:
    Block* block_ = nullptr;
    Desk* desk_ = nullptr;  // Null if it was a pin from the start.
  };

  Loans()
      : desks_(size_t{2} << FloorLog2(
                   std::clamp(std::thread::hardware_concurrency(), 4U, 32U))) {}

  Desk& MyDesk() {
    const ThreadRecord* record = ThreadRecord::Get();
    return desks_[record != nullptr ? record->number() & (desks_.size() - 1)
                                    : 0];
  }
  const std::vector<Desk>& desks() const { return desks_; }

  // Turns the loans of a block into pins. The caller still holds the block, but
  // has taken it out of the log with a sequentially consistent store: a reader
  // either sees that, or has its note seen here.
  void Secure(Block* block) {
    for (Desk& desk : desks_) {
      void* noted = desk.note.load();
      if (noted != block) continue;
      block->Acquire();
      if (!desk.note.compare_exchange_strong(noted, &desk)) block->Release();
    }
  }

 private:
  std::vector<Desk> desks_;
};

}  // namespace talus::store
