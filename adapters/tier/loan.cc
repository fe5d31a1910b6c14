#include "adapters/tier/loan.h"

#include <algorithm>
#include <cstdint>

#include "engine/util/assert.h"
#include "engine/util/compiler.h"

namespace talus {
namespace {

// The most that one step evicts.
constexpr size_t kLoanStepBytes = size_t{1} << 20;
// The loan falls below what is spare by this part of the capacity, or by a step
// if that is less, so that few inserts find anything due.
constexpr size_t kLoanMarginPart = 64;

}  // namespace

void Loan::Begin() {
  if (primary_ == nullptr) return;
  const LockGuard guard(mutex_);
  TALUS_ASSERT(!loading_ && blocks_->loan() == 0);
  loading_ = true;
  blocks_->SetLoan(SpareCapacity(0));
}

void Loan::Loaded() {
  {
    const LockGuard guard(mutex_);
    loading_ = false;
  }
  // The primary may have grown meanwhile, by reservations.
  Repay(blocks_->store().size() == 0 ? SIZE_MAX : 0);
}

// The primary's tables and free space take memory beside its entries.
size_t Loan::SpareCapacity(size_t incoming) const {
  const size_t spare = SaturatingSub(primary_->capacity(), incoming);
  const size_t usage = primary_->usage();
  return SaturatingSub(spare, usage + usage / 16);
}

bool Loan::IsDue(size_t incoming) const {
  const size_t loan = blocks_->loan();
  return loan != 0 && loan > SpareCapacity(incoming);
}

void Loan::RepaySome(size_t incoming) {
  for (size_t steps = 1 + incoming / (kLoanStepBytes / 2);
       steps > 0 && IsDue(incoming) && mutex_.try_lock(); --steps) {
    const LockGuard guard(mutex_, std::adopt_lock);
    Step(incoming);
  }
}

void Loan::Repay(size_t bytes) {
  while (IsDue(bytes)) {
    const LockGuard guard(mutex_);
    Step(bytes);
  }
}

void Loan::Step(size_t incoming) {
  const Store& store = blocks_->store();
  const size_t margin =
      std::min(primary_->capacity() / kLoanMarginPart, kLoanStepBytes);
  const size_t goal = SaturatingSub(SpareCapacity(incoming), margin);
  // The part of the loan that holds no blocks can be taken back without
  // evicting.
  const size_t loan = blocks_->loan();
  const size_t filled =
      std::min(loan, SaturatingSub(store.usage(), blocks_->capacity()));
  const size_t next = std::max(goal, SaturatingSub(filled, kLoanStepBytes));
  blocks_->SetLoan(store.size() == 0 && !loading_ ? 0 : std::min(next, loan));
}

}  // namespace talus
