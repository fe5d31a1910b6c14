#include "engine/store/loads.h"

#include <utility>

namespace talus::store {
namespace {

constexpr char kOwnKey[] = "a loader asked for the key that it is loading";

LoadResult TemporaryFailure(std::string message) {
  return {
      StoreStatus(StoreCode::kTemporaryFailure, std::move(message)), {}, {}};
}

std::shared_future<LoadResult> Ready(LoadResult result) {
  std::promise<LoadResult> promise;
  promise.set_value(std::move(result));
  return promise.get_future();
}

}  // namespace

struct Loads::Flight {
  // True for one caller, who must then set the value of `promise`.
  bool Claim() {
    std::thread::id nobody;
    return runner.compare_exchange_strong(nobody, std::this_thread::get_id());
  }

  std::string key;
  std::promise<LoadResult> promise;
  const std::shared_future<LoadResult> future = promise.get_future();
  std::atomic<std::thread::id> runner{std::thread::id()};
  std::atomic<bool> stale{false};
};

// A load in an executor's hands. However it ends, nobody is left waiting.
class Loads::Task {
 public:
  Task(std::weak_ptr<Loads> loads, std::shared_ptr<Flight> flight,
       Store::Loader loader)
      : loads_(std::move(loads)),
        flight_(std::move(flight)),
        loader_(std::move(loader)) {}
  Task(const Task&) = delete;
  Task& operator=(const Task&) = delete;
  ~Task() { Abandon("the executor dropped the load"); }

  void Run() {
    if (const std::shared_ptr<Loads> loads = loads_.lock()) {
      loads->Run(flight_.get(), loader_, {});
    } else {
      Abandon("the store was destroyed before the load ran");
    }
  }

  void Abandon(std::string_view why) {
    if (!flight_->Claim()) return;
    if (const auto loads = loads_.lock()) loads->Leave(flight_.get());
    flight_->promise.set_value(TemporaryFailure(std::string(why)));
  }

 private:
  const std::weak_ptr<Loads> loads_;
  const std::shared_ptr<Flight> flight_;
  const Store::Loader loader_;
};

std::optional<LoadResult> Loads::Cached(std::string_view key, Access access) {
  Details details;
  const StoreHandle entry = core_->Find(key, access, &details);
  if (!entry) return std::nullopt;
  std::string bytes(entry.value());
  if (!details.failure) return LoadResult{{}, std::move(bytes), {}};
  return LoadResult{
      StoreStatus(StoreCode::kPermanentFailure, std::move(bytes)), {}, {}};
}

std::shared_ptr<Loads::Flight> Loads::Join(std::string_view key,
                                           bool* started) {
  const LockGuard guard(lock_);
  const auto found = flights_.find(key);
  *started = found == flights_.end();
  if (!*started) {
    const bool own = found->second->runner == std::this_thread::get_id();
    return own ? nullptr : found->second;
  }
  auto flight = std::make_shared<Flight>();
  flight->key = key;
  flights_.emplace(key, flight);
  ++running_;
  TALUS_ASSERT(running_ == flights_.size());
  return flight;
}

void Loads::Leave(const Flight* flight) {
  const LockGuard guard(lock_);
  const auto found = flights_.find(flight->key);
  if (found == flights_.end() || found->second.get() != flight) return;
  flights_.erase(found);
  --running_;
}

LoadResult Loads::Fetch(Flight* flight, const Store::Loader& loader,
                        const Arrival& arrival) {
  // Another load may have ended between the miss and the start of this one.
  if (auto cached = Cached(flight->key, Access::kPeek)) return *cached;
  ++loads_;
  LoadResult result = loader(flight->key);
  const bool failure = result.status.code() == StoreCode::kPermanentFailure;
  if (!result.status.ok() && !failure) return result;
  Condition condition;
  condition.absent = true;
  condition.unless = &flight->stale;
  StoreStatus stored =
      core_->Put({flight->key, failure ? result.status.message() : result.value,
                  core_->ExpiryAfter(result.ttl), failure},
                 condition, arrival);
  // A value that was not stored because the store is full, or has a newer one,
  // is still returned as a success.
  if (!failure && (stored.code() == StoreCode::kTooLarge ||
                   stored.code() == StoreCode::kInvalidArgument)) {
    result.status = std::move(stored);
  }
  return result;
}

void Loads::Run(Flight* flight, const Store::Loader& loader,
                const Arrival& arrival) {
  if (!flight->Claim()) return;
  LoadResult result;
  try {
    result = Fetch(flight, loader, arrival);
  } catch (...) {
    result = TemporaryFailure("the loader threw: " +
                              internal::CurrentExceptionText());
  }
  if (!result.status.ok()) ++failures_;
  Leave(flight);
  flight->promise.set_value(std::move(result));
}

LoadResult Loads::Get(std::string_view key, const Store::Loader& loader,
                      const Arrival& arrival) {
  if (auto cached = Cached(key, Access::kRead)) return std::move(*cached);
  bool started = false;
  const std::shared_ptr<Flight> flight = Join(key, &started);
  if (flight == nullptr) return TemporaryFailure(kOwnKey);
  // This also takes over a load that is still queued in an executor, which may
  // be waiting for this very thread.
  Run(flight.get(), loader, arrival);
  return flight->future.get();
}

std::shared_future<LoadResult> Loads::GetAsync(
    std::string_view key, Store::Loader loader, const Store::Executor& executor,
    const std::weak_ptr<Loads>& self) {
  if (auto cached = Cached(key, Access::kRead)) {
    return Ready(std::move(*cached));
  }
  bool started = false;
  const std::shared_ptr<Flight> flight = Join(key, &started);
  if (flight == nullptr) return Ready(TemporaryFailure(kOwnKey));
  if (started) {
    std::shared_ptr<Task> task;
    try {
      task = std::make_shared<Task>(self, flight, std::move(loader));
      executor([task] { task->Run(); });
    } catch (...) {
      if (!flight->Claim()) return flight->future;
      Leave(flight.get());
      flight->promise.set_value(TemporaryFailure(
          "the executor threw: " + internal::CurrentExceptionText()));
    }
  }
  return flight->future;
}

void Loads::Invalidate(std::string_view key) {
  if (running_ == 0) return;
  const LockGuard guard(lock_);
  const auto found = flights_.find(key);
  if (found == flights_.end()) return;
  found->second->stale = true;
  flights_.erase(found);
  --running_;
}

void Loads::InvalidateAll() {
  const LockGuard guard(lock_);
  for (const auto& [key, flight] : flights_) flight->stale = true;
  flights_.clear();
  running_ = 0;
}

void Loads::AddStats(StoreStats* stats) const {
  stats->loads = loads_;
  stats->load_failures = failures_;
}

}  // namespace talus::store
