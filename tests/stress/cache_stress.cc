// Every call of rocksdb::Cache from many threads, with each block checked.
// RocksDB's library is hardly entered, so it need not be built with sanitizers.

#include <algorithm>
#include <array>
#include <atomic>
#include <iostream>
#include <thread>
#include <utility>
#include <vector>

#include "talus/talus.h"
#include "tests/stress/checked_block.h"
#include "tests/stress/harness.h"

namespace talus::test {
namespace {

struct Setup {
  const char* uri;
  // Few keys make threads meet on one entry; many make the table grow.
  uint64_t keys;
};
constexpr Setup kSetups[] = {
    {"talus://64M", 100000},
    {"talus://2M", 2000},
    {"talus://256K,metadata_charge:none", 24},
    {"talus://64M,policy:lru", 200},
    {"talus://4M,policy:lru,metadata_charge:none", 20000},
    {"talus://2M,secondary:8M", 2000},
    {"talus://4M,compressed:60%", 2000},
    {"talus://2M,compressed:auto", 2000},
};

// Ranges of block sizes, which take turns.
constexpr std::pair<size_t, size_t> kSizeMixes[] = {
    {4000, 4300}, {200, 1000},    {kKiB, 64 * kKiB},
    {64, 200},    {16000, 17000}, {100 * kKiB, 900 * kKiB}};

// Ids from here up are those of anchors, and then of single threads.
constexpr uint64_t kFirstAnchor = uint64_t{1} << 32;
constexpr uint64_t kAnchors = 32;

std::string KeyOf(uint64_t id) {
  switch (id % 16) {
    case 5:
      return std::to_string(id);
    case 11:
      return "a key as long as a row's, " + std::to_string(id);
    default:
      return BlockKey(id);
  }
}

// One cache, and what its threads share.
struct Arena {
  explicit Arena(const Setup& setup)
      : cache(CacheFromString(setup.uri)),
        keys(setup.keys),
        capacity(cache->GetCapacity()) {}

  CheckedBlock* BlockOf(Handle* handle) const {
    return static_cast<CheckedBlock*>(cache->Value(handle));
  }
  // Checks a new handle, which may be null, and tells its block of it.
  Handle* Hold(Handle* handle, uint64_t id) const {
    if (handle == nullptr) return nullptr;
    BlockOf(handle)->Pin();
    BlockOf(handle)->Verify(id);
    return handle;
  }
  void Release(Handle* handle, bool erase_if_last_ref = false) const {
    if (handle == nullptr) return;
    CheckedBlock* block = BlockOf(handle);
    block->Verify(block->id());
    block->Unpin();
    cache->Release(handle, erase_if_last_ref);
  }

  const std::shared_ptr<Cache> cache;
  const uint64_t keys;
  const size_t capacity;
  // Handles left for any thread to release, perhaps after their own has gone.
  std::array<std::atomic<Handle*>, 32> mailbox{};
  std::atomic<size_t> size_mix{0};
  std::atomic<uint64_t> next_private_id{kFirstAnchor + kAnchors};
  std::atomic<uint64_t> steps{0};
  std::atomic<uint64_t> hits{0};
};

// The work of one short-lived thread.
class Visitor {
 public:
  Visitor(Arena* arena, uint64_t seed)
      : arena_(*arena), cache_(*arena->cache), random_(seed) {}

  void Run(const Deadline& deadline) {
    const uint64_t limit = 1 + random_.Skewed(50000);
    uint64_t steps = 0;
    for (; steps < limit && (steps % 64 != 0 || !deadline.passed()); ++steps) {
      Step();
    }
    for (Handle* handle : held_) Post(handle);
    arena_.steps.fetch_add(steps, std::memory_order_relaxed);
    arena_.hits.fetch_add(hits_, std::memory_order_relaxed);
  }

 private:
  void Step() {
    const uint64_t id = random_.Skewed(arena_.keys);
    const uint64_t draw = random_.Below(100);
    if (draw < 70) {
      Dispose(Read(id));
    } else if (draw < 76) {
      Dispose(Insert(id, /*pin=*/random_.OneIn(2)));
    } else if (draw < 79) {
      cache_.Erase(KeyOf(id));
    } else if (draw < 82) {
      for (int i = 0; i < 12; ++i) arena_.Release(Lookup(id));
    } else if (draw < 84) {
      ReadBatch();
    } else if (draw < 87) {
      Placeholder();
    } else if (draw < 89) {
      Standalone(id);
    } else if (draw < 92) {
      PrivateKey();
    } else {
      Handle* anchor = Lookup(kFirstAnchor + random_.Below(kAnchors));
      Check(anchor != nullptr, "a lookup missed a pinned entry");
      Dispose(anchor);
    }
  }

  // A secondary cache keeps erased blocks, so only shared ids may go there.
  static const Cache::CacheItemHelper* HelperOf(uint64_t id) {
    return id < kFirstAnchor ? &CheckedBlock::kSavingHelper
                             : &CheckedBlock::kHelper;
  }

  CheckedBlock* NewBlock(uint64_t id) {
    const auto [low, high] =
        kSizeMixes[arena_.size_mix.load(std::memory_order_relaxed)];
    size_t size = random_.Between(low, high);
    // Races need many calls and hits, and blocks that are large for the cache
    // leave time for neither.
    if (!random_.OneIn(50)) size %= std::min(arena_.capacity / 256, 64 * kKiB);
    // RocksDB, too, caches some objects from the ordinary heap.
    return CheckedBlock::New(
        random_.OneIn(20) ? nullptr : cache_.memory_allocator(), id, size);
  }

  Handle* Lookup(uint64_t id) {
    return arena_.Hold(cache_.Lookup(KeyOf(id), HelperOf(id)), id);
  }

  Handle* Insert(uint64_t id, bool pin) {
    CheckedBlock* block = NewBlock(id);
    const size_t charge = block->size();
    Handle* handle = nullptr;
    const rdb::Status status = cache_.Insert(
        KeyOf(id), block, HelperOf(id), charge, pin ? &handle : nullptr,
        random_.OneIn(8) ? static_cast<Cache::Priority>(random_.Below(3))
                         : Cache::Priority::LOW);
    if (!status.ok()) {
      Check(pin && status.IsMemoryLimit(), "an insert failed without cause");
      CheckedBlock::Delete(block, cache_.memory_allocator());
    } else if (pin) {
      Check(
          arena_.BlockOf(handle) == block && cache_.GetCharge(handle) == charge,
          "an insert's handle is not for its block");
    }
    return arena_.Hold(handle, id);
  }

  Handle* Read(uint64_t id) {
    Handle* handle = Lookup(id);
    if (handle == nullptr) return Insert(id, /*pin=*/true);
    ++hits_;
    Check(cache_.GetUsage(handle) >= cache_.GetCharge(handle),
          "an entry's usage is below its charge");
    return handle;
  }

  void ReadBatch() {
    constexpr size_t kBatch = 12;
    std::array<uint64_t, kBatch> ids{};
    std::array<std::string, kBatch> keys;
    std::array<Cache::AsyncLookupHandle, kBatch> lookups;
    for (size_t i = 0; i < kBatch; ++i) {
      ids[i] = random_.Skewed(arena_.keys);
      keys[i] = KeyOf(ids[i]);
      lookups[i].key = keys[i];
      lookups[i].helper = HelperOf(ids[i]);
      cache_.StartAsyncLookup(lookups[i]);
    }
    cache_.WaitAll(lookups.data(), kBatch);
    for (size_t i = 0; i < kBatch; ++i) {
      Dispose(arena_.Hold(lookups[i].Result(), ids[i]));
    }
  }

  void Placeholder() {
    static const Cache::CacheItemHelper kNoDeleter;
    Handle* handle = nullptr;
    const size_t charge = random_.OneIn(10) ? 256 * kKiB : 4 * kKiB;
    if (cache_.Insert(UniqueKey(&cache_), nullptr, &kNoDeleter, charge, &handle)
            .ok()) {
      cache_.Release(handle, /*erase_if_last_ref=*/true);
    }
  }

  void Standalone(uint64_t id) {
    CheckedBlock* block = NewBlock(id);
    Handle* handle =
        cache_.CreateStandalone(KeyOf(id), block, &CheckedBlock::kHelper,
                                block->size(), /*allow_uncharged=*/true);
    Check(handle != nullptr, "CreateStandalone returned null");
    Dispose(arena_.Hold(handle, id));
  }

  // No other thread writes this key, so a lookup has one right answer or none.
  void PrivateKey() {
    const uint64_t id =
        arena_.next_private_id.fetch_add(1, std::memory_order_relaxed);
    Handle* first = Insert(id, /*pin=*/true);
    for (uint64_t hit = random_.Below(20); hit > 0; --hit) {
      arena_.Release(Lookup(id));
    }
    if (Handle* second = Insert(id, /*pin=*/true)) {
      Handle* found = Lookup(id);
      Check(found == nullptr || arena_.BlockOf(found) == arena_.BlockOf(second),
            "a lookup found an overwritten entry");
      arena_.Release(found);
      Dispose(second);
    }
    cache_.Erase(KeyOf(id));
    Check(Lookup(id) == nullptr, "a lookup found an erased entry");
    Dispose(first);
  }

  // Ends a handle's life in one of the ways that RocksDB does.
  void Dispose(Handle* handle) {
    if (handle == nullptr) return;
    const uint64_t draw = random_.Below(64);
    if (draw == 0) {
      arena_.Release(handle, /*erase_if_last_ref=*/true);
    } else if (draw == 1) {
      Post(handle);
    } else if (draw == 2) {
      Check(cache_.Ref(handle), "Ref failed");
      arena_.BlockOf(handle)->Pin();
      Post(handle);
      arena_.Release(handle);
    } else if (draw < 6) {
      const size_t slot = random_.Skewed(held_.size());
      arena_.Release(std::exchange(held_[slot], handle));
    } else {
      arena_.Release(handle);
    }
  }

  void Post(Handle* handle) {
    if (handle == nullptr) return;
    auto& slot = arena_.mailbox[random_.Below(arena_.mailbox.size())];
    arena_.Release(slot.exchange(handle, std::memory_order_acq_rel));
  }

  Arena& arena_;
  Cache& cache_;
  Random random_;
  std::array<Handle*, 16> held_{};
  uint64_t hits_ = 0;
};

// Checks each cached block, and returns the sum of the entries' charges.
size_t VerifyEntries(Cache* cache) {
  size_t total = 0;
  cache->ApplyToAllEntries(
      [&](const rdb::Slice& key, Cache::ObjectPtr object, size_t charge,
          const Cache::CacheItemHelper* helper) {
        total += charge;
        if (helper->del_cb != &CheckedBlock::Delete) return;
        const auto* block = static_cast<CheckedBlock*>(object);
        block->Verify(block->id());
        Check(key == KeyOf(block->id()), "a block lies under another key");
      },
      {});
  return total;
}

// One of the calls that an operator or RocksDB's statistics would make.
void Disturb(Arena* arena, Random* random) {
  Cache& cache = *arena->cache;
  const uint64_t draw = random->Below(40);
  if (draw == 0) {
    cache.SetCapacity(0);
  } else if (draw < 4) {
    cache.SetCapacity(random->Below(4 * arena->capacity));
  } else if (draw < 12) {
    cache.SetCapacity(arena->capacity);
  } else if (draw < 18) {
    cache.SetStrictCapacityLimit(random->OneIn(4));
  } else if (draw < 20) {
    arena->size_mix.store(random->Below(std::size(kSizeMixes)),
                          std::memory_order_relaxed);
  } else if (draw == 20) {
    cache.EraseUnRefEntries();
  } else if (draw < 26) {
    VerifyEntries(&cache);
  } else {
    // A counter that has wrapped below zero would show here.
    Check(std::max({cache.GetUsage(), cache.GetPinnedUsage(),
                    cache.GetOccupancyCount(), cache.GetTableAddressCount()}) <
              size_t{1} << 40,
          "a figure is absurd");
  }
}

// Small entries that stay pinned, so every lookup must find them.
std::vector<Handle*> PinAnchors(const Arena& arena) {
  std::vector<Handle*> anchors(kAnchors);
  for (uint64_t i = 0; i < kAnchors; ++i) {
    const uint64_t id = kFirstAnchor + i;
    CheckedBlock* block =
        CheckedBlock::New(arena.cache->memory_allocator(), id, 100);
    Check(arena.cache
              ->Insert(KeyOf(id), block, &CheckedBlock::kHelper, block->size(),
                       &anchors[i])
              .ok(),
          "an empty cache refused an entry");
    arena.Hold(anchors[i], id);
  }
  return anchors;
}

void CheckAtRest(Cache* cache) {
  Check(cache->GetPinnedUsage() == 0, "pinned usage remains with no handles");
  const size_t charges = VerifyEntries(cache);
  Stats stats;
  Check(GetStats(*cache, &stats).ok(), "the cache has no statistics");
  const size_t usage =
      cache->GetUsage() - stats.compressed.value_or(CompressedStats()).usage;
  Check(usage >= charges && usage <= charges + 160 * cache->GetOccupancyCount(),
        "usage differs from the entries' charges");
  cache->EraseUnRefEntries();
  Check(cache->GetUsage() == 0 && cache->GetOccupancyCount() == 0,
        "usage remains in an empty cache");
  Check(CheckedBlock::live() == 0, "blocks remain outside an empty cache");
}

void RunSetup(const Setup& setup, uint64_t threads, double seconds,
              Random* random) {
  std::cout << setup.uri << ": ";
  Arena arena(setup);
  const std::vector<Handle*> anchors = PinAnchors(arena);
  const Deadline deadline(seconds);
  std::vector<std::thread> hosts(threads);
  for (std::thread& host : hosts) {
    host = std::thread([&, seed = random->Next()]() mutable {
      while (!deadline.passed()) {
        std::thread([&] { Visitor(&arena, ++seed).Run(deadline); }).join();
      }
    });
  }
  for (Random own(random->Next()); !deadline.passed();) {
    Disturb(&arena, &own);
    std::this_thread::sleep_for(std::chrono::milliseconds(2));
  }
  for (std::thread& host : hosts) host.join();

  for (auto& slot : arena.mailbox) arena.Release(slot.load());
  for (Handle* anchor : anchors) arena.Release(anchor);
  CheckAtRest(arena.cache.get());
  std::cout << arena.steps << " steps, " << arena.hits << " hits\n";
}

void RunCacheStress(const StressFlags& flags) {
  // Each setup gets the same time, in turns of at most 20 seconds.
  const uint64_t passes = 1 + flags.seconds / (20 * std::size(kSetups));
  const double turn = static_cast<double>(flags.seconds) /
                      static_cast<double>(passes * std::size(kSetups));
  Random random(flags.seed);
  for (uint64_t pass = 0; pass < passes; ++pass) {
    for (const Setup& setup : kSetups) {
      RunSetup(setup, flags.threads, turn, &random);
    }
  }
}

}  // namespace
}  // namespace talus::test

int main(int argc, char** argv) {
  return talus::test::StressMain(
      argc, argv,
      "Makes every call of rocksdb::Cache on Talus from many threads, and "
      "checks each block.",
      talus::test::RunCacheStress);
}
