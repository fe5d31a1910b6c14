// An off-heap cache of byte keys and values. See docs/store.md.

#pragma once

#include <chrono>
#include <cstddef>
#include <functional>
#include <future>
#include <iosfwd>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "talus/export.h"
#include "talus/store_options.h"

namespace talus {

namespace store {
class Block;
}  // namespace store

namespace internal {
// The message of the exception that is being handled.
TALUS_EXPORT std::string CurrentExceptionText();
}  // namespace internal

// Pins one entry: its bytes stay in place and unchanged, whatever happens to
// the key or the store. It holds the entry's whole chunk, which counts against
// the capacity, so keep few for long. Any thread may release it.
class TALUS_EXPORT StoreHandle {
 public:
  StoreHandle() = default;
  StoreHandle(StoreHandle&& other) noexcept { *this = std::move(other); }
  StoreHandle& operator=(StoreHandle&& other) noexcept {
    if (this != &other) {
      if (block_ != nullptr) Reset();
      block_ = std::exchange(other.block_, nullptr);
      key_ = std::exchange(other.key_, {});
      value_ = std::exchange(other.value_, {});
    }
    return *this;
  }
  ~StoreHandle() {
    if (block_ != nullptr) Reset();
  }

  explicit operator bool() const { return block_ != nullptr; }
  std::string_view key() const { return key_; }
  // Has no particular alignment.
  std::string_view value() const { return value_; }
  void Reset() noexcept;

 private:
  friend class store::Block;

  store::Block* block_ = nullptr;
  std::string_view key_;
  std::string_view value_;
};

// Thread-safe. Callbacks run with no lock held, and may call the store. A call
// that fails leaves the key's old value in place.
class TALUS_EXPORT Store {
 public:
  static constexpr size_t kMaxKeySize = 0xffff;
  static constexpr size_t kMaxValueSize = size_t{1} << 31;

  // Maps the key's value, or its absence, to the new value or absence.
  using ComputeFunction = std::function<std::optional<std::string>(
      std::string_view key, std::optional<std::string_view> value)>;
  using Loader = std::function<LoadResult(std::string_view key)>;
  // Runs the task, at once or later, on any thread.
  using Executor = std::function<void(std::function<void()> task)>;
  // Returns false to stop. The views are valid until it returns.
  using Visitor =
      std::function<bool(std::string_view key, std::string_view value)>;

  struct KeyValue {
    std::string_view key;
    std::string_view value;
  };
  struct Replacement {
    std::string_view key;
    std::string_view expected;
    std::string_view value;
  };

  // Null, with the cause in `error`, if the options are wrong or cannot be met.
  static std::unique_ptr<Store> Create(const StoreOptions& options,
                                       std::string* error);
  Store(const Store&) = delete;
  Store& operator=(const Store&) = delete;
  ~Store();

  // Get, Pin and Touch count as a use of the key; Peek and Contains do not.
  bool Get(std::string_view key, std::string* value);
  StoreHandle Pin(std::string_view key);
  bool Touch(std::string_view key);
  StoreHandle Peek(std::string_view key);
  bool Contains(std::string_view key);

  StoreStatus Put(std::string_view key, std::string_view value,
                  const PutOptions& options = {});
  // kExists if the key has a value.
  StoreStatus PutIfAbsent(std::string_view key, std::string_view value,
                          const PutOptions& options = {});
  // kNotFound or kMismatch unless the key has the value `expected`.
  StoreStatus CompareAndReplace(std::string_view key, std::string_view expected,
                                std::string_view value,
                                const PutOptions& options = {});
  // Atomic: if the value changes while `function` runs, it runs again.
  StoreStatus Compute(std::string_view key, const ComputeFunction& function,
                      const PutOptions& options = {});
  // Whether the key had a value.
  bool Remove(std::string_view key);

  // Batches are atomic for each key, not as a whole. Results are in order.
  std::vector<std::optional<std::string>> GetAll(
      const std::vector<std::string_view>& keys);
  std::vector<StoreStatus> PutAll(const std::vector<KeyValue>& entries,
                                  const PutOptions& options = {});
  std::vector<StoreStatus> PutAllIfAbsent(const std::vector<KeyValue>& entries,
                                          const PutOptions& options = {});
  std::vector<StoreStatus> CompareAndReplaceAll(
      const std::vector<Replacement>& replacements,
      const PutOptions& options = {});
  std::vector<StoreStatus> ComputeAll(const std::vector<std::string_view>& keys,
                                      const ComputeFunction& function,
                                      const PutOptions& options = {});
  // Returns how many keys had a value.
  size_t RemoveAll(const std::vector<std::string_view>& keys);

  // Whether the policy wants this key: ask before making a costly value, then
  // put it with PutOptions::admitted. The question counts as a use of the key,
  // and as two if the caller knows it to be `hot`.
  bool Admits(std::string_view key, bool hot = false);

  // On a miss, runs `loader` on this thread, or waits for the load of that key
  // that is already running.
  LoadResult GetOrLoad(std::string_view key, const Loader& loader);
  // Runs the loader on `executor`. After kTimedOut the load goes on.
  LoadResult GetOrLoad(std::string_view key, Loader loader,
                       const Executor& executor,
                       std::chrono::milliseconds timeout);
  std::shared_future<LoadResult> GetOrLoadAsync(std::string_view key,
                                                Loader loader,
                                                const Executor& executor);

  // Visits once each key that is present throughout, and may visit those that
  // come or go meanwhile. None counts as a use.
  void ForEach(const Visitor& visitor);
  // The hottest comes first.
  void ForEachHottest(size_t count, const Visitor& visitor);
  // The coldest comes first.
  void ForEachColdest(const Visitor& visitor);

  StoreStatus Save(std::ostream& out, const SaveOptions& options = {});
  // Adds the snapshot's absent keys, hottest first, while there is room. A
  // damaged snapshot adds nothing. One of keys only needs `loader`.
  StoreStatus Load(std::istream& in, const Loader& loader = nullptr);

  // Removes every entry that is there when it begins, and shrinks the table.
  void Clear();
  // Expired entries otherwise go when they are met, or when room is needed.
  void RemoveExpired();
  // Takes time in proportion to the change. Other threads go on meanwhile.
  void SetCapacity(size_t capacity);

  size_t capacity() const;
  // The bytes that count against the capacity.
  size_t usage() const;
  // Includes expired entries not yet removed, and remembered load failures.
  size_t size() const;
  // Walks the table, for the probe lengths.
  StoreStats Stats() const;

 private:
  struct TALUS_LOCAL Parts;
  explicit Store(std::shared_ptr<Parts> parts);

  const std::shared_ptr<Parts> parts_;
};

}  // namespace talus
