#include "adapters/version.h"
#if TALUS_ROCKSDB_AT_LEAST(9, 7, 0)

#include <algorithm>
#include <atomic>
#include <cstdio>
#include <cstdlib>
#include <utility>

#include "adapters/block_allocator.h"
#include "engine/util/assert.h"
#include "engine/util/compiler.h"
#include "plugin/no_throw.h"
#include "plugin/preload/replacement.h"
#include "plugin/wrappers.h"

namespace talus {
namespace {

using ROCKSDB_NAMESPACE::ShardedCacheOptions;
using ROCKSDB_NAMESPACE::Status;

// A cache takes capacity from the others in increments of about this size, each
// inside one Insert. So it is small enough to evict without a stall, and for
// hundreds of nearly empty caches to hold one each.
size_t StepOf(size_t total) {
  return std::clamp<size_t>(total / 1024, size_t{1} << 20, size_t{16} << 20);
}

// Opens at its first call, and then is a TalusCache whose capacity follows the
// process's total, if there is one. Calls that take a handle need no override.
class ReplacementCache final : public PrimaryWrapper,
                               public ProcessTotal::Member {
 public:
  ReplacementCache(std::shared_ptr<Replacer> replacer, const char* kind,
                   const ShardedCacheOptions& asked)
      : replacer_(std::move(replacer)),
        total_(replacer_->total()),
        kind_(kind),
        asked_(asked) {
    if (asked.memory_allocator != nullptr) {
      FixAllocator(asked.memory_allocator);
    } else {
      auto allocator = std::make_shared<OpeningAllocator>(this);
      own_allocator_ = allocator.get();
      FixAllocator(std::move(allocator));
    }
  }

  ~ReplacementCache() override {
    if (!open_.load()) return;
    StopExport();
    // The memory goes before the others may take its place.
    Close();
    replacer_->ReturnNumber(number_);
    if (total_ != nullptr) Try([this] { total_->Leave(this); });
  }

  Status Insert(const Slice& key, ObjectPtr object,
                const CacheItemHelper* helper, size_t charge, Handle** handle,
                Priority priority, const Slice& compressed,
                ROCKSDB_NAMESPACE::CompressionType type) override {
    Expect(charge);
    return TalusCache::Insert(key, object, helper, charge, handle, priority,
                              compressed, type);
  }
  Handle* CreateStandalone(const Slice& key, ObjectPtr object,
                           const CacheItemHelper* helper, size_t charge,
                           bool allow_uncharged) override {
    Expect(charge);
    return TalusCache::CreateStandalone(key, object, helper, charge,
                                        allow_uncharged);
  }
  Handle* Lookup(const Slice& key, const CacheItemHelper* helper,
                 CreateContext* context, Priority priority,
                 ROCKSDB_NAMESPACE::Statistics* stats) override {
    return Opened().TalusCache::Lookup(key, helper, context, priority, stats);
  }
  void StartAsyncLookup(AsyncLookupHandle& lookup) override {
    Opened().TalusCache::StartAsyncLookup(lookup);
  }
  void WaitAll(AsyncLookupHandle* lookups, size_t count) override {
    Opened().TalusCache::WaitAll(lookups, count);
  }
  void Erase(const Slice& key) override { Opened().TalusCache::Erase(key); }
  void EraseUnRefEntries() override {
    Opened().TalusCache::EraseUnRefEntries();
  }
  void ApplyToAllEntries(const EntryVisitor& visit,
                         const ApplyToAllEntriesOptions& options) override {
    Opened().TalusCache::ApplyToAllEntries(visit, options);
  }

  void SetCapacity(size_t capacity) override {
    if (total_ == nullptr) return Opened().TalusCache::SetCapacity(capacity);
    Opened();
    Try([&] { total_->SetCeiling(this, capacity); });
    ApplyGrant();
  }
  size_t GetCapacity() const override {
    const size_t own = Opened().TalusCache::GetCapacity();
    return total_ != nullptr ? total_->CapacityOf(this) : own;
  }
  void SetStrictCapacityLimit(bool strict) override {
    Opened().TalusCache::SetStrictCapacityLimit(strict);
  }
  bool HasStrictCapacityLimit() const override {
    return Opened().TalusCache::HasStrictCapacityLimit();
  }
  size_t GetUsage() const override { return Opened().TalusCache::GetUsage(); }
  size_t GetPinnedUsage() const override {
    return Opened().TalusCache::GetPinnedUsage();
  }
  size_t GetOccupancyCount() const override {
    return Opened().TalusCache::GetOccupancyCount();
  }
  size_t GetTableAddressCount() const override {
    return Opened().TalusCache::GetTableAddressCount();
  }
  uint32_t GetHashSeed() const override {
    return Opened().TalusCache::GetHashSeed();
  }
  Status GetSecondaryCacheCapacity(size_t& size) const override {
    return Opened().TalusCache::GetSecondaryCacheCapacity(size);
  }
  void DisownData() override {
    if (open_.load()) TalusCache::DisownData();
  }

  talus::Stats CollectStats() const override {
    return Opened().PrimaryWrapper::CollectStats();
  }
  void ReportProblems(
      const std::shared_ptr<ROCKSDB_NAMESPACE::Logger>& log) const override {
    Opened().PrimaryWrapper::ReportProblems(log);
  }
  std::string GetPrintableOptions() const override {
    std::string text;
    Try([&] {
      text = "    replaces : " + std::string(kind_) + " of " +
             std::to_string(asked_.capacity) + " bytes" +
             (own_allocator_ == nullptr ? ", keeping its allocator" : "") +
             (asked_.secondary_cache ? ", keeping its secondary cache" : "") +
             "\n    TALUS_CACHE : " + replacer_->uri() + "\n" +
             Opened().PrimaryWrapper::GetPrintableOptions();
    });
    return text;
  }

  // Threads may race here, so each checks that what it applied still holds.
  void ApplyGrant() override {
    Opened();
    ProcessTotal::Grant grant = total_->GrantOf(this);
    for (;;) {
      if (grant.bytes != engine().capacity()) {
        TalusCache::SetCapacity(grant.bytes);
      }
      if (HasOwnSecondary()) SetSecondaryCapacity(SecondaryFor(grant));
      const ProcessTotal::Grant applied =
          std::exchange(grant, total_->GrantOf(this));
      if (applied == grant) return;
    }
  }

 private:
  // RocksDB may take the allocator before the cache has a heap, and it must not
  // change afterwards.
  class OpeningAllocator final : public BlockAllocator {
   public:
    explicit OpeningAllocator(ReplacementCache* cache) : cache_(cache) {}

    void* Allocate(size_t size) override {
      cache_->Opened();
      return BlockAllocator::Allocate(size);
    }

   private:
    ReplacementCache* const cache_;
  };

  // This cache, after opening it if this is its first use.
  TALUS_ALWAYS_INLINE ReplacementCache& Opened() const {
    auto& self = const_cast<ReplacementCache&>(*this);
    if (TALUS_UNLIKELY(!open_.load(std::memory_order_acquire))) self.OpenOnce();
    return self;
  }

  // Opens the cache unless another thread has. A failure ends the process.
  TALUS_NOINLINE void OpenOnce() {
    size_t loaded = 0;
    {
      const LockGuard lock(open_mutex_);
      if (open_.load()) return;
      const Status status = NoThrow([this] { return OpenAsAsked(); });
      if (!status.ok()) {
        // The options were tried at the start, and the callers cannot fail.
        std::fprintf(stderr, "TALUS_CACHE: %s\n", MessageOf(status));
        std::abort();
      }
      loaded = LoadSnapshot();
      open_.store(true);
    }
    Expect(loaded);
  }

  // Opens the cache with the options of TALUS_CACHE and those that the program
  // asked for, and joins the process's total. Needs open_mutex_.
  Status OpenAsAsked() {
    CacheOptions options = replacer_->options();
    number_ = replacer_->TakeNumber();
    const std::string suffix = number_ > 1 ? "." + std::to_string(number_) : "";
    options.name = (options.name.empty() ? "host" : options.name) + suffix;
    if (!options.snapshot.empty()) options.snapshot += suffix;
    options.strict_capacity_limit |= asked_.strict_capacity_limit;
    options.secondary_cache = asked_.secondary_cache;
    if (!HasOwnSecondary()) options.secondary_capacity = 0;
    options.capacity = asked_.capacity;
    if (total_ != nullptr) {
      total_->Join({shared_from_this(), this}, asked_.capacity);
      options.capacity = total_->GrantOf(this).bytes;
    }
    Status status = Serve(options);
    if (status.ok() && own_allocator_ != nullptr) {
      own_allocator_->Attach(engine().heap());
    }
    return status;
  }

  // There is room for one second tier, and the program's comes first.
  bool HasOwnSecondary() const {
    return replacer_->options().secondary_capacity != 0 &&
           asked_.secondary_cache == nullptr;
  }
  // This cache's part of the secondary capacity in TALUS_CACHE; at least 1.
  size_t SecondaryFor(const ProcessTotal::Grant& grant) const {
    const auto all =
        static_cast<long double>(replacer_->options().secondary_capacity);
    return std::max<size_t>(static_cast<size_t>(all * grant.share), 1);
  }

  // Called before `bytes` are inserted. Opens the cache, and asks for more
  // capacity if that is due, so that a strict limit does not refuse them.
  void Expect(size_t bytes) {
    Opened();
    if (bytes == 0 || satisfied_.load(std::memory_order_relaxed)) return;
    const auto arriving = static_cast<int64_t>(std::min(bytes, kLargestCharge));
    if (credit_.fetch_sub(arriving, std::memory_order_relaxed) <= arriving) {
      Try([&] { RenewCredit(static_cast<size_t>(arriving)); });
    }
  }

  // Raises this cache's demand to match its usage, applies the grant, and
  // refills `credit_`. The first call starts the export of statistics.
  void RenewCredit(size_t arriving) {
    if (!in_use_.exchange(true)) StartExport();
    if (total_ == nullptr) {
      satisfied_.store(true);
      return;
    }
    // Twice the usage, because a full cache's usage stays below its capacity.
    const size_t step = StepOf(total_->total());
    const size_t demand = 2 * (TalusCache::GetUsage() + arriving) + step;
    total_->RaiseDemand(this, RoundUp(demand, step));
    // Another thread may have won the grant and not applied it yet.
    ApplyGrant();
    credit_.store(static_cast<int64_t>(step / 2));
    if (demand >= total_->total()) satisfied_.store(true);
  }

  // Keeps the sums of charges from overflowing.
  static constexpr size_t kLargestCharge = size_t{1} << 48;

  std::atomic<bool> open_{false};
  // Its demand can rise no further.
  std::atomic<bool> satisfied_{false};
  std::atomic<bool> in_use_{false};
  const std::shared_ptr<Replacer> replacer_;
  ProcessTotal* const total_;
  const char* const kind_;
  const ShardedCacheOptions asked_;
  OpeningAllocator* own_allocator_ = nullptr;
  // Held while the cache opens, which sets `number_`.
  Mutex open_mutex_;
  size_t number_ = 0;
  // The bytes that may arrive before the demand is measured again.
  alignas(kCacheLine) std::atomic<int64_t> credit_{0};
};

}  // namespace

Status Replacer::Create(const std::string& uri,
                        std::shared_ptr<Replacer>* replacer) {
  auto made = std::make_shared<Replacer>();
  bool inherit = false;
  Status status = CheckRocksDbLibrary();
  if (status.ok()) {
    status =
        ParseCacheString(uri, CacheKind::kPrimary, &made->options_, &inherit);
  }
  if (!status.ok()) return status;
  // Open a trial cache to check the options. It is never used, so it neither
  // loads nor saves the snapshot.
  CacheOptions trial = made->options_;
  trial.name.clear();
  std::shared_ptr<ROCKSDB_NAMESPACE::Cache> cache;
  status = NewCache(trial, &cache);
  if (!status.ok()) return status;
  made->uri_ = uri;
  if (!inherit) made->total_.emplace(made->options_.capacity);
  *replacer = std::move(made);
  return status;
}

std::shared_ptr<ROCKSDB_NAMESPACE::Cache> Replacer::Replace(
    const char* kind, const ShardedCacheOptions& asked) {
  return std::make_shared<ReplacementCache>(shared_from_this(), kind, asked);
}

size_t Replacer::TakeNumber() {
  const LockGuard lock(mutex_);
  size_t number = 1;
  while (!numbers_.insert(number).second) ++number;
  return number;
}

void Replacer::ReturnNumber(size_t number) {
  const LockGuard lock(mutex_);
  TALUS_ASSERT(numbers_.count(number) == 1);
  numbers_.erase(number);
}

}  // namespace talus

#endif
