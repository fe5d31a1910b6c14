// Options, limits, handles, expiry, the listener and the typed layer.

#include <chrono>
#include <cmath>
#include <functional>
#include <thread>
#include <vector>

#include "engine/store/context.h"
#include "engine/store/key_hash.h"
#include "talus/store_typed.h"
#include "tests/engine/store/store_testing.h"

namespace talus::store_testing {
namespace {

using std::chrono::milliseconds;

TEST(StoreOptionsTest, WrongOptionsAreRefusedByName) {
  const std::pair<const char*, std::function<void(StoreOptions&)>> faults[] = {
      {"segments", [](auto& o) { o.segments = 1025; }},
      {"chunk_size", [](auto& o) { o.chunk_size = 100; }},
      {"chunk_size", [](auto& o) { o.chunk_size = SIZE_MAX; }},
      {"load_factor", [](auto& o) { o.load_factor = 0; }},
      {"load_factor", [](auto& o) { o.load_factor = std::nan(""); }},
      {"cleanup_stop_free", [](auto& o) { o.cleanup_start_free = 0.2; }},
      {"cleanup_stop_free", [](auto& o) { o.cleanup_stop_free = 1; }},
      {"fixed_value_size", [](auto& o) { o.fixed_key_size = 8; }},
      {"default_ttl", [](auto& o) { o.default_ttl = milliseconds(-1); }},
      {"initial_table_size", [](auto& o) { o.initial_table_size = SIZE_MAX; }},
      {"4000", [](auto& o) { o.memory.numa_nodes = {4000}; }},
  };
  for (const auto& [name, spoil] : faults) {
    StoreOptions options;
    spoil(options);
    std::string error;
    EXPECT_EQ(Store::Create(options, &error), nullptr) << name;
    EXPECT_NE(error.find(name), std::string::npos) << error;
  }
}

TEST(StoreOptionsTest, TheTableFollowsItsOptionsAndShrinksOnClear) {
  const auto table_bytes = [](double load_factor, size_t initial, bool clear) {
    StoreOptions options = Sized(64 * kMiB, EvictionPolicy::kLru);
    options.segments = 1;
    options.load_factor = load_factor;
    options.initial_table_size = initial;
    const auto store = Open(options);
    Fill(store.get(), 0, 12000, 1);
    if (clear) store->Clear();
    return static_cast<double>(store->Stats().metadata_bytes);
  };
  EXPECT_NEAR(table_bytes(0.25, 0, false), 256000, 16000);
  EXPECT_NEAR(table_bytes(0.5, 0, false), 128000, 16000);
  EXPECT_EQ(table_bytes(0.25, 0, true), 0);
  EXPECT_NEAR(table_bytes(0.5, 60000, true), 640000, 16000);
}

TEST(StoreOptionsTest, FixedSizesSaveTheLengthFields) {
  StoreOptions options;
  const auto plain = Open(options);
  options.fixed_key_size = 4;
  options.fixed_value_size = 8;
  const auto fixed = Open(options);
  Fill(plain.get(), 0, 1, 8);
  Fill(fixed.get(), 0, 1, 8);
  EXPECT_EQ(plain->Stats().entry_bytes, 20U);
  EXPECT_EQ(fixed->Stats().entry_bytes, 16U);
  EXPECT_TRUE(Fails(fixed->Put("key0", "short"), StoreCode::kInvalidArgument,
                    "fixed sizes are 4 and 8"));
  EXPECT_EQ(Peeked(fixed.get(), "key0"), ValueOf(0, 8));
}

TEST(StoreOptionsTest, AHashThatAlwaysCollidesIsOnlySlow) {
  StoreOptions options;
  options.custom_hash = [](std::string_view) noexcept { return uint64_t{7}; };
  const auto store = Open(options);
  Fill(store.get(), 0, 300, 10);
  for (uint64_t i = 0; i < 300; ++i) {
    EXPECT_EQ(Peeked(store.get(), KeyOf(i)), ValueOf(i, 10));
  }
  EXPECT_EQ(store->Stats().probe_lengths.size(), 300U / 12);
}

TEST(StoreOptionsTest, Crc32cHasItsCheckValue) {
  EXPECT_EQ(store::Crc32c("123456789"), 0xe3069283);
  EXPECT_EQ(store::Crc32cPortable("123456789"), 0xe3069283);
}

TEST(HazardTableTest, ABlockLastsUntilItsLastHazardEnds) {
  const auto memory = std::make_shared<store::SharedHeap>();
  memory->heap = Heap::Create({}, kMiB, nullptr);
  store::Hazards hazards;
  // More than there are slots for.
  std::vector<std::optional<store::Hazards::Pointer>> out(8);
  store::Block::Hold block = store::Block::New(memory, 100);
  for (auto& hazard : out)
    hazard.emplace().Protect(&hazards.MySlot(), block.get());
  out[0].reset();
  hazards.Retire(block.get());
  block.reset();
  for (size_t i = out.size() - 1; i > 0; --i) {
    ASSERT_GT(memory->block_bytes, 0U) << i;
    out[i].reset();
  }
  EXPECT_EQ(memory->block_bytes, 0U);
}

TEST(StoreLimitsTest, EmptyKeysAndValuesAreEntries) {
  const auto store = Open({});
  ASSERT_TRUE(store->Put({}, {}).ok());
  EXPECT_EQ(Peeked(store.get(), ""), "");
  EXPECT_TRUE(store->CompareAndReplace({}, {}, "full").ok());
  EXPECT_EQ(Peeked(store.get(), ""), "full");
}

TEST(StoreLimitsTest, AnOversizedEntryChangesNothing) {
  StoreOptions options = Sized(kMiB);
  const auto store = Open(options);
  Fill(store.get(), 0, 100, 100);
  const auto before = ContentsOf(store.get());
  const size_t usage = store->usage();
  for (const size_t size : {2 * kMiB, kMiB - 8}) {
    EXPECT_TRUE(Fails(store->Put("key1", std::string(size, 'x')),
                      StoreCode::kTooLarge, "capacity of 1048576"));
  }
  EXPECT_TRUE(Fails(store->Put(std::string(65536, 'k'), ""),
                    StoreCode::kTooLarge, "key of 65536 bytes"));
  EXPECT_EQ(ContentsOf(store.get()), before);
  EXPECT_EQ(store->usage(), usage);
  EXPECT_EQ(store->Stats().put_failures, 3U);
  EXPECT_TRUE(store->Put(std::string(65535, 'k'), "").ok());

  options.max_entry_size = 10;
  const auto limited = Open(options);
  EXPECT_TRUE(limited->Put("key", "1234567").ok());
  EXPECT_TRUE(Fails(limited->Put("key", "12345678"), StoreCode::kTooLarge,
                    "max_entry_size of 10"));
  EXPECT_EQ(Peeked(limited.get(), "key"), "1234567");
}

TEST(StoreLimitsTest, AnyCapacityWorks) {
  for (const size_t capacity :
       {size_t{300}, 5 * kKiB, 20 * kKiB, 100 * kKiB, SIZE_MAX}) {
    for (const auto policy :
         {EvictionPolicy::kWTinyLfu, EvictionPolicy::kLru}) {
      StoreOptions options = Sized(capacity, policy);
      options.segments = 2;
      const auto store = Open(options);
      for (uint64_t i = 0; i < 1500; ++i) {
        Fill(store.get(), i, i + 1, 50);
        ASSERT_TRUE(store->Contains(KeyOf(i))) << capacity << " " << i;
        ASSERT_LE(store->usage(), capacity);
      }
      EXPECT_GE(store->size(), std::min<size_t>(capacity / 250, 1500));
    }
  }
  const auto store = Open(Sized(0));
  EXPECT_EQ(store->Put("", "").code(), StoreCode::kTooLarge);
  EXPECT_FALSE(store->Admits("key"));
  store->SetCapacity(kMiB);
  EXPECT_TRUE(store->Put("key", "value").ok());
}

class StoreFeatureTest : public BothLayouts {
 protected:
  StoreOptions Timed(StoreOptions options) {
    options.clock = [this] { return milliseconds(now_); };
    return options;
  }
  int64_t now_ = 1000;
};
INSTANTIATE_TEST_SUITE_P(Store, StoreFeatureTest,
                         testing::Values(kChunked, kSingle));

TEST_P(StoreFeatureTest, AHandleOutlivesItsEntryAndItsStore) {
  auto store = Open(Holding(1000, EvictionPolicy::kLru));
  Fill(store.get(), 0, 10, size());
  StoreHandle handle = store->Pin("key5");
  const char* const address = handle.value().data();
  Fill(store.get(), 10, 4000, size());
  EXPECT_FALSE(store->Contains("key5"));
  EXPECT_GT(store->Stats().pinned_bytes, size());
  EXPECT_LE(store->usage(), store->capacity());
  store.reset();
  EXPECT_EQ(handle.value().data(), address);
  EXPECT_EQ(handle.key(), "key5");
  EXPECT_EQ(handle.value(), ValueOf(5, size()));
  std::thread([&handle] { handle.Reset(); }).join();
  EXPECT_FALSE(handle);
}

TEST_P(StoreFeatureTest, RecoversFromBeingPinnedPastItsCapacity) {
  const auto store = Open(Holding(1000));
  std::vector<StoreHandle> handles;
  for (uint64_t i = 0; i < 1500; ++i) {
    Fill(store.get(), i, i + 1, size());
    handles.push_back(store->Peek(KeyOf(i)));
  }
  for (uint64_t i = 0; i < 1500; ++i) {
    ASSERT_EQ(handles[i].value(), ValueOf(i, size()));
  }
  handles.clear();
  Fill(store.get(), 2000, 3000, size());
  EXPECT_GT(store->size(), 650U);
  EXPECT_LE(store->usage(), store->capacity());
  ExpectNoLeak(store.get());
}

TEST_P(StoreFeatureTest, EntriesExpireAtTheirTime) {
  StoreOptions options = Timed(Holding(1000));
  options.default_ttl = milliseconds(100);
  const auto store = Open(options);
  const std::string value(size(), 'v');
  store->Put("default", value);
  store->Put("own", value, {milliseconds(200)});
  store->Put("never", value, {milliseconds(0)});
  store->Put("far", value, {milliseconds::max()});
  EXPECT_TRUE(Fails(store->Put("never", value, {milliseconds(-1)}),
                    StoreCode::kInvalidArgument, "ttl"));
  now_ += 99;
  EXPECT_TRUE(store->Touch("default"));
  now_ += 1;
  EXPECT_FALSE(store->Contains("default"));
  EXPECT_TRUE(store->Contains("own"));
  now_ += 1000000;
  store->RemoveExpired();
  EXPECT_EQ(store->size(), 2U);
  EXPECT_EQ(store->Stats().expirations, 2U);
}

TEST_P(StoreFeatureTest, ExpiredEntriesMakeRoomBeforeLiveOnes) {
  for (const auto policy : {EvictionPolicy::kLru, EvictionPolicy::kNone}) {
    const auto store = Open(Timed(Holding(2000, policy)));
    Fill(store.get(), 0, 300, size());
    for (uint64_t i = 300; i < 1400; ++i) {
      store->Put(KeyOf(i), ValueOf(i, size()), {milliseconds(5)});
    }
    now_ += 5;
    Fill(store.get(), 2000, 3100, size());
    EXPECT_EQ(CountPresent(store.get(), 0, 300), 300U);
    EXPECT_EQ(store->Stats().evictions, 0U);
  }
}

TEST_P(StoreFeatureTest, AListenerMayCallTheStoreAndThrow) {
  std::unique_ptr<Store> store;
  StoreOptions options = Holding(1000, EvictionPolicy::kLru);
  options.listener = [&](const StoreEvent& event) {
    if (event.kind != StoreEvent::Kind::kEvict) return;
    EXPECT_FALSE(store->Contains(event.key));
    EXPECT_TRUE(store->Put("last evicted", event.key).ok());
    throw std::runtime_error("listener");
  };
  store = Open(options);
  Fill(store.get(), 0, 3000, size());
  const StoreStats stats = store->Stats();
  EXPECT_GT(stats.evictions, 1900U);
  EXPECT_EQ(stats.listener_failures, stats.evictions);
  EXPECT_GT(stats.entries, 650U);
  EXPECT_TRUE(store->Contains("last evicted"));
  ExpectNoLeak(store.get());
}

TEST_P(StoreFeatureTest, AListenerThatPutsEverythingBackEnds) {
  std::unique_ptr<Store> store;
  StoreOptions options = Holding(300, EvictionPolicy::kLru);
  options.listener = [&](const StoreEvent& event) {
    if (event.kind == StoreEvent::Kind::kEvict) {
      store->Put(event.key, event.value);
    }
  };
  store = Open(options);
  Fill(store.get(), 0, 450, size());
  EXPECT_LT(store->usage(), store->capacity() * 3 / 2);
}

TEST_P(StoreFeatureTest, AThrowingComputeChangesNothing) {
  const auto store = Open(Holding(100));
  Fill(store.get(), 0, 1, size());
  const auto throws = [](auto, auto) -> std::optional<std::string> {
    throw std::runtime_error("no answer");
  };
  EXPECT_TRUE(Fails(store->Compute("key0", throws), StoreCode::kCallbackThrew,
                    "no answer"));
  EXPECT_EQ(Peeked(store.get(), "key0"), ValueOf(0, size()));
  ExpectNoLeak(store.get());
}

TEST_P(StoreFeatureTest, AVisitorMayWriteAndStop) {
  const auto store = Open(Holding(1000));
  Fill(store.get(), 0, 500, size());
  size_t visits = 0;
  store->ForEach([&](std::string_view key, std::string_view /*value*/) {
    EXPECT_TRUE(store->Remove(key));
    return ++visits < 400;
  });
  EXPECT_EQ(store->size(), 100U);
}

struct Picky {
  static std::string Serialize(const std::string& text) {
    if (text == "unwritable") throw std::runtime_error("cannot write");
    return text;
  }
  static std::string Deserialize(std::string_view bytes) {
    if (bytes == "unreadable") throw 7;
    return std::string(bytes);
  }
};

TEST(TypedStoreTest, EachOperationTakesTypes) {
  const auto store = Open({});
  TypedStore<std::string, int> counts(store.get());
  int count = 0;
  EXPECT_EQ(counts.Get("a", &count).code(), StoreCode::kNotFound);
  EXPECT_TRUE(counts.Put("a", 1).ok());
  EXPECT_EQ(counts.PutIfAbsent("a", 9).code(), StoreCode::kExists);
  EXPECT_EQ(counts.CompareAndReplace("a", 9, 9).code(), StoreCode::kMismatch);
  EXPECT_TRUE(counts.CompareAndReplace("a", 1, 2).ok());
  EXPECT_TRUE(counts.Compute("a", [](auto old) { return *old * 10; }).ok());
  EXPECT_TRUE(counts.Peek("a", &count).ok());
  EXPECT_EQ(count, 20);

  const auto length = [](const std::string& key, int* value) {
    *value = static_cast<int>(key.size());
    return StoreStatus();
  };
  const Store::Executor at_once = [](const auto& task) { task(); };
  EXPECT_TRUE(counts.GetOrLoad("bb", length, &count).ok());
  EXPECT_TRUE(
      counts.GetOrLoad("ccc", length, &count, at_once, milliseconds(1)).ok());
  EXPECT_EQ(count, 3);
  EXPECT_TRUE(counts.Remove("a").ok());
  EXPECT_EQ(counts.Contains("a").code(), StoreCode::kNotFound);
  EXPECT_TRUE(counts.Touch("bb").ok());

  std::map<std::string, int> seen;
  const auto note = [&](const std::string& key, int value) {
    return (seen[key] += value) != 0;
  };
  EXPECT_TRUE(counts.ForEach(note).ok());
  EXPECT_TRUE(counts.ForEachHottest(1, note).ok());
  EXPECT_EQ(seen, (std::map<std::string, int>{{"bb", 4}, {"ccc", 3}}));

  store->Put("odd", "x");
  EXPECT_TRUE(Fails(counts.Get("odd", &count), StoreCode::kCallbackThrew,
                    "type's size"));
}

TEST(TypedStoreTest, AThrowingSerialiserChangesNothing) {
  const auto store = Open({});
  TypedStore<std::string, std::string, Picky, Picky> typed(store.get());
  ASSERT_TRUE(typed.Put("key", "unreadable").ok());
  std::string value = "as it was";
  EXPECT_TRUE(Fails(typed.Put("key", "unwritable"), StoreCode::kCallbackThrew,
                    "cannot write"));
  EXPECT_TRUE(Fails(typed.Put("unwritable", ""), StoreCode::kCallbackThrew,
                    "cannot write"));
  EXPECT_TRUE(Fails(typed.Get("key", &value), StoreCode::kCallbackThrew,
                    "unknown type"));
  EXPECT_EQ(value, "as it was");
  EXPECT_EQ(ContentsOf(store.get()),
            (std::map<std::string, std::string>{{"key", "unreadable"}}));
  ExpectNoLeak(store.get());
}

}  // namespace
}  // namespace talus::store_testing
