// What a slow secondary cache, such as one on flash, sees of the Talus primary.

#include <map>
#include <thread>
#include <vector>

#include "tests/adapters/tier/tier_fixture.h"

namespace talus::test {
namespace {

// Keeps every block, and answers only when waited for, from another thread.
class SlowSecondary : public rdb::SecondaryCache {
 public:
  using Result = rdb::SecondaryCacheResultHandle;

  const char* Name() const override { return "SlowSecondary"; }
  bool SupportForceErase() const override { return false; }

  rdb::Status Insert(const rdb::Slice& key, void* object,
                     const ItemHelper* helper, bool /*force*/) override {
    ++inserts;
    std::string& bytes = blocks[key.ToString()];
    bytes.resize(helper->size_cb(object));
    return helper->saveto_cb(object, 0, bytes.size(), bytes.data());
  }
  rdb::Status InsertSaved(const rdb::Slice&, const rdb::Slice&,
                          rdb::CompressionType, rdb::CacheTier) override {
    return rdb::Status::NotSupported();
  }
  void Erase(const rdb::Slice& key) override {
    ++erases;
    blocks.erase(key.ToString());
  }

  std::unique_ptr<Result> Lookup(const rdb::Slice& key,
                                 const ItemHelper* helper,
                                 CreateContext* context, bool wait,
                                 bool advise_erase, rdb::Statistics*,
                                 bool& kept) override {
    EXPECT_FALSE(advise_erase);
    EXPECT_EQ(helper->role, rdb::CacheEntryRole::kDataBlock);
    kept = true;
    auto pending = std::make_unique<Pending>();
    // As in RocksDB's TieredSecondaryCache, the key is held by reference.
    pending->fetch = [this, &key, helper, context, self = pending.get()] {
      const auto found = blocks.find(key.ToString());
      if (found == blocks.end()) return;
      Require(helper->create_cb(found->second, rdb::kNoCompression,
                                rdb::CacheTier::kVolatileTier, context, nullptr,
                                &self->object, &self->charge),
              "create_cb");
    };
    if (wait) pending->Wait();
    return pending;
  }
  void WaitAll(std::vector<Result*> handles) override {
    batches.push_back(handles.size());
    for (Result* handle : handles) handle->Wait();
  }

  std::map<std::string, std::string> blocks;
  std::vector<size_t> batches;
  int inserts = 0;
  int erases = 0;

 private:
  struct Pending : Result {
    bool IsReady() override { return !fetch; }
    void Wait() override { std::thread(std::exchange(fetch, {})).join(); }
    void* Value() override {
      EXPECT_TRUE(IsReady());
      return object;
    }
    size_t Size() override { return charge; }

    std::function<void()> fetch;
    void* object = nullptr;
    size_t charge = 0;
  };
};

class ForeignTierTest : public TierTest {
 protected:
  std::shared_ptr<SlowSecondary> slow_ = std::make_shared<SlowSecondary>();
  std::shared_ptr<TalusCache> cache_ = OpenTiered(kMiB, Behind(slow_, path_));
};

TEST_F(ForeignTierTest, ABatchIsAwaitedOnceAndLandsInTalusMemory) {
  PutBlocks(cache_.get(), 0, 6);
  EvictAll(cache_.get());
  EXPECT_EQ(FindBlocks(cache_.get(), 0, 2), 2U);

  std::string keys[8];
  TierContext context;
  Cache::AsyncLookupHandle lookups[8];
  for (int i = 0; i < 8; ++i) {
    lookups[i].key = keys[i] = BlockKey(i);
    lookups[i].helper = TierBlock::Helper();
    lookups[i].create_context = &context;
    cache_->StartAsyncLookup(lookups[i]);
    EXPECT_EQ(lookups[i].IsPending(), i >= 2);
    EXPECT_EQ(lookups[i].IsReady(), i < 2);
  }
  cache_->WaitAll(lookups, 0);
  cache_->WaitAll(lookups, 8);
  EXPECT_EQ(slow_->batches, std::vector<size_t>{6});
  for (int i = 0; i < 8; ++i) {
    ASSERT_FALSE(lookups[i].IsPending());
    Handle* handle = lookups[i].Result();
    ASSERT_EQ(handle != nullptr, i < 6);
    if (handle == nullptr) continue;
    const std::string_view bytes = BytesIn(cache_.get(), handle);
    EXPECT_EQ(bytes, BytesOf(i));
    EXPECT_TRUE(cache_->engine().heap()->Contains(bytes.data()));
    cache_->Release(handle);
  }
  // Each entry knows its block, although another thread allocated it.
  EXPECT_EQ(cache_->engine().Stats().uncached_bytes, 0U);
}

TEST_F(ForeignTierTest, ReadsCauseNoEraseAndNoSecondWrite) {
  ReadBlocks(cache_.get(), 0, 20);
  EvictAll(cache_.get());
  EXPECT_EQ(ReadBlocks(cache_.get(), 0, 20), 20U);
  EvictAll(cache_.get());
  EXPECT_EQ(ReadBlocks(cache_.get(), 0, 20), 20U);
  cache_.reset();
  EXPECT_EQ(slow_->inserts, 20);
  EXPECT_EQ(slow_->erases, 0);
}

TEST_F(ForeignTierTest, TheSnapshotHoldsPromotedBlocksToo) {
  PutBlocks(cache_.get(), 0, 20);
  EvictAll(cache_.get());
  EXPECT_EQ(FindBlocks(cache_.get(), 0, 10), 10U);
  cache_.reset();
  slow_->blocks.clear();
  cache_ = OpenTiered(kMiB, Behind(slow_, path_));
  EXPECT_EQ(FindBlocks(cache_.get(), 0, 20), 10U);
  EXPECT_TRUE(Says(cache_->GetPrintableOptions(), "SlowSecondary"));
  EvictAll(cache_.get());
  EXPECT_EQ(slow_->blocks.size(), 10U);
}

}  // namespace
}  // namespace talus::test
