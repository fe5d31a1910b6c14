#include "adapters/tier/block_store.h"

#include <rocksdb/perf_context.h>
#include <rocksdb/perf_level.h>

#include <algorithm>
#include <new>
#include <utility>

#include "adapters/block_key.h"
#include "engine/util/compiler.h"

namespace talus {

BlockStore::Status BlockStore::Create(const BlockStoreOptions& options,
                                      std::unique_ptr<BlockStore>* blocks) {
  SnapshotCompression compression = SnapshotCompression::kNone;
  if (options.compression == ROCKSDB_NAMESPACE::kLZ4Compression) {
    compression = SnapshotCompression::kLz4;
  } else if (options.compression == ROCKSDB_NAMESPACE::kZSTD) {
    compression = SnapshotCompression::kZstd;
  } else if (options.compression != ROCKSDB_NAMESPACE::kNoCompression) {
    return Status::InvalidArgument(
        "Talus: compression must be lz4, zstd or none");
  }
  StoreOptions wanted;
  wanted.capacity = options.capacity;
  wanted.eviction = options.policy;
  wanted.memory = options.memory;
  // Only tiny blocks share chunks. The others come and go one by one, which in
  // a chunk would leave dead space and make the survivors move.
  wanted.chunk_size = 4096;
  std::string error;
  std::unique_ptr<Store> store = Store::Create(wanted, &error);
  if (store == nullptr) return Status::InvalidArgument("Talus", error);
  blocks->reset(
      new BlockStore(std::move(store), options.capacity, compression));
  return Status::OK();
}

BlockStore::BlockStore(std::unique_ptr<Store> store, size_t capacity,
                       SnapshotCompression compression)
    : store_(std::move(store)),
      compression_(compression),
      codec_(compression),
      capacity_(capacity) {}

BlockStore::Status BlockStore::Encode(std::string_view key,
                                      const BlockSource& block,
                                      BlockBytes* encoded) {
  if (block.size > kMaxBlockBytes) {
    return Status::NotSupported("Talus: the block is too large");
  }
  const std::unique_ptr<char[]> raw(new char[block.size]);
  // RocksDB's callbacks assert that there is something to write.
  if (block.size != 0) {
    Status status = block.write(raw.get(), block.size);
    if (!status.ok()) return status;
  }
  BlockForm form = block.form;
  form.lasting = form.lasting && IsLastingKey(key);
  *encoded = codec_.Encode({raw.get(), block.size}, form);
  return Status::OK();
}

BlockStore::Status BlockStore::Offer(std::string_view key,
                                     const BlockSource& block, Demand demand) {
  Status status;
  try {
    // The store always admits a key that it has, so none is left stale here.
    if (!store_->Admits(key, demand != Demand::kUnknown) &&
        demand != Demand::kForced) {
      return status;
    }
    if (block.size <= kMaxBlockBytes) {
      BlockBytes encoded;
      status = Encode(key, block, &encoded);
      PutOptions put;
      put.admitted = true;
      if (status.ok() && store_->Put(key, encoded.view, put).ok()) {
        CountInsert(block.size, encoded.view.size() - kBlockHeaderBytes);
        return status;
      }
    }
  } catch (const std::bad_alloc&) {
    // A cache may decline.
  }
  Erase(key);
  return status;
}

void BlockStore::CountInsert(size_t raw, size_t stored) {
  inserts_.count.fetch_add(1, std::memory_order_relaxed);
  inserts_.raw_bytes.fetch_add(raw, std::memory_order_relaxed);
  inserts_.stored_bytes.fetch_add(stored, std::memory_order_relaxed);
  if (ROCKSDB_NAMESPACE::GetPerfLevel() < ROCKSDB_NAMESPACE::kEnableCount) {
    return;
  }
  auto* perf = ROCKSDB_NAMESPACE::get_perf_context();
  ++perf->compressed_sec_cache_insert_real_count;
  if (compression_ != SnapshotCompression::kNone) {
    perf->compressed_sec_cache_uncompressed_bytes += raw;
    perf->compressed_sec_cache_compressed_bytes += stored;
  }
}

std::optional<FoundBlock> BlockStore::Find(std::string_view key) {
  try {
    FoundBlock found;
    found.pin = store_->Pin(key);
    if (!found.pin) return std::nullopt;
    if (Decode(found.pin.value(), &found)) return found;
    Erase(key);
  } catch (const std::bad_alloc&) {
    // The block is read from its file instead.
  }
  return std::nullopt;
}

void BlockStore::Resize() {
  const size_t own = SaturatingSub(capacity(), deflated_);
  store_->SetCapacity(own + std::min(loan(), SIZE_MAX - own));
  if (store_->capacity() == 0) store_->Clear();  // Its tables too.
}

void BlockStore::SetCapacity(size_t capacity) {
  const LockGuard guard(size_mutex_);
  capacity_.store(capacity, std::memory_order_relaxed);
  Resize();
}

void BlockStore::Deflate(size_t bytes) {
  const LockGuard guard(size_mutex_);
  deflated_ += std::min(bytes, SIZE_MAX - deflated_);
  Resize();
}

bool BlockStore::Inflate(size_t bytes) {
  const LockGuard guard(size_mutex_);
  if (bytes > deflated_) return false;
  deflated_ -= bytes;
  Resize();
  return true;
}

void BlockStore::SetLoan(size_t bytes) {
  const LockGuard guard(size_mutex_);
  loan_.store(bytes, std::memory_order_relaxed);
  Resize();
}

void BlockStore::AddStats(TierStats* stats) const {
  const StoreStats store = store_->Stats();
  SecondaryStats& secondary = stats->secondary.emplace();
  secondary.capacity = capacity();
  secondary.hits = store.hits;
  secondary.misses = store.misses;
  secondary.inserts = inserts_.count.load(std::memory_order_relaxed);
  secondary.rejections = store.rejections;
  secondary.evictions = store.evictions;
  secondary.raw_bytes = inserts_.raw_bytes.load(std::memory_order_relaxed);
  secondary.stored_bytes =
      inserts_.stored_bytes.load(std::memory_order_relaxed);
  secondary.entries = store.entries;
  secondary.usage = store.usage;
  secondary.resident_bytes = store.resident_bytes;
  stats->problems.insert(stats->problems.end(), store.problems.begin(),
                         store.problems.end());
}

}  // namespace talus
