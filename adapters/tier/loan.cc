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
constexpr size_t kLoanTolerancePart = 512;

}  // namespace

void Loan::Begin() {
  if (primary_ == nullptr) return;
  const LockGuard guard(mutex_);
  TALUS_ASSERT(!loading_);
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

void Loan::SetStanding(double share) {
  const auto bytes = static_cast<size_t>(
      share * static_cast<double>(primary_->target_capacity()));
  const size_t change =
      std::max(bytes, standing()) - std::min(bytes, standing());
  if (change > (bytes == 0 ? 0 : Tolerance())) primary_->Lend(share);
}

bool Loan::IsMoving() const {
  const size_t loan = blocks_->loan();
  return std::max(loan, standing()) - std::min(loan, standing()) >
         8 * Tolerance();
}

size_t Loan::Tolerance() const {
  return primary_->capacity() / kLoanTolerancePart;
}

size_t Loan::SpareOfStanding(size_t incoming) const {
  return std::min(standing(),
                  SaturatingSub(primary_->FreeBytes() + Tolerance(), incoming));
}

// Beyond the standing loan it allows more for the primary's tables and free
// space, so that a full primary leaves none.
size_t Loan::SpareCapacity(size_t incoming) const {
  const size_t usage = primary_->usage();
  const size_t spare =
      std::min(SaturatingSub(primary_->capacity(), usage + usage / 16),
               primary_->FreeBytes());
  return std::max(SaturatingSub(spare, incoming), SpareOfStanding(incoming));
}

// The second test is the cheap one, and mostly decides.
bool Loan::IsDue(size_t incoming) const {
  const size_t loan = blocks_->loan();
  return loan != 0 && loan > SpareOfStanding(incoming) &&
         loan > SpareCapacity(incoming);
}

void Loan::AdjustSome(size_t incoming) {
  if (blocks_->loan() + 2 * Tolerance() < SpareOfStanding(incoming) &&
      mutex_.try_lock()) {
    const LockGuard guard(mutex_, std::adopt_lock);
    // A store does work in proportion to a change of its capacity.
    const size_t most =
        blocks_->loan() + std::max(blocks_->loan() / 16, kLoanStepBytes);
    blocks_->SetLoan(
        std::clamp(SaturatingSub(SpareOfStanding(incoming), Tolerance()),
                   blocks_->loan(), most));
  }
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
  blocks_->SetLoan(store.size() == 0 && !loading_ && standing() == 0
                       ? 0
                       : std::min(next, loan));
}

}  // namespace talus
