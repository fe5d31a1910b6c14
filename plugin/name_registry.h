// Makes the caches of one kind, and knows which has which name.
//
// RocksDB tells caches apart by address, so all uses of a name get one wrapper,
// the name's root. The exception is "id=talus://8G;name=main": RocksDB holds an
// object before it reveals the name, and if the name is taken, that object
// becomes an alias of the root.
//
// That is because RocksDB builds a cache in two steps: the factory sees the
// URI, and ConfigureOptions, on the same thread, then sees what followed it.
// Callers can stop after the first, so that must already give a working cache.
// A wrapper is settled once its options are complete or it holds an entry.
// Until then it can be opened anew, and a use of its name with other options
// takes the name.

#pragma once

#include <chrono>
#include <iterator>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <thread>
#include <utility>

#include "engine/util/assert.h"
#include "engine/util/mutex.h"
#include "engine/util/text.h"
#include "plugin/wrappers.h"

namespace talus {

// Which options a caller of NameRegistry::Create has.
enum class Given : uint8_t { kUriOnly, kAll };

// Thread-safe. Its methods may throw std::bad_alloc.
template <typename Wrapper>
class NameRegistry {
 public:
  using Status = ROCKSDB_NAMESPACE::Status;

  // Never destroyed, because a cache may outlive static destructors.
  static NameRegistry& Get() {
    static auto* const instance = new NameRegistry;
    return *instance;
  }

  // The root of the options' name if there is one, and otherwise a new Made,
  // which is a Wrapper.
  template <typename Made>
  Status Create(const CacheOptions& options, Given given,
                std::shared_ptr<Wrapper>* cache) {
    Status status = CheckOptions(options, Wrapper::kKind);
    if (status.ok()) status = StatsExporter::CheckEnvironment();
    if (!status.ok()) return status;
    // Declared before the guard, so that it is destroyed after the unlock: if
    // it is the last owner, its destructor saves a snapshot.
    std::shared_ptr<Wrapper> root;
    const LockGuard lock(mutex_);
    root = RootOf(options.name);
    std::shared_ptr<Wrapper> wrapper;
    if (root != nullptr) {
      const std::string differences = DescribeDifferences(
          root->options(), options,
          given == Given::kAll ? Compare::kAll : Compare::kStated);
      if (differences.empty()) {
        wrapper = root;
      } else if (IsSettled(*root)) {
        return Refuse(*root, differences);
      }
    }
    if (wrapper == nullptr) {
      wrapper = std::make_shared<Made>();
      status = wrapper->Serve(options);
      if (!status.ok()) return status;
      ClaimName(wrapper.get());
      wrapper->StartExport();
    }
    Registration& registration = wrapper->registration;
    if (given == Given::kAll) {
      registration.complete = true;
    } else {
      // Once the wrapper is settled, this thread's earlier calls that no
      // ConfigureOptions followed no longer matter.
      if (IsSettled(*wrapper)) registration.first_steps.erase(ThisThread());
      registration.first_steps.emplace(ThisThread(), options);
    }
    *cache = std::move(wrapper);
    return status;
  }

  std::shared_ptr<Wrapper> Find(const std::string& name) {
    std::shared_ptr<Wrapper> root;
    const LockGuard lock(mutex_);
    root = RootOf(name);
    // Hide a wrapper that another thread may be about to open with other
    // options.
    const bool usable =
        root != nullptr &&
        (IsSettled(*root) ||
         root->registration.first_steps.count(ThisThread()) != 0);
    return usable ? root : nullptr;
  }

  // If this thread got the wrapper from the factory and has not configured it
  // since, returns that URI's options and forgets them. Otherwise empty, as
  // also for an unnamed wrapper that already holds entries.
  std::optional<CacheOptions> TakeFirstStep(Wrapper* wrapper) {
    const LockGuard lock(mutex_);
    auto& steps = wrapper->registration.first_steps;
    const auto own = steps.equal_range(ThisThread());
    if (own.first == own.second) return std::nullopt;
    auto step = steps.extract(std::prev(own.second));
    if (wrapper->options().name.empty() && wrapper->InUse())
      return std::nullopt;
    return std::move(step.mapped());
  }

  // Gives the wrapper its complete options: keeps it, opens it anew, or makes
  // it an alias of the name's root. A failure changes nothing.
  Status MakeSecondStep(Wrapper* wrapper, const CacheOptions& wanted) {
    Status status = CheckOptions(wanted, Wrapper::kKind);
    if (!status.ok()) return status;
    std::shared_ptr<Wrapper> root;
    LockGuard lock(mutex_);
    Registration& registration = wrapper->registration;
    // Other threads may have got this wrapper from the factory too. Wait for
    // them to call ConfigureOptions. One that never does may already be using
    // the wrapper, so after kMaxWaitMillis settle it with its present options.
    for (int waited = 0;
         !IsSettled(*wrapper) && !registration.first_steps.empty(); ++waited) {
      root = RootOf(wanted.name);
      const bool stays =
          root.get() == wrapper &&
          DescribeDifferences(wrapper->options(), wanted).empty();
      if (stays || waited == kMaxWaitMillis ||
          registration.first_steps.count(ThisThread()) != 0) {
        registration.complete = true;
        break;
      }
      lock.Unlock();
      root.reset();
      std::this_thread::sleep_for(std::chrono::milliseconds(1));
      lock.Lock();
    }
    const std::string changes = DescribeDifferences(wrapper->options(), wanted);
    if (IsSettled(*wrapper)) {
      return changes.empty() ? status : Refuse(*wrapper, changes);
    }

    root = RootOf(wanted.name);
    if (root != nullptr && root.get() != wrapper) {
      const std::string differences =
          DescribeDifferences(root->options(), wanted);
      if (differences.empty()) {
        wrapper->StopExport();
        FreeName(wrapper);
        wrapper->BecomeAliasOf(root);
        root->registration.complete = registration.complete = true;
        return status;
      }
      if (IsSettled(*root)) return Refuse(*root, differences);
    }
    if (!changes.empty()) {
      wrapper->StopExport();
      status = wrapper->Serve(wanted);
      wrapper->StartExport();
      if (!status.ok()) return status;
    }
    ClaimName(wrapper);
    registration.complete = true;
    return status;
  }

 private:
  static constexpr int kMaxWaitMillis = 10000;

  static std::thread::id ThisThread() { return std::this_thread::get_id(); }
  // The error for a name that is in use with other options.
  static Status Refuse(const Wrapper& root, const std::string& differences) {
    return Status::InvalidArgument("Talus: the cache named " +
                                   Quote(root.options().name) +
                                   " already exists with " + differences);
  }

  // Whether the wrapper can no longer be opened with other options.
  bool IsSettled(const Wrapper& wrapper) const TALUS_REQUIRES(mutex_) {
    return wrapper.registration.complete || wrapper.InUse();
  }
  // Null if no live wrapper has the name.
  std::shared_ptr<Wrapper> RootOf(const std::string& name) const
      TALUS_REQUIRES(mutex_) {
    const auto found = roots_.find(name);
    return found == roots_.end() ? nullptr : found->second.lock();
  }
  // Frees this wrapper's name, and the names of wrappers that are gone.
  void FreeName(Wrapper* wrapper) TALUS_REQUIRES(mutex_) {
    const std::weak_ptr<Wrapper> self = wrapper->weak_from_this();
    for (auto named = roots_.begin(); named != roots_.end();) {
      const std::weak_ptr<Wrapper>& root = named->second;
      const bool is_self = !root.owner_before(self) && !self.owner_before(root);
      named =
          is_self || root.expired() ? roots_.erase(named) : std::next(named);
    }
  }
  // Makes the wrapper the root of the name in its options, and of no other.
  void ClaimName(Wrapper* wrapper) TALUS_REQUIRES(mutex_) {
    FreeName(wrapper);
    const std::string& name = wrapper->options().name;
    if (!name.empty()) roots_[name] = wrapper->weak_from_this();
  }

  // Held while a wrapper opens. It also guards each wrapper's Registration, and
  // its options until it is settled.
  Mutex mutex_;
  std::map<std::string, std::weak_ptr<Wrapper>> roots_ TALUS_GUARDED_BY(mutex_);
};

}  // namespace talus
