// A cache under test, and a ledger of the objects given to it.

#pragma once

#include <gtest/gtest.h>

#include <atomic>
#include <deque>
#include <memory>
#include <ostream>
#include <string>
#include <vector>

#include "tests/adapters/support.h"

namespace talus::test {

struct TestedKind {
  const char* name;
  // What follows the capacity in the URI. Null stands for RocksDB's LRUCache.
  const char* talus_options;
  // Only the callers' charges count, so usage is known to the byte.
  bool exact;

  std::shared_ptr<Cache> New(size_t capacity) const;
};
std::ostream& operator<<(std::ostream& out, const TestedKind& kind);

std::vector<TestedKind> AllKinds();
std::vector<TestedKind> TalusKinds();
TestedKind ReferenceKind(bool exact);

// A cached object. Its deleter only counts, so that a second or an early delete
// is a failed expectation and not undefined behaviour.
struct Object {
  std::string key;
  size_t charge = 0;
  std::atomic<int> deletes{0};

  bool alive() const { return deletes == 0; }
};
extern const Cache::CacheItemHelper kObjectHelper;
// As RocksDB's placeholders have: no deleter.
extern const Cache::CacheItemHelper kPlaceholderHelper;

// At the end, each object must have been deleted exactly once, and the emptied
// cache must count nothing.
class CacheFixture : public testing::Test {
 protected:
  // The capacity, in entries of the usual charge.
  static constexpr size_t kUnits = 1024;

  void Open(const TestedKind& kind, size_t capacity);
  void TearDown() override;

  Object* NewObject(const std::string& key, size_t charge);
  std::string NewKey() { return BlockKey(next_block_++); }

  // Each of these expects the insert to succeed.
  Object* Add(const std::string& key, size_t charge,
              Cache::Priority priority = Cache::Priority::LOW);
  Object* Add() { return Add(NewKey(), unit_); }
  Handle* AddPinned(const std::string& key, size_t charge,
                    Cache::Priority priority = Cache::Priority::LOW);
  Handle* AddPinned() { return AddPinned(NewKey(), unit_); }
  Handle* Reserve(size_t charge);

  // Inserts `units` new entries as a read does: miss, insert, release.
  void Churn(size_t units);
  // Pins new entries until the strict limit, which this turns on, refuses one.
  std::vector<Handle*> PinToTheLimit();
  // The status of an insert with a handle, which is released at once.
  rdb::Status TryInsert(size_t charge);
  void ReleaseAll(const std::vector<Handle*>& handles);

  // Null on a miss.
  Object* Find(const std::string& key);
  // Hits the entry often enough for Talus to pin it through per-thread slots.
  void Heat(const std::string& key);
  Object* ObjectOf(Handle* handle) const {
    return static_cast<Object*>(cache_->Value(handle));
  }
  // The charges of the objects that have not been deleted.
  size_t LiveCharge() const;
  // Whether `usage` is that of `entries` entries with this total charge.
  testing::AssertionResult IsUsageOf(size_t usage, size_t charge,
                                     size_t entries) const;

  TestedKind kind_{};
  size_t capacity_ = 0;
  size_t unit_ = 0;
  std::deque<Object> objects_;
  std::shared_ptr<Cache> cache_;

 private:
  uint64_t next_block_ = 0;
};

// For tests that every kind of cache must pass at one capacity.
class EachKind : public CacheFixture,
                 public testing::WithParamInterface<TestedKind> {
 protected:
  void SetUp() override { Open(GetParam(), 8 * kMiB); }
};

}  // namespace talus::test
