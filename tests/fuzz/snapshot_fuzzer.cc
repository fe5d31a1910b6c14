// The snapshot format, and the Store and the block cache that load it.

#include <optional>
#include <sstream>
#include <tuple>

#include "adapters/tier/block_snapshot.h"
#include "engine/store/snapshot_format.h"
#include "engine/util/hash.h"
#include "rocksdb/version.h"
#include "talus/store.h"
#include "tests/fuzz/fuzzer.h"

namespace talus::fuzz {
namespace {

constexpr size_t kCapacity = size_t{1} << 20;
using Records = std::vector<std::tuple<std::string, std::string, uint64_t>>;

// Puts the right checksums in, so that mutations reach the code behind them.
std::string Reseal(std::string_view input) {
  constexpr size_t kFileHeader = 16;
  constexpr size_t kFrameHeader = 9;
  constexpr size_t kChecksum = 8;
  std::string bytes(input);
  uint64_t checksum = 0;
  for (size_t at = 0, size = kFileHeader;
       size + kChecksum <= bytes.size() - at;) {
    checksum = XXH3_64bits_withSeed(&bytes[at], size, checksum);
    XXH_writeLE64(&bytes[at + size], checksum);
    at += size + kChecksum;
    if (bytes.size() - at < kFrameHeader) break;
    size = kFrameHeader + XXH_readLE32(&bytes[at]);
  }
  return bytes;
}

std::string Write(const Records& records, SnapshotContent content,
                  SnapshotCompression compression) {
  std::string bytes;
  SnapshotWriter writer(
      [&](std::string_view part) {
        bytes.append(part);
        return StoreStatus();
      },
      content, compression);
  for (const auto& [key, value, tag] : records) writer.Add({key, value, tag});
  Expect(writer.Finish().ok(), "what was read can be written");
  return bytes;
}

// The first few records, or nothing if the snapshot is refused.
std::optional<Records> Read(std::string_view bytes) {
  SnapshotReader reader(SnapshotReader::FromMemory(bytes), kCapacity / 8);
  Records records;
  for (SnapshotRecord record; reader.Next(&record);) {
    if (records.size() == 32) continue;
    records.emplace_back(record.key, record.value, record.tag);
  }
  if (reader.status().ok()) return records;
  Expect(!reader.status().message().empty(), "a refusal has a cause");
  return std::nullopt;
}

void LoadIntoStore(const std::string& bytes, bool whole) {
  static const std::unique_ptr<Store> store = [] {
    StoreOptions options;
    options.capacity = kCapacity;
    std::string error;
    return Store::Create(options, &error);
  }();
  std::istringstream in(bytes);
  const bool loaded = store->Load(in).ok();
  Expect(whole || (!loaded && store->size() == 0),
         "a damaged snapshot adds nothing");
  if (store->size() != 0) store->Clear();
}

void LoadIntoBlockStore(std::string_view bytes, bool whole) {
  static const std::unique_ptr<BlockStore> blocks = [] {
    BlockStoreOptions options;
    options.capacity = kCapacity;
    std::unique_ptr<BlockStore> made;
    Expect(BlockStore::Create(options, &made).ok(), "a BlockStore is made");
    return made;
  }();
  const bool loaded =
      ReadBlockSnapshot(SnapshotReader::FromMemory(bytes), blocks.get()).ok();
  Expect(whole || !loaded, "a damaged block snapshot is refused");
  if (blocks->store().size() == 0) return;
  // A block is decompressed only when it is found.
  std::vector<std::string> keys;
  blocks->store().ForEach([&](std::string_view key, std::string_view) {
    keys.emplace_back(key);
    return true;
  });
  for (const std::string& key : keys) blocks->Find(key);
  blocks->store().Clear();
}

}  // namespace

void FuzzOne(std::string_view input) {
  const std::string sealed = Reseal(input);
  Expect(sealed == input || !Read(input), "a wrong checksum is refused");

  const std::optional<Records> records = Read(sealed);
  if (records) {
    const auto compression = static_cast<SnapshotCompression>(input.size() % 3);
    Expect(Read(Write(*records, SnapshotContent::kEntries, compression)) ==
               records,
           "records read back the same");
  }
  LoadIntoStore(sealed, records.has_value());
  LoadIntoBlockStore(sealed, records.has_value());
}

std::vector<std::string> Seeds() {
  const std::string value(100, 'v');
  const Records entries = {{"key", value, 0}, {"expired", "", 1}};
  std::vector<std::string> seeds;
  for (const SnapshotCompression compression :
       {SnapshotCompression::kNone, SnapshotCompression::kLz4,
        SnapshotCompression::kZstd}) {
    seeds.push_back(Write(entries, SnapshotContent::kEntries, compression));
    seeds.push_back(Write(entries, SnapshotContent::kKeys, compression));
    const BlockBytes block = BlockCodec(compression).Encode(value, {true});
    seeds.push_back(Write({{"", "", ROCKSDB_MAJOR * 1000 + ROCKSDB_MINOR},
                           {"sixteen byte key", std::string(block.view), 200}},
                          SnapshotContent::kBlocks,
                          SnapshotCompression::kNone));
  }
  return seeds;
}

}  // namespace talus::fuzz
