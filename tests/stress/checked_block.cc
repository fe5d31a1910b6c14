#include "tests/stress/checked_block.h"

#include <algorithm>
#include <new>

#include "tests/stress/harness.h"

namespace talus::test {
namespace {

std::atomic<int64_t> live_blocks{0};

// The last word and one in every 64, which is enough to show a neighbour's
// overlap or a page given back too soon.
template <typename Visit>
void ForEachStamp(size_t block_size, Visit visit) {
  const size_t end = block_size / 8;
  for (size_t word = sizeof(CheckedBlock) / 8; word < end; word += 64) {
    visit(word);
  }
  visit(end - 1);
}

// The id, the size, and filler that depends on both.
std::string SavedForm(uint64_t id, size_t size) {
  std::string saved = KeyOfWords(id, size);
  saved.resize(size, static_cast<char>(Mix(id + size)));
  return saved;
}

size_t SavedSize(Cache::ObjectPtr object) {
  return static_cast<CheckedBlock*>(object)->size();
}

rdb::Status SaveBlock(Cache::ObjectPtr object, size_t offset, size_t length,
                      char* out) {
  const auto* block = static_cast<CheckedBlock*>(object);
  block->Verify(block->id());
  SavedForm(block->id(), block->size()).copy(out, length, offset);
  return rdb::Status::OK();
}

rdb::Status RestoreBlock(const rdb::Slice& saved, rdb::CompressionType type,
                         rdb::CacheTier source,
                         Cache::CreateContext* /*context*/,
                         rdb::MemoryAllocator* allocator,
                         Cache::ObjectPtr* object, size_t* charge) {
  Check(type == rdb::kNoCompression && source == rdb::CacheTier::kVolatileTier,
        "a block came back in a form that RocksDB refuses");
  Check(saved.size() >= sizeof(CheckedBlock), "a block came back short");
  uint64_t id = 0;
  std::memcpy(&id, saved.data(), sizeof(id));
  Check(saved == SavedForm(id, saved.size()), "a block came back changed");
  *object = CheckedBlock::New(allocator, id, saved.size());
  *charge = saved.size();
  return rdb::Status::OK();
}

}  // namespace

const Cache::CacheItemHelper CheckedBlock::kHelper(
    rdb::CacheEntryRole::kDataBlock, &Delete);
const Cache::CacheItemHelper CheckedBlock::kSavingHelper(
    rdb::CacheEntryRole::kDataBlock, &Delete, &SavedSize, &SaveBlock,
    &RestoreBlock, &kHelper);

CheckedBlock::CheckedBlock(uint64_t id, size_t size, bool from_allocator)
    : id_(id),
      size_(size),
      seal_(Mix(id + size)),
      from_allocator_(from_allocator) {}

CheckedBlock* CheckedBlock::New(rdb::MemoryAllocator* allocator, uint64_t id,
                                size_t size) {
  size = std::max(size, 2 * sizeof(CheckedBlock)) / 8 * 8;
  void* bytes =
      allocator != nullptr ? allocator->Allocate(size) : operator new(size);
  Check(bytes != nullptr, "Allocate returned null");
  live_blocks.fetch_add(1, std::memory_order_relaxed);
  auto* block = new (bytes) CheckedBlock(id, size, allocator != nullptr);
  ForEachStamp(size, [&](size_t word) {
    static_cast<uint64_t*>(bytes)[word] = block->seal_ + word;
  });
  return block;
}

void CheckedBlock::Delete(Cache::ObjectPtr object,
                          rdb::MemoryAllocator* allocator) {
  auto* block = static_cast<CheckedBlock*>(object);
  block->Verify(block->id_);
  Check(block->pins_.load(std::memory_order_relaxed) == 0,
        "a block was deleted while pinned");
  block->seal_ = 0;
  live_blocks.fetch_sub(1, std::memory_order_relaxed);
  if (block->from_allocator_) {
    allocator->Deallocate(block);
  } else {
    operator delete(block);
  }
}

int64_t CheckedBlock::live() { return live_blocks.load(); }

void CheckedBlock::Verify(uint64_t id) const {
  const uint64_t seal = seal_;
  Check(seal == Mix(id_ + size_), "a block was used after its deletion");
  Check(id_ == id, "a key led to another key's block");
  ForEachStamp(size_, [&](size_t word) {
    Check(reinterpret_cast<const uint64_t*>(this)[word] == seal + word,
          "a block's bytes changed");
  });
}

}  // namespace talus::test
