#include "tests/adapters/tier/tier_fixture.h"

#include <filesystem>
#include <fstream>
#include <map>
#include <sstream>
#include <utility>

namespace talus::test {
namespace {

void DeleteTierBlock(void* object, rdb::MemoryAllocator* /*allocator*/) {
  delete static_cast<TierBlock*>(object);
}

size_t SizeOfTierBlock(void* object) {
  return static_cast<TierBlock*>(object)->bytes().size();
}

rdb::Status SaveTierBlock(void* object, size_t offset, size_t size, char* out) {
  // RocksDB's callback asserts this.
  EXPECT_LT(offset, SizeOfTierBlock(object));
  ++TierBlock::saves;
  static_cast<TierBlock*>(object)->bytes().copy(out, size, offset);
  return TierBlock::on_save ? TierBlock::on_save() : rdb::Status::OK();
}

size_t ChargeOfTierBlock(size_t size) { return size + sizeof(TierBlock); }

rdb::Status CreateTierBlock(const rdb::Slice& bytes, rdb::CompressionType type,
                            rdb::CacheTier source, CreateContext* context,
                            rdb::MemoryAllocator* allocator, void** object,
                            size_t* charge) {
  EXPECT_EQ(source, rdb::CacheTier::kVolatileTier);
  auto* told = static_cast<TierContext*>(context);
  told->type = type;
  if (told->result == TierContext::Result::kError) {
    return rdb::Status::Corruption();
  }
  *object = told->result == TierContext::Result::kNull
                ? nullptr
                : new TierBlock(bytes.ToStringView(), allocator);
  *charge = ChargeOfTierBlock(bytes.size());
  return rdb::Status::OK();
}

struct HelperPair {
  explicit HelperPair(rdb::CacheEntryRole role)
      : basic(role, DeleteTierBlock),
        full(role, DeleteTierBlock, SizeOfTierBlock, SaveTierBlock,
             CreateTierBlock, &basic) {}
  ItemHelper basic;
  ItemHelper full;
};

}  // namespace

TierBlock::TierBlock(std::string_view bytes, rdb::MemoryAllocator* allocator)
    : allocator_(allocator),
      data_(allocator != nullptr
                ? static_cast<char*>(allocator->Allocate(bytes.size()))
                : new char[bytes.size()]),
      size_(bytes.copy(data_, bytes.size())) {
  ++live;
}

TierBlock::~TierBlock() {
  if (allocator_ != nullptr) {
    allocator_->Deallocate(data_);
  } else {
    delete[] data_;
  }
  --live;
}

const ItemHelper* TierBlock::Helper(rdb::CacheEntryRole role) {
  static const auto helpers = [] {
    std::map<rdb::CacheEntryRole, HelperPair> all;
    for (uint32_t i = 0; i < rdb::kNumCacheEntryRoles; ++i) {
      const auto each = static_cast<rdb::CacheEntryRole>(i);
      all.emplace(each, each);
    }
    return all;
  }();
  return &helpers.at(role).full;
}

std::string Noise(uint64_t seed, size_t size) {
  Random random(seed);
  std::string bytes(size, '\0');
  for (char& byte : bytes) byte = static_cast<char>(random.Next());
  return bytes;
}

std::shared_ptr<TalusCache> OpenTiered(size_t capacity,
                                       const TierOptions& tier) {
  BlockCacheOptions options;
  options.capacity = capacity;
  options.hash_seed = 1;
  auto cache = std::make_shared<TalusCache>();
  Require(cache->Open(options, tier), "Open");
  return cache;
}

std::shared_ptr<TalusSecondaryCache> OpenSecondary(
    const BlockStoreOptions& options, const std::string& snapshot) {
  auto cache = std::make_shared<TalusSecondaryCache>();
  Require(cache->Open(options, snapshot), "Open");
  return cache;
}

TierOptions Behind(size_t secondary_capacity, const std::string& snapshot) {
  TierOptions tier;
  tier.secondary_capacity = secondary_capacity;
  tier.snapshot = snapshot;
  return tier;
}

TierOptions Behind(std::shared_ptr<rdb::SecondaryCache> secondary,
                   const std::string& snapshot) {
  TierOptions tier = Behind(0, snapshot);
  tier.secondary_cache = std::move(secondary);
  return tier;
}

void PutBytes(Cache* cache, const std::string& key, std::string_view bytes,
              const ItemHelper* helper) {
  Require(cache->Insert(key, new TierBlock(bytes, cache->memory_allocator()),
                        helper, ChargeOfTierBlock(bytes.size())),
          "Insert");
}

std::string_view BytesIn(Cache* cache, Handle* handle) {
  return static_cast<TierBlock*>(cache->Value(handle))->bytes();
}

std::optional<std::string> GetBytes(Cache* cache, const std::string& key,
                                    const ItemHelper* helper,
                                    rdb::Statistics* stats) {
  TierContext context;
  Handle* handle =
      cache->Lookup(key, helper, &context, Cache::Priority::LOW, stats);
  if (handle == nullptr) return std::nullopt;
  std::string bytes(BytesIn(cache, handle));
  cache->Release(handle);
  return bytes;
}

void PutBlocks(Cache* cache, uint64_t begin, uint64_t end) {
  for (uint64_t block = begin; block < end; ++block) {
    PutBytes(cache, BlockKey(block), BytesOf(block));
  }
}

uint64_t FindBlocks(Cache* cache, uint64_t begin, uint64_t end) {
  uint64_t hits = 0;
  for (uint64_t block = begin; block < end; ++block) {
    if (const auto bytes = GetBytes(cache, BlockKey(block))) {
      EXPECT_TRUE(*bytes == BytesOf(block)) << "block " << block;
      ++hits;
    }
  }
  return hits;
}

uint64_t ReadBlocks(Cache* cache, uint64_t begin, uint64_t end) {
  uint64_t hits = 0;
  for (uint64_t block = begin; block < end; ++block) {
    if (FindBlocks(cache, block, block + 1) == 1) {
      ++hits;
    } else {
      PutBlocks(cache, block, block + 1);
    }
  }
  return hits;
}

void EvictAll(Cache* cache) {
  const size_t capacity = cache->GetCapacity();
  cache->SetCapacity(0);
  cache->SetCapacity(capacity);
}

std::string ReadWholeFile(const std::string& path) {
  std::ostringstream bytes;
  bytes << std::ifstream(path, std::ios::binary).rdbuf();
  return bytes.str();
}

void WriteWholeFile(const std::string& path, const std::string& bytes) {
  std::ofstream(path, std::ios::binary) << bytes;
  using std::filesystem::perms;
  std::filesystem::permissions(path, perms::owner_read | perms::owner_write);
}

}  // namespace talus::test
