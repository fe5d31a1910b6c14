// Blocks that can move between tiers, and caches to move them through.

#pragma once

#include <gtest/gtest.h>

#include <atomic>
#include <memory>
#include <optional>
#include <string>

#include "adapters/talus_cache.h"
#include "adapters/tier/secondary_cache.h"
#include "tests/adapters/support.h"
#include "tests/db/database.h"

namespace talus::test {

inline constexpr size_t kTierBlockBytes = 4000;

// Like RocksDB's blocks, it keeps its bytes in the allocator's memory.
class TierBlock {
 public:
  TierBlock(std::string_view bytes, rdb::MemoryAllocator* allocator);
  TierBlock(const TierBlock&) = delete;
  TierBlock& operator=(const TierBlock&) = delete;
  ~TierBlock();

  std::string_view bytes() const { return {data_, size_}; }

  static const ItemHelper* Helper(
      rdb::CacheEntryRole role = rdb::CacheEntryRole::kDataBlock);

  static inline std::atomic<int> live{0};
  // Calls of saveto_cb, each of which precedes a compression.
  static inline std::atomic<int> saves{0};
  // Runs in saveto_cb, if set, and gives its result.
  static inline std::function<rdb::Status()> on_save;

 private:
  rdb::MemoryAllocator* const allocator_;
  char* const data_;
  const size_t size_;
};

// Tells create_cb what to do, and records what it was told.
struct TierContext : CreateContext {
  enum class Result : uint8_t { kObject, kNull, kError };
  Result result = Result::kObject;
  rdb::CompressionType type = rdb::kNoCompression;
};

// Compresses about 2:1.
inline std::string BytesOf(uint64_t block) {
  return RowValue(block, kTierBlockBytes);
}
std::string Noise(uint64_t seed, size_t size);

std::shared_ptr<TalusCache> OpenTiered(size_t capacity,
                                       const TierOptions& tier);
std::shared_ptr<TalusSecondaryCache> OpenSecondary(
    const BlockStoreOptions& options, const std::string& snapshot = "");
TierOptions Behind(size_t secondary_capacity, const std::string& snapshot = "");
TierOptions Behind(std::shared_ptr<rdb::SecondaryCache> secondary,
                   const std::string& snapshot = "");

void PutBytes(Cache* cache, const std::string& key, std::string_view bytes,
              const ItemHelper* helper = TierBlock::Helper());
// Looks in every tier.
std::optional<std::string> GetBytes(
    Cache* cache, const std::string& key,
    const ItemHelper* helper = TierBlock::Helper(),
    rdb::Statistics* stats = nullptr);
std::string_view BytesIn(Cache* cache, Handle* handle);

// These take the blocks from `begin` up to `end`, and fail the test on a wrong
// byte. The last two return the hits; ReadBlocks inserts what it misses.
void PutBlocks(Cache* cache, uint64_t begin, uint64_t end);
uint64_t FindBlocks(Cache* cache, uint64_t begin, uint64_t end);
uint64_t ReadBlocks(Cache* cache, uint64_t begin, uint64_t end);

// Evicts whatever is not pinned.
void EvictAll(Cache* cache);

std::string ReadWholeFile(const std::string& path);
void WriteWholeFile(const std::string& path, const std::string& bytes);

inline bool Says(const std::string& text, const char* part) {
  return text.find(part) != std::string::npos;
}

// Checks that every block has been deleted.
class TierTest : public testing::Test {
 protected:
  ~TierTest() override {
    TierBlock::on_save = nullptr;
    EXPECT_EQ(TierBlock::live.exchange(0), 0);
  }

  const TempDir dir_;
  const std::string path_ = dir_.path() + "/cache.snapshot";
};

}  // namespace talus::test
