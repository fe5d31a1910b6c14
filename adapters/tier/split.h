// Watches the traffic between a Talus primary and the BlockStore that holds
// part of its capacity compressed: it times a sample of the operations for a
// SplitController, and has the Loan follow that one's share.

#pragma once

#include <cstdint>
#include <string_view>

#include "adapters/tier/loan.h"
#include "adapters/tier/tier_options.h"
#include "engine/policy/split_controller.h"

namespace talus {

// Thread-safe, and throws nothing. A lookup's calls all come from one thread.
class Split {
 public:
  Split(const TierOptions& options, BlockCache* primary, BlockStore* blocks,
        Loan* loan);

  // Follows a miss in the primary. False if the lookup should pass the store
  // by.
  bool BeginLookup(bool store_in_service);
  // Then either this follows, and Loaded if the block is read at all...
  void Missed(std::string_view key);
  void Loaded(std::string_view key);
  // ...or this, once the store's block has been made an object.
  void Found(std::string_view key);

  void Evicted(const Entry& entry);
  // Precedes the primary's growth by `bytes`, which may be a reservation.
  void Growing(size_t bytes) {
    if (bytes >= kLargeCharge) Resize(bytes);
  }
  // Sets the loan from the share of what is not pinned, with `incoming` bytes
  // about to be.
  void Resize(size_t incoming);

  void AddStats(CompressedStats* stats) const { controller_.AddStats(stats); }

 private:
  // Smaller charges can wait for the next sampled key.
  static constexpr size_t kLargeCharge = size_t{128} << 10;

  uint64_t HashOf(std::string_view key) const {
    return HashKey(key, primary_.hash_seed() + 1);
  }
  SplitController::Sizes Measure() const;
  // Tells the controller of a sampled key that enters the primary.
  void Entered(uint64_t hash);
  // Compresses and decompresses the entry's block, only to measure that or,
  // unless it `counts`, to warm the processor's caches.
  void Probe(const Entry& entry, bool counts);

  const NanoClock clock_;
  BlockCache& primary_;
  BlockStore& blocks_;
  Loan& loan_;
  SplitController controller_;
};

}  // namespace talus
