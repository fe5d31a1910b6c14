#include <chrono>
#include <fstream>
#include <sstream>
#include <vector>

#include "engine/store/snapshot_format.h"
#include "engine/util/hash.h"
#include "tests/engine/store/store_testing.h"

namespace talus::store_testing {
namespace {

constexpr SnapshotCompression kCodecs[] = {SnapshotCompression::kNone,
                                           SnapshotCompression::kLz4,
                                           SnapshotCompression::kZstd};
constexpr size_t kHeaderSize = 24;
constexpr size_t kFrameOverhead = 17;

std::string Saved(Store* store, const SaveOptions& options = {}) {
  std::ostringstream out;
  EXPECT_TRUE(store->Save(out, options).ok());
  return out.str();
}

StoreStatus LoadFrom(const std::string& bytes, Store* store,
                     const Store::Loader& loader = nullptr) {
  std::istringstream in(bytes);
  in.exceptions(std::ios::failbit | std::ios::eofbit);
  return store->Load(in, loader);
}

// A snapshot with good checksums, built from the documented layout.
std::string Sealed(char version, const std::vector<std::string>& frames) {
  std::string file;
  uint64_t checksum = 0;
  const auto add = [&](const std::string& part) {
    checksum = XXH3_64bits_withSeed(part.data(), part.size(), checksum);
    file += part;
    for (int i = 0; i < 8; ++i) file += static_cast<char>(checksum >> 8 * i);
  };
  add("TALUSSNP" + std::string{version, 0, 0, 0, 1, 0, 0, 0});
  for (const std::string& frame : frames) {
    const auto size = static_cast<char>(frame.size());
    add(std::string{size, 0, 0, 0, size, 0, 0, 0, 0} + frame);
  }
  return file;
}

TEST(StoreSnapshotTest, HasTheDocumentedLayout) {
  const auto store = Open({});
  store->Put("k", "vv");
  const std::string record =
      std::string{1, 0, 2, 0, 0, 0} + std::string(8, 0) + "kvv";
  EXPECT_EQ(Saved(store.get()), Sealed(1, {record, ""}));
}

TEST(StoreSnapshotTest, EveryCodecRestoresBothLayouts) {
  const auto store = Open({});
  Fill(store.get(), 0, 2000, 100);
  Fill(store.get(), 2000, 2003, 2 * kSnapshotFrameBytes);
  const size_t plain = Saved(store.get()).size();
  for (const SnapshotCompression codec : kCodecs) {
    const std::string bytes = Saved(store.get(), {SIZE_MAX, false, codec});
    EXPECT_EQ(bytes.size() < plain / 4, codec != SnapshotCompression::kNone);
    const auto copy = Open({});
    ASSERT_TRUE(LoadFrom(bytes, copy.get()).ok());
    EXPECT_TRUE(ContentsOf(copy.get()) == ContentsOf(store.get()));
  }
}

TEST(StoreSnapshotTest, KeepsTheHottestAndLeavesPresentKeysAlone) {
  const auto store = Open({});
  Fill(store.get(), 0, 3000, 200);
  for (uint64_t i = 1000; i < 1100; ++i) store->Touch(KeyOf(i));

  const auto few = Open({});
  few->Put("key1000", "mine");
  ASSERT_TRUE(LoadFrom(Saved(store.get(), {100}), few.get()).ok());
  EXPECT_EQ(few->size(), 100U);
  EXPECT_EQ(CountPresent(few.get(), 1000, 1100), 100U);
  EXPECT_EQ(Peeked(few.get(), "key1000"), "mine");

  const auto small = Open(Sized(100 * kKiB, EvictionPolicy::kLru));
  ASSERT_TRUE(LoadFrom(Saved(store.get()), small.get()).ok());
  EXPECT_EQ(CountPresent(small.get(), 1000, 1100), 100U);
  EXPECT_GT(small->size(), 300U);
}

class StoreReloadTest : public BothLayouts {};
INSTANTIATE_TEST_SUITE_P(Store, StoreReloadTest,
                         testing::Values(kChunked, kSingle));

TEST_P(StoreReloadTest, TheColdestEntriesOfASnapshotAreEvictedFirst) {
  const Store::Loader loader = [](std::string_view /*key*/) {
    return LoadResult{{}, ValueOf(0, size()), {}};
  };
  for (const auto policy : {EvictionPolicy::kWTinyLfu, EvictionPolicy::kLru}) {
    const auto saved = Open(Holding(6000, policy));
    Fill(saved.get(), 0, 5500, size());
    for (uint64_t i = 0; i < 8 * 300; ++i) saved->Touch(KeyOf(5200 + i % 300));
    for (const bool keys_only : {false, true}) {
      for (const uint64_t entries : {6000, 1500}) {
        const auto store = Open(Holding(entries, policy));
        const std::string bytes = Saved(saved.get(), {SIZE_MAX, keys_only});
        ASSERT_TRUE(LoadFrom(bytes, store.get(), loader).ok());
        EXPECT_GT(store->size(), entries * 3 / 4);
        // The order holds within a segment, and the hash deals the cold entries
        // unevenly, so stop well before the last of them.
        for (uint64_t i = 10000; i < 10000 + entries / 2; ++i) {
          Fill(store.get(), i, i + 1, size());
          for (int use = 0; use < 3; ++use) store->Touch(KeyOf(i));
        }
        EXPECT_EQ(CountPresent(store.get(), 5200, 5500), 300U);
        EXPECT_GT(store->Stats().evictions, entries / 3);
      }
    }
  }
}

TEST_P(StoreReloadTest, TheOrderSurvivesASecondSave) {
  for (const auto policy : {EvictionPolicy::kWTinyLfu, EvictionPolicy::kLru,
                            EvictionPolicy::kNone}) {
    const auto saved = Open(Holding(2000, policy));
    Fill(saved.get(), 0, 1000, size());
    for (uint64_t i = 0; i < 3 * 100; ++i) saved->Touch(KeyOf(900 + i % 100));
    const auto loaded = Open(Holding(2000, policy));
    ASSERT_TRUE(LoadFrom(Saved(saved.get()), loaded.get()).ok());
    const auto few = Open({});
    ASSERT_TRUE(LoadFrom(Saved(loaded.get(), {130}), few.get()).ok());
    EXPECT_EQ(CountPresent(few.get(), 900, 1000), 100U);
  }
}

TEST(StoreSnapshotTest, ALoadIntoManySegmentsStopsShortOfEviction) {
  const auto source = Open(Sized(64 * kMiB));
  Fill(source.get(), 0, 200000, 200);
  const auto store = Open(Sized(32 * kMiB));
  ASSERT_TRUE(LoadFrom(Saved(source.get()), store.get()).ok());
  EXPECT_GT(store->size(), 100000U);
  EXPECT_EQ(store->Stats().evictions, 0U);
}

TEST(StoreSnapshotTest, KeysAloneAreRestoredThroughALoader) {
  const auto store = Open({});
  Fill(store.get(), 0, 2, 10000);
  const std::string bytes = Saved(store.get(), {SIZE_MAX, true});
  EXPECT_LT(bytes.size(), 200U);
  store->Clear();
  EXPECT_TRUE(Fails(LoadFrom(bytes, store.get()), StoreCode::kInvalidArgument,
                    "needs a loader"));
  const Store::Loader echo = [](std::string_view key) {
    return LoadResult{{}, std::string(key), {}};
  };
  EXPECT_TRUE(LoadFrom(bytes, store.get(), echo).ok());
  EXPECT_EQ(ContentsOf(store.get()), (std::map<std::string, std::string>{
                                         {"key0", "key0"}, {"key1", "key1"}}));
}

TEST(StoreSnapshotTest, ExpiryCountsTheTimeBetweenSaveAndLoad) {
  std::chrono::milliseconds now(1000);
  StoreOptions options;
  options.clock = [&now] { return now; };
  const auto store = Open(options);
  store->Put("soon", "", {std::chrono::milliseconds(10)});
  store->Put("later", "", {std::chrono::milliseconds(20)});
  const std::string bytes = Saved(store.get());
  now += std::chrono::milliseconds(10);
  const auto copy = Open(options);
  ASSERT_TRUE(LoadFrom(bytes, copy.get()).ok());
  EXPECT_EQ(copy->size(), 1U);
  EXPECT_TRUE(copy->Contains("later"));
  now += std::chrono::milliseconds(10);
  EXPECT_FALSE(copy->Contains("later"));
}

TEST(StoreSnapshotTest, EveryTruncationAndFlippedBitAddsNothing) {
  const auto store = Open(Sized(kMiB));
  for (const SnapshotCompression codec : kCodecs) {
    Fill(store.get(), 0, 3, 30);
    const std::string bytes = Saved(store.get(), {SIZE_MAX, false, codec});
    store->Clear();
    for (size_t i = 0; i < bytes.size(); ++i) {
      ASSERT_TRUE(Fails(LoadFrom(bytes.substr(0, i), store.get()),
                        StoreCode::kBadSnapshot, "truncated"));
      for (int bit = 0; bit < 8; ++bit) {
        std::string flipped = bytes;
        flipped[i] = static_cast<char>(flipped[i] ^ 1 << bit);
        ASSERT_TRUE(Fails(LoadFrom(flipped, store.get()),
                          StoreCode::kBadSnapshot, "snapshot"));
      }
    }
    EXPECT_TRUE(Fails(LoadFrom(bytes + "x", store.get()),
                      StoreCode::kBadSnapshot, "follow its end"));
    EXPECT_EQ(store->size(), 0U);
  }
}

TEST(StoreSnapshotTest, ALostFrameOrLateDamageAddsNothing) {
  const auto store = Open({});
  Fill(store.get(), 0, 800, 1000);
  const std::string bytes = Saved(store.get());
  store->Clear();
  const size_t frame = kSnapshotFrameBytes + kFrameOverhead;
  EXPECT_TRUE(
      Fails(LoadFrom(std::string(bytes).erase(kHeaderSize + frame, frame),
                     store.get()),
            StoreCode::kBadSnapshot, "checksum"));
  EXPECT_TRUE(Fails(LoadFrom(bytes.substr(0, bytes.size() - 1), store.get()),
                    StoreCode::kBadSnapshot, "truncated"));
  EXPECT_EQ(store->size(), 0U);
}

TEST(StoreSnapshotTest, ForeignNewerAndLyingFilesAreNamed) {
  std::string blocks;
  SnapshotWriter(
      [&](std::string_view part) {
        blocks += part;
        return StoreStatus();
      },
      SnapshotContent::kBlocks, SnapshotCompression::kNone)
      .Finish();
  const auto claiming = [](char top) {
    return Sealed(1, {std::string{0, 0, 0, 0, 1, top} + std::string(9, 0), ""});
  };
  const std::pair<std::string, const char*> files[] = {
      {"hello", "not a Talus snapshot"},
      {blocks, "not saved by a Store"},
      {Sealed(2, {""}), "format version 2"},
      {claiming('\x7f'), "ends inside a record"},
      {claiming('\xff'), "over 2 GiB"}};
  const auto store = Open({});
  for (const auto& [bytes, words] : files) {
    EXPECT_TRUE(
        Fails(LoadFrom(bytes, store.get()), StoreCode::kBadSnapshot, words));
  }
}

TEST(StoreSnapshotTest, AnEntryThatTheOptionsForbidIsReported) {
  const auto store = Open({});
  Fill(store.get(), 0, 1, 100);
  Fill(store.get(), 1, 5, 10);
  StoreOptions options;
  options.max_entry_size = 50;
  const auto strict = Open(options);
  EXPECT_TRUE(Fails(LoadFrom(Saved(store.get()), strict.get()),
                    StoreCode::kTooLarge, "max_entry_size"));
  EXPECT_EQ(strict->size(), 4U);
}

TEST(StoreSnapshotTest, ReadsAPipeAndReportsBadStreams) {
  // The base class can neither seek nor be written.
  struct Pipe : std::streambuf {
    explicit Pipe(std::string* bytes) {
      setg(bytes->data(), bytes->data(), bytes->data() + bytes->size());
    }
  };
  const auto store = Open({});
  Fill(store.get(), 0, 10, 10);
  std::string bytes = Saved(store.get());
  store->Clear();
  Pipe pipe(&bytes);
  std::iostream stream(&pipe);
  EXPECT_TRUE(store->Load(stream).ok());
  EXPECT_EQ(store->size(), 10U);
  stream.exceptions(std::ios::badbit);
  EXPECT_TRUE(Fails(store->Save(stream), StoreCode::kIoError, "written"));
  std::ifstream missing(testing::TempDir() + "/no such snapshot");
  EXPECT_TRUE(Fails(store->Load(missing), StoreCode::kIoError, "read"));
}

}  // namespace
}  // namespace talus::store_testing
