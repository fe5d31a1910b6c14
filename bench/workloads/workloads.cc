#include "bench/workloads/workloads.h"

#include <rocksdb/advanced_cache.h>
#include <rocksdb/memory_allocator.h>
#include <rocksdb/write_buffer_manager.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <deque>
#include <utility>

#include "bench/workloads/database.h"
#include "bench/workloads/process.h"

namespace talus::workloads {
namespace {

void ReadUniformly(Trial* trial, Database* db, uint64_t rows, uint64_t reads) {
  for (; reads > 0; --reads) db->Get(trial->Uniform(rows));
}

// Uniform over the first `hot` rows or, if there are none, skewed over all.
uint64_t HotOrSkewed(Trial* trial, uint64_t hot, uint64_t rows) {
  return hot != 0 ? trial->Uniform(hot) : trial->Skewed(rows);
}

void ReportMisses(Trial* trial) {
  trial->Report("misses", Trial::TakeMisses());
}

void OneFlush(Trial* trial) {
  Database db(trial, trial->NewCache());
  db.options.disable_auto_compactions = true;
  const uint64_t rows = trial->Rows(trial->Knob("hot"));
  const auto measure = [&](uint64_t warm_up) {
    ReadUniformly(trial, &db, rows, warm_up);
    Trial::TakeMisses();
    ReadUniformly(trial, &db, rows, trial->Count("reads"));
    return Trial::TakeMisses();
  };
  db.Load(rows);
  trial->Report("misses before", measure(5 * rows));
  trial->Report("usage before", trial->Usage(db.cache()));
  for (uint64_t i = 0; i < trial->Count("flushed"); ++i) db.Put(rows + i);
  db.Settle();
  trial->Report("misses", measure(trial->Count("reads")));
  trial->Report("usage after", trial->Usage(db.cache()));
}

void Compaction(Trial* trial) {
  Database db(trial, trial->NewCache());
  const uint64_t hot = trial->Rows(trial->Knob("hot"));
  db.Load(2 * hot);
  for (uint64_t round = trial->Count("rounds"); round > 0; --round) {
    ReadUniformly(trial, &db, hot, trial->Count("reads"));
    // A file that spans all rows makes compaction rewrite them all.
    db.Put(0);
    db.Put(std::max<uint64_t>(2 * hot, 1) - 1);
    db.Settle();
    db.CompactAll();
  }
  ReportMisses(trial);
}

void DeadMetadata(Trial* trial) {
  const std::shared_ptr<rdb::Cache> cache = trial->NewCache();
  Database steady(trial, cache);
  steady.CacheMetadata();
  const uint64_t hot = trial->Rows(trial->Knob("hot"));
  steady.Load(hot);

  // Small blocks make its indexes large.
  Database churning(trial, cache);
  churning.CacheMetadata();
  churning.table.cache_index_and_filter_blocks_with_high_priority =
      trial->Count("high") != 0;
  churning.table.block_size = 256;
  churning.value_bytes = 200;
  churning.Open();
  const uint64_t writes = trial->Count("writes");
  for (uint64_t round = trial->Count("rounds"); round > 0; --round) {
    for (uint64_t i = 0; i < writes; ++i) {
      churning.Put(trial->Uniform(5 * writes));
    }
    churning.Settle();
    ReadUniformly(trial, &steady, hot, trial->Count("reads"));
  }
  ReportMisses(trial);
}

void FilterLoop(Trial* trial) {
  // So many that few rows make large filters, and none lets an absent key by.
  constexpr uint64_t kFilterBytesPerRow = 10;
  Database db(trial, trial->NewCache());
  db.CacheMetadata(8 * kFilterBytesPerRow);
  db.table.cache_index_and_filter_blocks_with_high_priority =
      trial->Count("high") != 0;
  db.options.disable_auto_compactions = true;
  db.Open();
  const uint64_t files = std::max<uint64_t>(trial->Count("files"), 1);
  const uint64_t rows =
      trial->Rows(trial->Knob("filters")) * 1024 / kFilterBytesPerRow;
  // Every file spans the whole range, and only even rows exist.
  for (uint64_t file = 0; file < files; ++file) {
    for (uint64_t row = file; row < rows; row += files) db.Put(2 * row);
    db.Settle();
  }
  Trial::TakeMisses();
  for (uint64_t i = trial->Count("reads"); i > 0; --i) {
    db.Get(2 * trial->Uniform(rows) + 1);
  }
  ReportMisses(trial);
  trial->Report("usage", trial->Usage(db.cache()));
}

void Queue(Trial* trial) {
  constexpr uint64_t kProduced = 1000;
  constexpr uint64_t kConsumed = 200;
  Database db(trial, trial->NewCache());
  db.Open();
  uint64_t front = 0;
  uint64_t back = 0;
  for (uint64_t round = trial->Count("rounds"); round > 0; --round) {
    for (uint64_t i = 0; i < kProduced; ++i) db.Put(back++);
    db.Settle();
    while (back > front + trial->Count("backlog")) {
      db.Scan(0, kConsumed);
      for (uint64_t i = 0; i < kConsumed; ++i) db.Delete(front++);
    }
  }
  ReportMisses(trial);
}

void Latest(Trial* trial) {
  constexpr uint64_t kRowsPerFlush = 2048;
  Database db(trial, trial->NewCache());
  db.options.compaction_style = rdb::kCompactionStyleFIFO;
  db.options.compaction_options_fifo.max_table_files_size =
      static_cast<uint64_t>(trial->Knob("kept") * kMiB);
  db.Open();
  const double mean = trial->Knob("mean") * 1024;
  const auto age = [&](uint64_t newest) {
    if (mean == 0) return trial->Zipf(newest);
    const double rows = -mean * std::log1p(-trial->Fraction());
    return std::min(static_cast<uint64_t>(rows), newest);
  };
  for (uint64_t row = 1; row <= trial->Count("rows"); ++row) {
    db.Put(row);
    if (row % kRowsPerFlush == 0) db.Settle();
    for (uint64_t i = trial->Count("reads"); i > 0; --i) db.Get(row - age(row));
  }
  ReportMisses(trial);
}

void Prewarm(Trial* trial) {
  Database db(trial, trial->NewCache());
  const uint64_t rows = trial->Count("keys");
  db.Load(rows);
  for (uint64_t i = trial->Count("before"); i > 0; --i) {
    db.Get(trial->Skewed(rows));
  }
  Trial::TakeMisses();
  double fetching = 0;
  double in_use = 0;
  std::vector<uint64_t> batch(trial->Count("batch"));
  const auto read_batch = [&] {
    for (const uint64_t row : batch) db.Get(row);
    return Trial::TakeMisses();
  };
  for (uint64_t job = trial->Count("jobs"); job > 0; --job) {
    for (uint64_t& row : batch) {
      row = trial->Chance(trial->Knob("skewed")) ? trial->Skewed(rows)
                                                 : trial->Uniform(rows);
    }
    fetching += read_batch();
    in_use += read_batch();
  }
  trial->Report("misses", fetching + in_use);
  trial->Report("misses in use", in_use);
}

void WriteBuffers(Trial* trial) {
  Database db(trial, trial->NewCache());
  db.CacheMetadata();
  db.table.pin_l0_filter_and_index_blocks_in_cache = true;
  const size_t budget = trial->Rows(trial->Knob("share")) * 1024;
  db.options.write_buffer_manager = std::make_shared<rdb::WriteBufferManager>(
      budget, db.table.block_cache, /*allow_stall=*/true);
  db.options.write_buffer_size = 2 * budget;
  db.options.arena_block_size = std::min(kMiB / 4, budget / 16);
  // Otherwise the manager flushes and stalls, at times that vary between runs.
  db.flush_bytes = trial->Count("await") != 0 ? budget * 3 / 4 : SIZE_MAX;
  const uint64_t rows = trial->Count("keys");
  const uint64_t hot = trial->Rows(trial->Knob("hot"));
  db.Load(rows);
  for (uint64_t write = 0; write < trial->Count("writes"); ++write) {
    for (uint64_t i = trial->Count("reads"); i > 0; --i) {
      db.Get(HotOrSkewed(trial, hot, rows));
    }
    db.Put(trial->Count("update") != 0 ? trial->Skewed(rows) : rows + write);
  }
  ReportMisses(trial);
}

void Autotune(Trial* trial) {
  Database db(trial, trial->NewCache());
  const uint64_t rows = trial->Count("keys");
  const uint64_t hot = trial->Rows(trial->Knob("hot"));
  const double cold = hot != 0 ? trial->Knob("cold") : 0;
  const uint64_t warm_up = trial->Count("warmup");
  db.Load(rows);
  double least_usage = 1;
  for (uint64_t round = 0; round < trial->Count("rounds"); ++round) {
    if (round == warm_up) Trial::TakeMisses();
    for (uint64_t i = trial->Count("reads"); i > 0; --i) {
      db.Get(trial->Chance(cold) ? trial->Uniform(rows)
                                 : HotOrSkewed(trial, hot, rows));
    }
    trial->Resize(&db.cache(), round % 2 == 0 ? 1 : 1 - trial->Knob("step"));
    if (round < warm_up) continue;
    least_usage = std::min(least_usage, trial->Usage(db.cache()));
  }
  ReportMisses(trial);
  trial->Report("least usage", least_usage);
}

// From uncompressed files, only Get's blocks come from the cache's allocator.
void MultiGets(Trial* trial) {
  constexpr size_t kBatchRows = 16;
  constexpr uint64_t kBatchesPerSample = 500;
  Database db(trial, trial->NewCache());
  const uint64_t half = trial->Rows(1.5);
  db.Load(2 * half);
  db.Open();
  const double before = ResidentMiB();
  double peak = before;
  std::vector<uint64_t> batch(kBatchRows);
  for (uint64_t phase = 0; phase < trial->Count("phases"); ++phase) {
    for (uint64_t left = trial->Count("batches"); left-- > 0;) {
      for (uint64_t& row : batch) row = phase % 2 * half + trial->Uniform(half);
      if (phase % 2 == trial->Count("first")) {
        db.MultiGet(batch);
      } else {
        for (const uint64_t row : batch) db.Get(row);
      }
      if (left % kBatchesPerSample == 0) peak = std::max(peak, ResidentMiB());
    }
  }
  ReportMisses(trial);
  trial->Report("resident / capacity", (peak - before) / trial->Knob("cache"));
}

void Prepopulate(Trial* trial) {
  Database db(trial, trial->NewCache());
  db.table.prepopulate_block_cache =
      rdb::BlockBasedTableOptions::PrepopulateBlockCache::kFlushOnly;
  db.options.disable_auto_compactions = true;
  db.Open();
  const auto rows = static_cast<uint64_t>(trial->Knob("flush") * 1024);
  const auto reads =
      static_cast<uint64_t>(trial->Knob("reads") * static_cast<double>(rows));
  const bool at_random = trial->Count("random") != 0;
  for (uint64_t round = 0; round < trial->Count("rounds"); ++round) {
    for (uint64_t i = 0; i < rows; ++i) db.Put(round * rows + i);
    db.Settle();
    for (uint64_t i = 0; i < reads; ++i) {
      db.Get(round * rows + (at_random ? trial->Uniform(rows) : i % rows));
    }
  }
  ReportMisses(trial);
}

void Partitioned(Trial* trial) {
  Database db(trial, trial->NewCache());
  db.CacheMetadata();
  db.table.partition_filters = true;
  db.table.index_type = rdb::BlockBasedTableOptions::kTwoLevelIndexSearch;
  db.Open();
  const uint64_t rows = trial->Count("keys");
  const uint64_t hot = trial->Count("skewed") != 0 ? 0 : rows;
  // Only even rows exist.
  for (uint64_t row = 0; row < rows; ++row) db.Put(2 * row);
  db.Settle();
  Trial::TakeMisses();
  for (uint64_t i = trial->Count("reads"); i > 0; --i) {
    const uint64_t row = 2 * HotOrSkewed(trial, hot, rows);
    db.Get(trial->Chance(trial->Knob("absent")) ? row + 1 : row);
  }
  ReportMisses(trial);
}

void Pollution(Trial* trial) {
  constexpr uint64_t kScannedRanges = 3;
  Database db(trial, trial->NewCache());
  const uint64_t hot = trial->Count("keys");
  const uint64_t scanned = trial->Count("scanned");
  db.Load(hot + kScannedRanges * scanned);
  for (uint64_t round = 0; round < trial->Count("rounds"); ++round) {
    ReadUniformly(trial, &db, hot, trial->Count("reads"));
    db.Scan(hot + round % kScannedRanges * scanned, scanned);
  }
  ReportMisses(trial);
}

void Blobs(Trial* trial) {
  Database db(trial, trial->NewCache());
  db.options.enable_blob_files = true;
  db.options.blob_cache = db.table.block_cache;
  const uint64_t rows = static_cast<uint64_t>(trial->Knob("data") * kMiB) /
                        std::max<size_t>(db.value_bytes, 1);
  const uint64_t lag = trial->Count("recent");
  db.Load(rows);
  std::deque<uint64_t> due;
  for (uint64_t i = trial->Count("reads"); i > 0; --i) {
    const uint64_t row = lag == 0 ? trial->Skewed(rows) : trial->Uniform(rows);
    db.Get(row);
    if (lag != 0) due.push_back(row);
    if (due.size() <= lag) continue;
    db.Get(due.front());
    due.pop_front();
  }
  ReportMisses(trial);
}

// Gets or, with the knob `scan`, backward scans.
void Reads(Trial* trial) {
  Database db(trial, trial->NewCache());
  const uint64_t rows = trial->Count("keys");
  const uint64_t scan = trial->Count("scan");
  db.Load(rows);
  db.Open();
  const double before = ResidentMiB();
  for (uint64_t i = trial->Count("reads"); i > 0; --i) {
    const uint64_t row = trial->Count("uniform") != 0   ? trial->Uniform(rows)
                         : trial->Count("ordered") != 0 ? trial->Zipf(rows)
                                                        : trial->Skewed(rows);
    if (scan == 0) {
      db.Get(row);
    } else {
      db.Scan(row, scan, Database::Direction::kBackward);
    }
  }
  ReportMisses(trial);
  trial->Report("resident MiB", ResidentMiB() - before);
  trial->Report("usage", trial->Usage(db.cache()));
}

void Many(Trial* trial) {
  const double before = ResidentMiB();
  const double mapped = MappedMiB();
  std::deque<Database> databases;
  double usage = 0;
  for (uint64_t i = trial->Count("dbs"); i > 0; --i) {
    Database& db = databases.emplace_back(trial, trial->NewCache());
    db.Load(trial->Count("keys"));
    for (uint64_t row = 0; row < trial->Count("keys"); ++row) db.Get(row);
    usage += trial->Usage(db.cache()) * trial->Knob("cache");
  }
  trial->Report("resident MiB", ResidentMiB() - before);
  trial->Report("mapped MiB", MappedMiB() - mapped);
  trial->Report("mappings", CountMappings());
  trial->Report("usage MiB", usage);
}

void* AllocateBlock(rdb::MemoryAllocator* allocator, size_t bytes) {
  return allocator != nullptr ? allocator->Allocate(bytes)
                              : ::operator new(bytes);
}

void FreeBlock(void* block, rdb::MemoryAllocator* allocator) {
  if (allocator != nullptr) {
    allocator->Deallocate(block);
  } else {
    ::operator delete(block);
  }
}

void OneAllocation(Trial* trial) {
  constexpr uint64_t kReadsPerBlock = 100;
  static const rdb::Cache::CacheItemHelper kHelper(
      rdb::CacheEntryRole::kDataBlock, FreeBlock);
  const std::shared_ptr<rdb::Cache> cache = trial->NewCache();
  rdb::MemoryAllocator* allocator = cache->memory_allocator();
  const size_t bytes = std::max<size_t>(trial->Count("block"), 1);
  const uint64_t blocks = trial->Rows(trial->Knob("hot")) * 1024 / bytes;
  const auto usage_after_reads = [&] {
    for (uint64_t i = kReadsPerBlock * blocks; i > 0; --i) {
      const std::array<uint64_t, 2> words = {1, trial->Uniform(blocks)};
      const rdb::Slice key(reinterpret_cast<const char*>(words.data()),
                           sizeof(words));
      if (rdb::Cache::Handle* hit = cache->Lookup(key)) {
        cache->Release(hit);
      } else {
        Require(cache->Insert(key, AllocateBlock(allocator, bytes), &kHelper,
                              bytes));
      }
    }
    return trial->Usage(*cache);
  };
  trial->Report("usage before", usage_after_reads());
  FreeBlock(AllocateBlock(allocator, trial->Count("big")), allocator);
  trial->Report("usage after", usage_after_reads());
}

// Adds the knobs of Database that `knobs` lacks.
Knobs OnDatabase(Knobs knobs) {
  knobs.insert({{"value", 1000},
                {"jitter", 0},
                {"block", 4096},
                {"lz4", 0},
                {"file", 8}});
  return knobs;
}

}  // namespace

const std::vector<Workload>& AllWorkloads() {
  // clang-format off
  static const std::vector<Workload> kAll = {
      {"oneflush", "A full cache, one flush of other rows, and the same reads again",
       OnDatabase({{"cache", 64}, {"file", 64}, {"hot", 1.1}, {"reads", 100000},
                   {"flushed", 50000}}),
       OneFlush},
      {"compaction", "A hot range that compactions keep rewriting",
       OnDatabase({{"cache", 16}, {"hot", 1.2}, {"rounds", 6}, {"reads", 60000}}),
       Compaction},
      {"deadmeta", "A hot range, beside the indexes and filters of files that come and go",
       OnDatabase({{"cache", 8}, {"hot", 0.6}, {"high", 1}, {"rounds", 40},
                   {"writes", 4000}, {"reads", 8000}}),
       DeadMetadata},
      {"filterloop", "Absent rows, sought in the filters of every file of level 0",
       OnDatabase({{"cache", 4}, {"value", 1}, {"high", 1}, {"files", 100},
                   {"filters", 1.17}, {"reads", 500}}),
       FilterLoop},
      {"queue", "A queue whose consumer seeks from the start, over its tombstones",
       OnDatabase({{"cache", 3.5}, {"rounds", 60}, {"backlog", 2000}}),
       Queue},
      {"latest", "A time series under FIFO compaction, read mostly at its newest rows",
       OnDatabase({{"cache", 16}, {"kept", 96}, {"mean", 0}, {"reads", 3},
                   {"rows", 150000}}),
       Latest},
      {"prewarm", "Jobs that fetch their random rows ahead, and then use them",
       OnDatabase({{"cache", 16}, {"keys", 200000}, {"before", 0}, {"jobs", 60},
                   {"batch", 1500}, {"skewed", 0}}),
       Prewarm},
      {"wbm", "Reads and writes, with memtables charged to the cache",
       OnDatabase({{"cache", 32}, {"share", 0.5}, {"keys", 60000}, {"hot", 0.7},
                   {"writes", 100000}, {"reads", 3}, {"update", 0}, {"await", 1}}),
       WriteBuffers},
      {"autotune", "A hot range, while a tuner moves the capacity down and up",
       OnDatabase({{"cache", 32}, {"keys", 120000}, {"hot", 0.8}, {"cold", 0.02},
                   {"rounds", 100}, {"warmup", 20}, {"reads", 4000}, {"step", 0.1}}),
       Autotune},
      {"bigblocks", "Uniform reads of 256 KiB blocks that nearly fit",
       OnDatabase({{"cache", 16}, {"block", 256 << 10}, {"keys", 15000},
                   {"reads", 30000}, {"uniform", 1}, {"ordered", 0}, {"scan", 0}}),
       Reads},
      {"multiget", "MultiGet on one half of the rows, then Get on the other",
       OnDatabase({{"cache", 64}, {"phases", 2}, {"batches", 8000}, {"first", 0}}),
       MultiGets},
      {"prepopulate", "Flushes that fill the cache with rows that are read once, soon",
       OnDatabase({{"cache", 16}, {"flush", 7}, {"rounds", 20}, {"reads", 1},
                   {"random", 0}}),
       Prepopulate},
      {"partitioned", "Mostly absent rows, with partitioned indexes and filters",
       OnDatabase({{"cache", 2}, {"value", 20}, {"keys", 1200000},
                   {"reads", 200000}, {"skewed", 0}, {"absent", 0.9}}),
       Partitioned},
      {"pollution", "Long scans between the reads of a hot range",
       OnDatabase({{"cache", 16}, {"keys", 10000}, {"scanned", 30000},
                   {"rounds", 8}, {"reads", 20000}}),
       Pollution},
      {"blobs", "Skewed reads of blobs that share the block cache",
       OnDatabase({{"cache", 16}, {"value", 4000}, {"data", 160}, {"recent", 0},
                   {"reads", 200000}}),
       Blobs},
      {"reverse", "Short backward scans from skewed rows",
       OnDatabase({{"cache", 16}, {"keys", 80000}, {"reads", 50000},
                   {"uniform", 0}, {"ordered", 0}, {"scan", 20}}),
       Reads},
      {"many", "Memory: many nearly empty databases, each with a roomy cache",
       OnDatabase({{"cache", 1024}, {"dbs", 50}, {"keys", 50}}),
       Many},
      {"onealloc", "Memory: one passing large allocation among blocks of one size",
       {{"cache", 64}, {"block", 4096}, {"hot", 1.1}, {"big", 200000}},
       OneAllocation},
  };
  // clang-format on
  return kAll;
}

}  // namespace talus::workloads
