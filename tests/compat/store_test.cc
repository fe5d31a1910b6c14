// The Store as a program written against Talus 0.1.0 uses it.

#include <gtest/gtest.h>

#include <fstream>
#include <sstream>

#include "contents.h"
#include "talus/store_typed.h"

namespace talus::compat {
namespace {

Contents ContentsOf(Store* store) {
  Contents contents;
  store->ForEach([&](std::string_view key, std::string_view value) {
    contents.emplace(key, value);
    return true;
  });
  return contents;
}

std::ifstream StoredFile(const std::string& name) {
  return std::ifstream(TALUS_FIXTURES "/store-" + name + ".snapshot",
                       std::ios::binary);
}

TEST(ReleasedStoreTest, ItsSnapshotsOpenWhole) {
  for (const std::string name : {"none", "lz4", "zstd"}) {
    SCOPED_TRACE(name);
    auto now = kPutAt + kLifetime - std::chrono::milliseconds(1);
    StoreOptions options;
    options.clock = [&now] { return now; };
    const auto store = NewStore(options);
    std::ifstream in = StoredFile(name);
    const StoreStatus status = store->Load(in);
    ASSERT_TRUE(status.ok()) << status.message();
    EXPECT_TRUE(ContentsOf(store.get()) == Entries(name != "none"));
    now += std::chrono::milliseconds(2);
    store->RemoveExpired();
    EXPECT_FALSE(store->Contains("mortal"));
    EXPECT_EQ(store->size(), Entries(name != "none").size() - 1);
  }
}

TEST(ReleasedStoreTest, ItsSnapshotOfKeysOpensWhole) {
  StoreOptions options;
  options.clock = [] { return kPutAt; };
  const auto store = NewStore(options);
  const Contents entries = Entries(false);
  const auto loader = [&](std::string_view key) {
    return LoadResult{{}, entries.at(std::string(key)), {}};
  };
  std::ifstream in = StoredFile("keys");
  ASSERT_TRUE(store->Load(in, loader).ok());
  EXPECT_EQ(ContentsOf(store.get()), entries);
}

TEST(ReleasedStoreTest, ReadsAndWrites) {
  const auto store = NewStore();
  EXPECT_TRUE(store->Put("a", "1").ok());
  EXPECT_EQ(store->PutIfAbsent("a", "2").code(), StoreCode::kExists);
  EXPECT_EQ(store->CompareAndReplace("a", "2", "3").code(),
            StoreCode::kMismatch);
  const StoreHandle pin = store->Pin("a");
  const auto twice = [](std::string_view, std::optional<std::string_view> old) {
    return std::optional(std::string(*old) + std::string(*old));
  };
  EXPECT_TRUE(store->Compute("a", twice).ok());
  EXPECT_EQ(pin.key(), "a");
  EXPECT_EQ(pin.value(), "1");
  std::string value;
  EXPECT_TRUE(store->Get("a", &value) && store->Touch("a"));
  EXPECT_EQ(value, "11");
  EXPECT_EQ(store->Peek("a").value(), "11");

  EXPECT_TRUE(store->PutAll({{"b", "2"}, {"c", "3"}}).at(1).ok());
  EXPECT_FALSE(store->PutAllIfAbsent({{"b", "x"}}).at(0).ok());
  EXPECT_TRUE(store->CompareAndReplaceAll({{"b", "2", "4"}}).at(0).ok());
  EXPECT_TRUE(store->ComputeAll({"c"}, twice).at(0).ok());
  EXPECT_EQ(store->GetAll({"b", "x", "c"}),
            (std::vector<std::optional<std::string>>{"4", std::nullopt, "33"}));
  EXPECT_EQ(store->RemoveAll({"b", "x"}), 1U);
  EXPECT_TRUE(store->Remove("c"));
  EXPECT_TRUE(store->Admits("d"));

  std::stringstream saved;
  ASSERT_TRUE(store->Save(saved, {1, false, SnapshotCompression::kLz4}).ok());
  store->Clear();
  EXPECT_EQ(store->size(), 0U);
  ASSERT_TRUE(store->Load(saved).ok());
  Contents hottest;
  store->ForEachHottest(5, [&](std::string_view key, std::string_view bytes) {
    return hottest.emplace(key, bytes).second;
  });
  EXPECT_EQ(hottest, (Contents{{"a", "11"}}));
}

TEST(ReleasedStoreTest, LoadsAndSerialises) {
  const auto store = NewStore();
  const auto echo = [](std::string_view key) {
    return LoadResult{{}, std::string(key) + "!", {}};
  };
  const auto at_once = [](const std::function<void()>& task) { task(); };
  EXPECT_EQ(store->GetOrLoad("a", echo).value, "a!");
  EXPECT_EQ(store->GetOrLoad("b", echo, at_once, std::chrono::hours(1)).value,
            "b!");
  EXPECT_EQ(store->GetOrLoadAsync("c", echo, at_once).get().value, "c!");

  TypedStore<int, double> typed(store.get());
  double number = 0;
  EXPECT_TRUE(typed.Put(7, 0.5).ok() && typed.Get(7, &number).ok());
  EXPECT_EQ(number, 0.5);
  TypedStore<std::string, double> mistyped(store.get());
  const StoreStatus status = mistyped.Get("a", &number);
  EXPECT_EQ(status.code(), StoreCode::kCallbackThrew);
  EXPECT_NE(status.message().find("type's size"), std::string::npos);
}

TEST(ReleasedStoreTest, OptionsAndStatisticsKeepTheirLayout) {
  std::string last_event;
  StoreOptions options;
  options.capacity = size_t{2} << 20;
  options.eviction = EvictionPolicy::kNone;
  options.segments = 2;
  options.chunk_size = 4096;
  options.max_entry_size = 100;
  options.hash = StoreHash::kCrc32c;
  options.listener = [&](const StoreEvent& event) {
    if (event.kind != StoreEvent::Kind::kReplace) return;
    last_event = std::string(event.old_value) + ">" + std::string(event.value);
  };
  options.memory = {NumaMode::kOff, {}, HugePages::kOff, false};
  const auto store = NewStore(options);
  EXPECT_TRUE(store->Put("k", "old").ok() && store->Put("k", "new").ok());
  EXPECT_EQ(last_event, "old>new");
  EXPECT_EQ(store->Put("k", std::string(100, 'v')).code(),
            StoreCode::kTooLarge);
  EXPECT_FALSE(store->Pin("absent"));
  store->SetCapacity(size_t{3} << 20);

  const StoreStats stats = store->Stats();
  EXPECT_EQ(stats.misses, 1U);
  EXPECT_EQ(stats.replaces, 1U);
  EXPECT_EQ(stats.put_failures, 1U);
  EXPECT_EQ(stats.capacity, size_t{3} << 20);
  EXPECT_EQ(stats.capacity, store->capacity());
  EXPECT_EQ(stats.entries, 1U);
  EXPECT_EQ(stats.usage, store->usage());
  EXPECT_EQ(stats.segments.size(), 2U);
}

}  // namespace
}  // namespace talus::compat
