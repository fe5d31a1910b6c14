// Compressed blocks in a Store: what Talus's secondary cache does, in terms
// that every RocksDB release shares.

#pragma once

#include <rocksdb/compression_type.h>
#include <rocksdb/slice.h>
#include <rocksdb/status.h>

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "adapters/tier/block_codec.h"
#include "engine/util/mutex.h"
#include "talus/store.h"
#include "talus/tier_stats.h"

namespace talus {

struct BlockStoreOptions {
  size_t capacity = 0;
  EvictionPolicy policy = EvictionPolicy::kWTinyLfu;
  MemoryOptions memory;
  // kLZ4Compression, kZSTD or kNoCompression.
  ROCKSDB_NAMESPACE::CompressionType compression =
      ROCKSDB_NAMESPACE::kLZ4Compression;
};

// A block that can be written out, which happens only if it is wanted.
struct BlockSource {
  size_t size = 0;
  std::function<ROCKSDB_NAMESPACE::Status(char* out, size_t size)> write;
  // `lasting` counts only where IsLastingKey holds.
  BlockForm form;
};

struct FoundBlock {
  ROCKSDB_NAMESPACE::Slice slice() const {
    return {bytes.view.data(), bytes.view.size()};
  }

  BlockForm form;
  BlockBytes bytes;
  StoreHandle pin;
};

// What the giver of a block knows of it.
enum class Demand : uint8_t {
  kUnknown,
  kReused,  // It was read again while it was in the primary.
  kForced,  // It is to be stored whatever the policy thinks.
};

// Thread-safe. Create, Encode, Decode and AddStats may throw std::bad_alloc;
// the other methods treat a lack of memory as a miss or a refusal.
class BlockStore {
 public:
  using Status = ROCKSDB_NAMESPACE::Status;

  static Status Create(const BlockStoreOptions& options,
                       std::unique_ptr<BlockStore>* blocks);

  // Stores the block if the policy wants it. Either way no earlier value of the
  // key remains. Fails only if `block.write` does.
  Status Offer(std::string_view key, const BlockSource& block, Demand demand);
  // Counts as a use of the key.
  std::optional<FoundBlock> Find(std::string_view key);
  void Erase(std::string_view key) { store_->Remove(key); }

  // The store has the capacity, less what is deflated, plus the loan.
  void SetCapacity(size_t capacity);
  void Deflate(size_t bytes);
  // False, and nothing changes, if less than that is deflated.
  bool Inflate(size_t bytes);
  void SetLoan(size_t bytes);
  size_t capacity() const { return capacity_.load(std::memory_order_relaxed); }
  size_t loan() const { return loan_.load(std::memory_order_relaxed); }

  // For snapshots, which move blocks in their encoded form.
  Status Encode(std::string_view key, const BlockSource& block,
                BlockBytes* encoded);
  // False if it is malformed. `found` may point into `encoded`.
  bool Decode(std::string_view encoded, FoundBlock* found) {
    return codec_.Decode(encoded, &found->form, &found->bytes);
  }
  uint64_t compressions() const {
    return inserts_.count.load(std::memory_order_relaxed);
  }
  Store& store() { return *store_; }

  // Sets `secondary`, and adds to `problems`.
  void AddStats(TierStats* stats) const;

 private:
  BlockStore(std::unique_ptr<Store> store, size_t capacity,
             SnapshotCompression compression);

  // Sets the store's capacity to `capacity_` less `deflated_` plus `loan_`.
  void Resize() TALUS_REQUIRES(size_mutex_);
  void CountInsert(size_t raw, size_t stored);

  const std::unique_ptr<Store> store_;
  const SnapshotCompression compression_;
  BlockCodec codec_;

  // Guards the changes of the three sizes; two may be read without it.
  Mutex size_mutex_;
  std::atomic<size_t> capacity_;
  std::atomic<size_t> loan_{0};
  size_t deflated_ TALUS_GUARDED_BY(size_mutex_) = 0;

  // Away from what lookups read.
  struct alignas(64) Inserts {
    std::atomic<uint64_t> count{0};
    std::atomic<uint64_t> raw_bytes{0};
    std::atomic<uint64_t> stored_bytes{0};
  } inserts_;
};

}  // namespace talus
