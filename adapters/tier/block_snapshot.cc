#include "adapters/tier/block_snapshot.h"

#include <rocksdb/version.h>

#include <algorithm>
#include <memory>
#include <optional>
#include <string>
#include <utility>

#include "adapters/block_key.h"
#include "adapters/tier/worth_order.h"
#include "adapters/version.h"
#if !TALUS_ROCKSDB_LEGACY
#include "adapters/tier/item_helper.h"
#endif

namespace talus {
namespace {

constexpr uint64_t ReleaseTag(uint64_t major, uint64_t minor) {
  return major * 1000 + minor;
}
constexpr uint64_t kThisRelease = ReleaseTag(ROCKSDB_MAJOR, ROCKSDB_MINOR);

// These releases are known to derive a block's key alike. Under another scheme
// a key could name a different block.
bool SharesKeys(uint64_t release) {
  const auto known = [](uint64_t tag) {
    return tag >= ReleaseTag(7, 8) && tag <= ReleaseTag(11, 8);
  };
  return release == kThisRelease || (known(release) && known(kThisRelease));
}

// A block's tag is its worth to the primary, from 0 to 255. Loading counts one
// use of the block for each kWorthPerUse of it.
constexpr uint64_t kWorthPerUse = 64;

StoreStatus BadBlockSnapshot(std::string cause) {
  return StoreStatus(StoreCode::kBadSnapshot, std::move(cause));
}

void WriteSecondaryBlocks(Store* store, SnapshotWriter* writer,
                          uint64_t* count) {
  store->ForEachColdest([&](std::string_view key, std::string_view encoded) {
    if (!BlockCodec::IsLasting(encoded)) return true;
    ++*count;
    return writer->Add({key, encoded, 0});
  });
}

#if !TALUS_ROCKSDB_LEGACY
void WritePrimaryBlocks(BlockCache* primary, BlockStore* blocks,
                        SnapshotWriter* writer, uint64_t* count) {
  const auto release = [&](PinHandle* handle) {
    primary->Release(handle, false);
  };
  ForEachKeyByWorth(primary, [&](std::string_view key, uint8_t worth) {
    std::unique_ptr<PinHandle, decltype(release)> pin(primary->Peek(key),
                                                      release);
    if (pin == nullptr) return true;
    const std::optional<BlockSource> block = SourceOf(EntryOf(pin.get()));
    BlockBytes encoded;
    if (!block || !block->form.lasting ||
        !blocks->Encode(key, *block, &encoded).ok()) {
      return true;
    }
    pin.reset();
    ++*count;
    return writer->Add({key, encoded.view, worth});
  });
}
#endif

}  // namespace

StoreStatus WriteBlockSnapshot([[maybe_unused]] BlockCache* primary,
                               BlockStore* blocks, SnapshotWriter::Sink sink,
                               uint64_t* count) {
  // The blocks are compressed already.
  SnapshotWriter writer(std::move(sink), SnapshotContent::kBlocks,
                        SnapshotCompression::kNone);
  writer.Add({{}, {}, kThisRelease});
  *count = 0;
  WriteSecondaryBlocks(&blocks->store(), &writer, count);
#if !TALUS_ROCKSDB_LEGACY
  if (primary != nullptr) WritePrimaryBlocks(primary, blocks, &writer, count);
#endif
  return writer.Finish();
}

StoreStatus ReadBlockSnapshot(SnapshotReader::Source source, BlockStore* blocks,
                              BlockCache* primary) {
  Store& store = blocks->store();
  SnapshotReader reader(
      std::move(source),
      std::min(store.capacity(), kBlockHeaderBytes + kMaxBlockBytes));
  SnapshotRecord record;
  const bool has_record = reader.Next(&record);
  if (!reader.status().ok()) return reader.status();
  if (reader.content() != SnapshotContent::kBlocks || !has_record ||
      !record.key.empty()) {
    return BadBlockSnapshot("it is not a block cache's snapshot");
  }
  if (!SharesKeys(record.tag)) {
    return BadBlockSnapshot("it was written under RocksDB " +
                            std::to_string(record.tag / 1000) + "." +
                            std::to_string(record.tag % 1000) +
                            ", whose keys may differ from this release's");
  }
  PutOptions put;
  put.admitted = true;
  BlockCache::Worths worths;
  while (reader.Next(&record)) {
    if (!IsFileKey(record.key) || !BlockCodec::IsLasting(record.value) ||
        record.tag > uint64_t{kMaxWorth}) {
      return BadBlockSnapshot("the snapshot is corrupt: a record is no block");
    }
    // A snapshot from Talus 0.1.0 may hold blocks of files that have no
    // identity.
    if (!IsLastingKey(record.key)) continue;
    if (primary != nullptr && record.tag != 0) {
      worths.emplace_back(HashKey(record.key, primary->hash_seed()),
                          record.tag);
    }
    if (!store.Put(record.key, record.value, put).ok()) continue;
    for (uint64_t uses = record.tag / kWorthPerUse; uses > 0; --uses) {
      store.Touch(record.key);
    }
  }
  // A secondary's blocks are saved with no worth, only in order, and the store
  // does not evict unused entries strictly in order. So mark the hotter half as
  // used.
  store.ForEachHottest(store.size() / 2,
                       [&store](std::string_view key, std::string_view) {
                         store.Touch(key);
                         return true;
                       });
  if (primary != nullptr && reader.status().ok()) primary->SeedSketch(worths);
  return reader.status();
}

}  // namespace talus
