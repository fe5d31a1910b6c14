// The word that says who may pin an entry, and how many have.
//
// A reader pins an entry in one of two ways. It can count a reference in this
// word, while the entry is resident. Or, while the entry is hazard-pinnable, it
// can name the entry in one of its thread's hazard slots, and write nothing
// shared. docs/pinning.md argues why the protocol is safe.

#pragma once

#include <atomic>
#include <cstdint>

#include "engine/pins/fence.h"
#include "engine/util/assert.h"

namespace talus {

// Thread-safe. All zeros is the state of a free entry.
class PinState {
  // Lookups may count a reference.
  static constexpr uint32_t kResident = 1U << 31;
  // Lookups may pin through a hazard slot.
  static constexpr uint32_t kPinnable = Fence::kAsymmetricBit;
  // A slot may hold it, until a hazard scan that follows ForbidHazards finds
  // none.
  static constexpr uint32_t kEverPinnable = 1U << 29;
  // Resident, referenced and in no list: its last reference puts it back.
  static constexpr uint32_t kParked = 1U << 28;
  // One of the references is a Ref::kVisit.
  static constexpr uint32_t kVisited = 1U << 27;
  // Readers may not make it hazard-pinnable again.
  static constexpr uint32_t kSealed = 1U << 26;
  static constexpr uint32_t kRefs = kSealed - 1;

 public:
  // A kVisit is the reference of a walk over all entries. It does not keep
  // Detach from succeeding, and an entry has at most one.
  enum class Ref : uint32_t { kPlain = 1, kVisit = 1 + kVisited };
  // What dropping a reference has left.
  enum class Left {
    kUnchanged,   // It was not dropped.
    kReferenced,  // Other references remain.
    kIdle,        // Resident, with no reference.
    kUnparked,    // The same, and the caller must put it back in a list.
    kErased,      // Only hazard slots can still hold it. See FreeErased.
    kFree,        // The caller must dispose of it.
  };

  bool IsFree() const { return word_.load() == 0; }
  bool IsResident() const { return Has(kResident); }
  bool IsReferenced() const { return Has(kRefs); }
  bool IsParked() const { return Has(kParked); }
  bool IsHazardPinnable() const { return Has(kPinnable); }
  bool WasHazardPinnable() const { return Has(kEverPinnable); }
  // Whether it is as Left::kErased says.
  bool IsErased() const { return word_.load() == kEverPinnable; }
  // Whether a hazard slot that was filled before a light fence pins the entry.
  // Without membarrier, none does.
  TALUS_ALWAYS_INLINE bool HonoursHazards() const {
    return (word_.load(std::memory_order_acquire) & Fence::mask()) != 0;
  }
  // Whether the entry is resident, and `ref` its only reference but a kVisit.
  bool IsOnlyRef(Ref ref) const { return IsOnly(word_.load(), ref); }

  // Brings a free entry to life. A reader that sees this also sees the fields
  // that were written before it.
  void Begin(bool resident, bool referenced, bool parked) {
    const uint32_t word = (resident ? kResident : 0) | (parked ? kParked : 0) |
                          (referenced ? 1 : 0);
    TALUS_ASSERT(IsFree() && IsValid(word));
    word_.store(word, std::memory_order_release);
  }

  // These three add a reference and return how many there are then, or 0 if
  // they fail. AddRef needs a pin, and never fails.
  uint32_t AddRef() { return (word_.fetch_add(1) & kRefs) + 1; }
  uint32_t TryRef(Ref ref) {
    const auto step = static_cast<uint32_t>(ref);
    return kRefs & ChangeIf(kResident | (step & kVisited), kResident, 0, step);
  }
  // Also ends the residence. Fails if another thread has.
  uint32_t BeginErase() {
    return kRefs & ChangeIf(kResident, kResident,
                            kResident | kPinnable | kParked | kSealed, 1);
  }

  // Leaves the last reference to a resident entry alone if the entry is parked
  // or `keep_last` is set.
  Left Unref(Ref ref, bool keep_last) {
    return Drop(ref, [keep_last](uint32_t word) {
      return (word & (kResident | kRefs)) == kResident + 1 &&
             (keep_last || (word & kParked) != 0);
    });
  }
  // For a holder of the lane's lock. Leaves the reference alone if the entry is
  // not resident, or if it is the last and `keep_last` is set.
  Left UnrefInLane(Ref ref, bool keep_last) {
    return Drop(ref, [keep_last](uint32_t word) {
      return (word & kResident) == 0 || (keep_last && (word & kRefs) == 1);
    });
  }

  // By a reader that pins the entry. Does nothing to a sealed one.
  void AllowHazards() {
    ChangeIf(kResident | kPinnable | kSealed, kResident, kEverPinnable,
             kPinnable | kEverPinnable);
  }
  // The rest is for a holder of the lane's lock. These three are false, and do
  // nothing, unless the entry is resident and was ever hazard-pinnable.
  bool ForbidHazards(bool seal) { return Reset(kPinnable, seal ? kSealed : 0); }
  bool RestoreHazards() { return Reset(kSealed, kPinnable); }
  bool Unseal() { return Reset(kSealed, 0); }
  // False unless the entry is resident and referenced.
  bool Park() {
    uint32_t word = word_.load();
    return (word & kResident) != 0 && (word & kRefs) != 0 &&
           word_.compare_exchange_strong(word, (word & ~kSealed) | kParked);
  }

  // These three trust the caller's hazard scan to have found no slot.
  //
  // Frees a resident entry, unless it is referenced or hazard-pinnable.
  bool TryFree() {
    uint32_t word = word_.load(std::memory_order_relaxed);
    TALUS_ASSERT(IsValid(word));
    return (word & ~(kEverPinnable | kSealed)) == kResident &&
           word_.compare_exchange_strong(word, 0);
  }
  // Frees it if IsErased.
  bool FreeErased() {
    uint32_t word = kEverPinnable;
    return word_.compare_exchange_strong(word, 0);
  }
  // Ends the residence if IsOnlyRef, unless the entry is hazard-pinnable.
  bool Detach(Ref ref) {
    uint32_t word = word_.load();
    do {
      if (!IsOnly(word, ref) || (word & kPinnable) != 0) return false;
    } while (!word_.compare_exchange_weak(word, word & (kVisited | kRefs)));
    return true;
  }

 private:
  static constexpr bool IsValid(uint32_t word) {
    const auto implies = [word](uint32_t bit, uint32_t others) {
      return (word & bit) == 0 || (word & others) == others;
    };
    return implies(kPinnable | kSealed, kResident | kEverPinnable) &&
           implies(kParked, kResident) &&
           (~word & (kPinnable | kSealed)) != 0 &&
           ((word & (kParked | kVisited)) == 0 || (word & kRefs) != 0);
  }
  static bool IsOnly(uint32_t word, Ref ref) {
    const bool visited = ref != Ref::kVisit && (word & kVisited) != 0;
    return (word & (kResident | kRefs)) == kResident + (visited ? 2 : 1);
  }
  bool Has(uint32_t bits) const { return (word_.load() & bits) != 0; }

  // If the bits of `mask` equal `wanted`, clears `clear`, adds `add` and
  // returns the new word. Otherwise returns 0.
  uint32_t ChangeIf(uint32_t mask, uint32_t wanted, uint32_t clear,
                    uint32_t add) {
    uint32_t word = word_.load();
    do {
      TALUS_ASSERT(IsValid(word) && (word & kRefs) < kRefs);
      if ((word & mask) != wanted) return 0;
    } while (!word_.compare_exchange_weak(word, (word & ~clear) + add));
    return (word & ~clear) + add;
  }
  bool Reset(uint32_t clear, uint32_t set) {
    constexpr uint32_t kBoth = kResident | kEverPinnable;
    return ChangeIf(kBoth, kBoth, clear | set, set) != 0;
  }
  // Drops the reference unless refuses(word). The last one unparks the entry.
  template <typename Refuses>
  Left Drop(Ref ref, Refuses refuses) {
    uint32_t word = word_.load();
    uint32_t next = 0;
    do {
      TALUS_ASSERT((word & kRefs) != 0 && IsValid(word));
      if (refuses(word)) return Left::kUnchanged;
      next = word - static_cast<uint32_t>(ref);
      if ((next & kRefs) == 0) next &= ~kParked;
    } while (!word_.compare_exchange_weak(word, next));
    if ((next & kRefs) != 0) return Left::kReferenced;
    if ((next & kResident) == 0) return next == 0 ? Left::kFree : Left::kErased;
    return (word & kParked) != 0 ? Left::kUnparked : Left::kIdle;
  }

  std::atomic<uint32_t> word_;
};

}  // namespace talus
