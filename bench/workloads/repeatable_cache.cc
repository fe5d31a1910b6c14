#include "bench/workloads/repeatable_cache.h"

#include <rocksdb/advanced_cache.h>

#include <array>
#include <cstdint>
#include <cstring>
#include <random>
#include <unordered_map>
#include <utility>

#include "engine/util/mutex.h"

namespace talus::workloads {
namespace {

class RepeatableCache final : public ROCKSDB_NAMESPACE::CacheWrapper {
 public:
  using Slice = ROCKSDB_NAMESPACE::Slice;

  explicit RepeatableCache(std::shared_ptr<Cache> target)
      : CacheWrapper(std::move(target)) {
    memory_allocator_ = {target_, target_->memory_allocator()};
  }

  const char* Name() const override { return "RepeatableCache"; }

  ROCKSDB_NAMESPACE::Status Insert(
      const Slice& key, ObjectPtr object, const CacheItemHelper* helper,
      size_t charge, Handle** handle, Priority priority,
      const Slice& compressed,
      ROCKSDB_NAMESPACE::CompressionType type) override {
    Words words;
    return target_->Insert(Rename(key, &words), object, helper, charge, handle,
                           priority, compressed, type);
  }

  Handle* Lookup(const Slice& key, const CacheItemHelper* helper,
                 CreateContext* context, Priority priority,
                 ROCKSDB_NAMESPACE::Statistics* stats) override {
    Words words;
    return target_->Lookup(Rename(key, &words), helper, context, priority,
                           stats);
  }

  void StartAsyncLookup(AsyncLookupHandle& lookup) override {
    lookup.result_handle =
        Lookup(lookup.key, lookup.helper, lookup.create_context,
               lookup.priority, lookup.stats);
  }

  void Erase(const Slice& key) override {
    Words words;
    target_->Erase(Rename(key, &words));
  }

 private:
  using Words = std::array<uint64_t, 2>;

  // The result may lie in `words`.
  Slice Rename(const Slice& key, Words* words) {
    if (key.size() != sizeof(Words)) return key;
    std::memcpy(words->data(), key.data(), sizeof(Words));
    if ((*words)[0] == 0) return key;  // A counter, which is not random.
    const LockGuard guard(mutex_);
    const auto [file, added] = masks_.try_emplace((*words)[0]);
    Words& mask = file->second;
    for (size_t i = 0; i < mask.size(); ++i) {
      if (added) mask[i] = (*words)[i] ^ names_();
      (*words)[i] ^= mask[i];
    }
    return {reinterpret_cast<const char*>(words->data()), sizeof(Words)};
  }

  Mutex mutex_;
  std::mt19937_64 names_ TALUS_GUARDED_BY(mutex_);
  // For each file, what its keys are XORed with.
  std::unordered_map<uint64_t, Words> masks_ TALUS_GUARDED_BY(mutex_);
};

}  // namespace

std::shared_ptr<ROCKSDB_NAMESPACE::Cache> MakeRepeatable(
    std::shared_ptr<ROCKSDB_NAMESPACE::Cache> target) {
  return std::make_shared<RepeatableCache>(std::move(target));
}

}  // namespace talus::workloads
