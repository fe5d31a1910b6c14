#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <future>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <thread>

#include "engine/store/core.h"
#include "engine/util/mutex.h"
#include "talus/store.h"

namespace talus::store {

// The loads that are running, one for each key. Thread-safe.
class Loads {
 public:
  explicit Loads(Core* core) : core_(core) {}

  LoadResult Get(std::string_view key, const Store::Loader& loader,
                 const Arrival& arrival = {});
  // The task does nothing once `self`, which points to this, has expired.
  std::shared_future<LoadResult> GetAsync(std::string_view key,
                                          Store::Loader loader,
                                          const Store::Executor& executor,
                                          const std::weak_ptr<Loads>& self);

  // Called before a key is removed. A load that began earlier may have read
  // what the removal is meant to drop, so its result is not stored.
  void Invalidate(std::string_view key);
  void InvalidateAll();

  void AddStats(StoreStats* stats) const;

 private:
  // One load of one key, shared by all the callers that wait for it.
  struct Flight;
  class Task;

  // The key's stored value or remembered failure, if it has either.
  std::optional<LoadResult> Cached(std::string_view key, Access access);
  // The key's flight; `started` says whether this call created it. Null if this
  // thread is the one loading the key, and would wait for itself.
  std::shared_ptr<Flight> Join(std::string_view key, bool* started);
  // Calls the loader, unless the key has been stored meanwhile. Stores the
  // value or permanent failure if the key is still absent and the flight has
  // not been invalidated. Lets the loader's exceptions through.
  LoadResult Fetch(Flight* flight, const Store::Loader& loader,
                   const Arrival& arrival);
  // Does nothing if another caller has claimed the flight. Otherwise calls
  // Fetch and gives all waiters the result; an exception becomes a temporary
  // failure.
  void Run(Flight* flight, const Store::Loader& loader, const Arrival& arrival);
  // Takes the flight out of `flights_`, if it is still there.
  void Leave(const Flight* flight);

  Core* const core_;
  std::atomic<size_t> running_{0};  // flights_.size(), without the lock.
  Mutex lock_;
  std::map<std::string, std::shared_ptr<Flight>, std::less<>> flights_
      TALUS_GUARDED_BY(lock_);
  std::atomic<uint64_t> loads_{0};
  std::atomic<uint64_t> failures_{0};
};

}  // namespace talus::store
