#include "tests/stress/db_round.h"

#include <rocksdb/statistics.h>

#include <algorithm>
#include <functional>
#include <future>
#include <map>
#include <thread>

#include "tests/stress/harness.h"

namespace talus::test {
namespace {

constexpr uint64_t kRows = ExpectedRows::kRows;

struct Family {
  rdb::DB* db;
  std::unique_ptr<rdb::ColumnFamilyHandle> handle;
  ExpectedRows* expected;
};

// A value that pins its block while other threads push the block out.
struct HeldValue {
  rdb::PinnableSlice slice;
  std::string copy;
};

void DropHeld(std::unique_ptr<HeldValue> held) {
  Check(held == nullptr || held->slice == held->copy, "a pinned value changed");
}

// The open databases, and what their threads share.
struct Site {
  std::vector<std::unique_ptr<rdb::DB>> databases;
  std::vector<Family> families;
  bool may_refuse = false;
  std::array<std::atomic<HeldValue*>, 128> held{};
};

class Client {
 public:
  Client(Site* site, uint64_t seed) : site_(*site), random_(seed) {}

  RoundTotals Run(const Deadline& deadline) {
    while (!deadline.passed()) {
      const Family& family =
          site_.families[random_.Below(site_.families.size())];
      const uint64_t draw = random_.Below(100);
      if (draw < 75) {
        Get(family);
      } else if (draw < 78) {
        MultiGet(family);
      } else if (draw < 81) {
        Scan(family, random_.Below(kRows), 1 + random_.Skewed(300));
      } else {
        family.expected->Write(
            family.db, family.handle.get(),
            random_.OneIn(4) ? DrawRow() : random_.Below(kRows));
        ++totals_.writes;
      }
    }
    return totals_;
  }

  void Scan(const Family& family, uint64_t first, uint64_t count) {
    count = std::min(count, kRows - first);
    std::vector<uint32_t> oldest(count);
    for (uint64_t i = 0; i < count; ++i) {
      oldest[i] = family.expected->OldestVersion(first + i);
    }
    rdb::ReadOptions options = DrawReadOptions();
    // Holds every block that the iterator passes.
    options.pin_data = random_.OneIn(4);
    // With a bound, readahead looks up and pins blocks ahead of the iterator.
    const std::string end = RowKey(first + count);
    const rdb::Slice bound(end);
    options.iterate_upper_bound = &bound;
    const std::unique_ptr<rdb::Iterator> it(
        family.db->NewIterator(options, family.handle.get()));

    const bool forward = !random_.OneIn(4);
    forward ? it->Seek(RowKey(first)) : it->SeekToLast();
    for (uint64_t step = 0; step < count; ++step) {
      if (!it->Valid() && !it->status().ok()) return Refused(it->status());
      const uint64_t i = forward ? step : count - 1 - step;
      if (it->Valid() && it->key() == RowKey(first + i)) {
        Verify(family, first + i, oldest[i], rdb::Status::OK(), it->value());
        forward ? it->Next() : it->Prev();
      } else {
        Verify(family, first + i, oldest[i], rdb::Status::NotFound(), {});
      }
    }
  }

 private:
  // Popular rows lie in different blocks.
  uint64_t DrawRow() { return Mix(random_.Skewed(kRows)) % kRows; }

  rdb::ReadOptions DrawReadOptions() {
    rdb::ReadOptions options;
    options.fill_cache = !random_.OneIn(10);
    return options;
  }

  void Refused(const rdb::Status& status) {
    if (!site_.may_refuse || !status.IsMemoryLimit()) {
      Fail("a read failed: " + status.ToString());
    }
    ++totals_.refusals;
  }

  void Verify(const Family& family, uint64_t row, uint32_t oldest,
              const rdb::Status& status, const rdb::Slice& value) {
    if (!status.ok() && !status.IsNotFound()) return Refused(status);
    if (!family.expected->Allows(row, oldest, status.ok() ? &value : nullptr)) {
      Fail((status.ok() ? "wrong value for " : "lost ") + RowKey(row) + " in " +
           family.db->GetName() + ", family " + family.handle->GetName());
    }
    ++totals_.rows_checked;
  }

  void Get(const Family& family) {
    const uint64_t row = DrawRow();
    const uint32_t oldest = family.expected->OldestVersion(row);
    auto value = std::make_unique<HeldValue>();
    const rdb::Status status = family.db->Get(
        DrawReadOptions(), family.handle.get(), RowKey(row), &value->slice);
    Verify(family, row, oldest, status, value->slice);
    if (!status.ok() || !random_.OneIn(20)) return;

    // The last places are seldom drawn, so their values are held for long.
    value->copy = value->slice.ToString();
    auto& place = site_.held[random_.Skewed(site_.held.size())];
    DropHeld(std::unique_ptr<HeldValue>(place.exchange(value.release())));
  }

  void MultiGet(const Family& family) {
    const size_t count = random_.Between(1, 70);
    std::vector<uint64_t> rows(count);
    std::vector<uint32_t> oldest(count);
    std::vector<std::string> keys(count);
    for (size_t i = 0; i < count; ++i) {
      rows[i] = DrawRow();
      oldest[i] = family.expected->OldestVersion(rows[i]);
      keys[i] = RowKey(rows[i]);
    }
    const std::vector<rdb::Slice> slices(keys.begin(), keys.end());
    std::vector<rdb::PinnableSlice> values(count);
    std::vector<rdb::Status> statuses(count);
    family.db->MultiGet(DrawReadOptions(), family.handle.get(), count,
                        slices.data(), values.data(), statuses.data());
    for (size_t i = 0; i < count; ++i) {
      Verify(family, rows[i], oldest[i], statuses[i], values[i]);
    }
  }

  Site& site_;
  Random random_;
  RoundTotals totals_;
};

void OpenSite(const rdb::Options& options, const TempDir& dir,
              std::deque<ExpectedRows>* expected, Site* site) {
  std::vector<rdb::ColumnFamilyDescriptor> descriptors;
  descriptors.reserve(kFamiliesPerDatabase);
  for (size_t i = 0; i < kFamiliesPerDatabase; ++i) {
    descriptors.emplace_back(
        i == 0 ? rdb::kDefaultColumnFamilyName : std::to_string(i), options);
  }
  for (size_t i = 0; i < kDatabases; ++i) {
    std::vector<rdb::ColumnFamilyHandle*> handles;
    rdb::DB* db = site->databases
                      .emplace_back(OpenDb(
                          options, dir.path() + "/db" + std::to_string(i),
                          descriptors, &handles))
                      .get();
    for (rdb::ColumnFamilyHandle* handle : handles) {
      const size_t index = site->families.size();
      if (index == expected->size()) {
        ExpectedRows& rows = expected->emplace_back(index);
        for (uint64_t row = 0; row < kRows; ++row) rows.Write(db, handle, row);
      }
      site->families.push_back(
          {db, std::unique_ptr<rdb::ColumnFamilyHandle>(handle),
           &(*expected)[index]});
    }
  }
}

void SwingCache(const RoundPlan& plan, size_t capacity, Cache* cache,
                Random* random) {
  const uint64_t draw = random->Below(16);
  if (draw == 0) {
    cache->SetCapacity(0);
  } else if (draw < 4) {
    cache->SetCapacity(random->Skewed(16 * capacity));
  } else if (draw < 8) {
    cache->SetCapacity(capacity);
  } else if (draw < 12) {
    cache->SetStrictCapacityLimit(plan.strict && !random->OneIn(4));
  } else if (draw == 12) {
    cache->SetCapacity(capacity * 1000);
  } else if (draw == 13) {
    cache->SetCapacity(capacity / 1000);
  }
}

// Capacity that is held without an object, as a WriteBufferManager holds it.
class Reservations {
 public:
  Reservations(Cache* cache, bool may_refuse)
      : cache_(cache), may_refuse_(may_refuse), id_(cache->NewId()) {}
  Reservations(const Reservations&) = delete;
  Reservations& operator=(const Reservations&) = delete;
  ~Reservations() { Release(); }

  // Mostly lets go. Otherwise takes nearly all of the cache, all, or more.
  void Swing(Random* random) {
    Release();
    if (!random->OneIn(4)) return;
    const size_t capacity = cache_->GetCapacity();
    const size_t step = std::max(capacity / 256, 64 * kKiB);
    const size_t steps = capacity / 100 * random->Between(90, 110) / step + 1;
    while (handles_.size() < steps && Reserve(step)) {
    }
    ++fills_;
  }
  uint64_t fills() const { return fills_; }

 private:
  bool Reserve(size_t bytes) {
    static const Cache::CacheItemHelper helper(
        rdb::CacheEntryRole::kWriteBuffer);
    const uint64_t key[] = {~id_, handles_.size()};
    Cache::Handle* handle = nullptr;
    const rdb::Status status =
        cache_->Insert({reinterpret_cast<const char*>(key), sizeof(key)},
                       nullptr, &helper, bytes, &handle);
    if (status.ok()) handles_.push_back(handle);
    Check(status.ok() || (may_refuse_ && status.IsMemoryLimit()),
          "a reservation failed");
    return status.ok();
  }
  void Release() {
    for (; !handles_.empty(); handles_.pop_back()) {
      cache_->Release(handles_.back(), /*erase_if_last_ref=*/true);
    }
  }

  Cache* const cache_;
  const bool may_refuse_;
  const uint64_t id_;
  uint64_t fills_ = 0;
  std::vector<Cache::Handle*> handles_;
};

void Administer(const Family& family, Random* random) {
  using Properties = rdb::DB::Properties;
  const uint64_t draw = random->Below(8);
  if (draw == 0) {
    Require(family.db->Flush({}, family.handle.get()), "Flush");
  } else if (draw == 1) {
    const uint64_t row = random->Below(kRows);
    const std::string first = RowKey(row);
    const std::string last = RowKey(row + kRows / 10);
    const rdb::Range range(first, last);
    Require(family.db->CompactRange({}, family.handle.get(), &range.start,
                                    &range.limit),
            "CompactRange");
  } else {
    std::map<std::string, std::string> stats;
    uint64_t pinned = 0;
    Check(
        family.db->GetMapProperty(Properties::kBlockCacheEntryStats, &stats) &&
            family.db->GetIntProperty(Properties::kBlockCachePinnedUsage,
                                      &pinned),
        "a property of the cache is missing");
  }
}

// Does `step` every `pause` until the deadline, on a thread of its own.
std::future<void> Repeat(const Deadline& deadline,
                         std::chrono::milliseconds pause, uint64_t seed,
                         std::function<void(Random*)> step) {
  return std::async(std::launch::async, [=, step = std::move(step)] {
    for (Random random(seed); !deadline.passed();) {
      step(&random);
      std::this_thread::sleep_for(pause);
    }
  });
}

}  // namespace

RoundTotals RunRound(const RoundPlan& plan, const std::shared_ptr<Cache>& cache,
                     const TempDir& dir, std::deque<ExpectedRows>* expected) {
  const rdb::Options options = MakeOptions(plan.features, cache);
  const size_t capacity = cache->GetCapacity();
  Site site;
  site.may_refuse = plan.strict;
  OpenSite(options, dir, expected, &site);

  Random seeds(plan.seed);
  const Deadline deadline(plan.seconds);
  std::vector<std::future<RoundTotals>> clients(plan.threads);
  for (auto& client : clients) {
    client = std::async(std::launch::async, [&, seed = seeds.Next()] {
      return Client(&site, seed).Run(deadline);
    });
  }
  std::future<void> swings = Repeat(
      deadline, std::chrono::milliseconds(50), seeds.Next(),
      [&](Random* random) { SwingCache(plan, capacity, cache.get(), random); });
  std::future<void> administration = Repeat(
      deadline, std::chrono::milliseconds(100), seeds.Next(),
      [&](Random* random) {
        Administer(site.families[random->Below(site.families.size())], random);
      });
  RoundTotals totals;
  {
    Reservations reservations(cache.get(), plan.strict);
    Repeat(deadline, std::chrono::milliseconds(70), seeds.Next(),
           [&](Random* random) { reservations.Swing(random); })
        .get();
    totals.fills = reservations.fills();
  }
  swings.get();
  administration.get();

  for (auto& client : clients) {
    const RoundTotals own = client.get();
    totals.rows_checked += own.rows_checked;
    totals.writes += own.writes;
    totals.refusals += own.refusals;
  }
  totals.cache_hits = options.statistics->getTickerCount(rdb::BLOCK_CACHE_HIT);
  totals.secondary_hits =
      options.statistics->getTickerCount(rdb::SECONDARY_CACHE_HITS);

  // With the limit off, nothing excuses a failed read.
  cache->SetStrictCapacityLimit(false);
  cache->SetCapacity(capacity);
  site.may_refuse = false;
  Client(&site, seeds.Next())
      .Scan(site.families[seeds.Below(site.families.size())], 0, kRows);
  for (auto& place : site.held) {
    DropHeld(std::unique_ptr<HeldValue>(place.load()));
  }
  // Closing flushes the memtables, which have no log.
  site.families.clear();
  for (const auto& db : site.databases) Require(db->Close(), "Close");
  return totals;
}

}  // namespace talus::test
