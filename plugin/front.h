// A front is a cache as users get it: an adapter, and the options it was opened
// with.
//
// RocksDB tells caches apart by address, so all uses of a name get one front,
// the name's root. The exception is "id=talus://8G;name=main": RocksDB holds an
// object before it reveals the name, and if the name is taken, that object
// becomes an alias, which works directly on the root's state.

#pragma once

#include <chrono>
#include <iterator>
#include <map>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <thread>
#include <type_traits>
#include <unordered_map>
#include <utility>

#include "engine/util/assert.h"
#include "engine/util/mutex.h"
#include "engine/util/text.h"
#include "plugin/backends.h"
#include "plugin/lease.h"
#include "plugin/no_throw.h"
#include "plugin/options.h"
#include "plugin/stats_export.h"
#include "rocksdb/convenience.h"

namespace talus {

// RocksDB builds a cache in two steps: the factory sees the URI, and
// ConfigureOptions, on the same thread, then sees what followed it. Callers can
// stop after the first, so that must already give a working cache.
enum class Stage : uint8_t { kUriOnly, kFinal };

template <typename Backend>
class ConfigurableFront;

template <typename Backend>
class Front : public Backend,
              public std::enable_shared_from_this<Front<Backend>> {
 public:
  using Interface = typename Backend::Interface;
  using Status = ROCKSDB_NAMESPACE::Status;
  static constexpr CacheKind kKind = Backend::kKind;
  // What to instantiate. A Cache is Customizable only from RocksDB 9.7.
  using Complete = std::conditional_t<
      std::is_base_of_v<ROCKSDB_NAMESPACE::Customizable, Interface>,
      ConfigurableFront<Backend>, Front>;

  Front() {
    const LockGuard lock(directory().live_mutex);
    directory().live.insert(this);
  }
  ~Front() override {
    const LockGuard lock(directory().live_mutex);
    directory().live.erase(this);
  }

  // The root of the options' name if there is one, and otherwise a new cache.
  static Status Create(const CacheOptions& options, Stage stage,
                       std::shared_ptr<Front>* cache) {
    Status status = CheckOptions(options, kKind);
    if (status.ok()) status = StatsExporter::CheckEnvironment();
    if (!status.ok()) return status;
    // Outside the lock: as the last owner it would save a snapshot.
    std::shared_ptr<Front> root;
    const LockGuard lock(directory().mutex);
    root = RootOf(options.name);
    std::shared_ptr<Front> front;
    if (root != nullptr) {
      const std::string differences = DescribeDifferences(
          root->options_, options,
          stage == Stage::kFinal ? Compare::kAll : Compare::kStated);
      if (differences.empty()) {
        front = root;
      } else if (root->IsSettled()) {
        return root->RefuseOther(differences);
      }
    }
    if (front == nullptr) {
      front = std::make_shared<Complete>();
      status = front->Serve(options);
      if (!status.ok()) return status;
      front->ClaimName();
      front->StartExport();
    }
    if (stage == Stage::kFinal) {
      front->final_ = true;
    } else {
      front->NoteFirstStep(options);
    }
    *cache = std::move(front);
    return status;
  }

  static std::shared_ptr<Front> Find(const std::string& name) {
    std::shared_ptr<Front> root;
    const LockGuard lock(directory().mutex);
    root = RootOf(name);
    // Not one that another thread may be about to open anew.
    const bool usable =
        root != nullptr &&
        (root->IsSettled() ||
         root->first_steps_.count(std::this_thread::get_id()) != 0);
    return usable ? root : nullptr;
  }

  // Needs no RTTI, and a wrapper that forwards Name() does not fool it.
  static bool IsFront(const Interface* cache) {
    const LockGuard lock(directory().live_mutex);
    return directory().live.count(cache) != 0;
  }

  // The options as they are now, after any SetCapacity.
  CacheOptions EffectiveOptions() const {
    CacheOptions options = options_;
    this->ReadLiveOptions(&options);
    return options;
  }

  virtual talus::Stats CollectStats() const {
    talus::Stats stats = Backend::ReadStats();
    stats.name = options_.name;
    return stats;
  }

  std::string GetPrintableOptions() const override {
    std::string text;
    Try([&] { text = this->Describe(EffectiveOptions()); });
    return text;
  }

 protected:
  // Opens the adapter, while nothing uses it. A failure changes nothing.
  Status Serve(const CacheOptions& options) {
    Status status = this->OpenWith(options);
    if (status.ok()) options_ = options;
    return status;
  }

  // Between these two, another thread may read the statistics at any time.
  void StartExport() {
    // Reading an unused cache would load its snapshot, and RocksDB makes and
    // drops caches while it parses options.
    watch_ = StatsExporter::WatchInProcess(options_.name, [this] {
      return this->HasTraffic() ? std::optional(Front::CollectStats())
                                : std::nullopt;
    });
  }
  void StopExport() { watch_.reset(); }

  // The URI's options, if this thread has made the first step and the second
  // is to follow.
  std::optional<CacheOptions> TakeFirstStep() {
    const LockGuard lock(directory().mutex);
    const auto own = first_steps_.equal_range(std::this_thread::get_id());
    if (own.first == own.second) return std::nullopt;
    auto step = first_steps_.extract(std::prev(own.second));
    if (options_.name.empty() && this->InUse()) return std::nullopt;
    return std::move(step.mapped());
  }

  // Makes this front serve `wanted`. A failure changes nothing.
  Status MakeSecondStep(const CacheOptions& wanted) {
    Status status = CheckOptions(wanted, kKind);
    if (!status.ok()) return status;
    std::shared_ptr<Front> root;
    LockGuard lock(directory().mutex);
    // Others may hold this front too. Those between the two steps will come
    // here in a moment. One that stopped after the first may be using it as it
    // is.
    for (int waited = 0; !IsSettled() && !first_steps_.empty(); ++waited) {
      root = RootOf(wanted.name);
      const bool stays =
          root.get() == this && DescribeDifferences(options_, wanted).empty();
      if (stays || waited == kMaxWaitMillis ||
          first_steps_.count(std::this_thread::get_id()) != 0) {
        final_ = true;
        break;
      }
      lock.Unlock();
      std::this_thread::sleep_for(std::chrono::milliseconds(1));
      lock.Lock();
    }
    const std::string changes = DescribeDifferences(options_, wanted);
    if (IsSettled()) return changes.empty() ? status : RefuseOther(changes);

    root = RootOf(wanted.name);
    if (root != nullptr && root.get() != this) {
      const std::string differences =
          DescribeDifferences(root->options_, wanted);
      if (differences.empty()) {
        BecomeAliasOf(root);
        return status;
      }
      if (root->IsSettled()) return root->RefuseOther(differences);
    }
    if (!changes.empty()) {
      StopExport();
      status = Serve(wanted);
      StartExport();
      if (!status.ok()) return status;
    }
    ClaimName();
    final_ = true;
    return status;
  }

 private:
  static constexpr int kMaxWaitMillis = 10000;

  struct Directory {
    // Taken before live_mutex, and held while a front opens.
    Mutex mutex;
    std::map<std::string, std::weak_ptr<Front>> roots TALUS_GUARDED_BY(mutex);
    Mutex live_mutex;
    std::set<const Interface*> live TALUS_GUARDED_BY(live_mutex);
  };

  // Never destroyed, because a cache may outlive static destructors.
  static Directory& directory() {
    static auto* const instance = new Directory;
    return *instance;
  }

  static std::shared_ptr<Front> RootOf(const std::string& name)
      TALUS_REQUIRES(directory().mutex) {
    const auto found = directory().roots.find(name);
    return found == directory().roots.end() ? nullptr : found->second.lock();
  }

  // Until then, a use of its name with other options takes the name from it.
  bool IsSettled() const TALUS_REQUIRES(directory().mutex) {
    return final_ || this->InUse();
  }

  void NoteFirstStep(const CacheOptions& options)
      TALUS_REQUIRES(directory().mutex) {
    // Steps that no second followed matter only until the front is settled.
    if (IsSettled()) first_steps_.erase(std::this_thread::get_id());
    first_steps_.emplace(std::this_thread::get_id(), options);
  }

  Status RefuseOther(const std::string& differences) const {
    return Status::InvalidArgument("Talus: the cache named " +
                                   Quote(options_.name) +
                                   " already exists with " + differences);
  }

  // Frees this front's name, and the names of fronts that are gone.
  void FreeName() TALUS_REQUIRES(directory().mutex) {
    const std::weak_ptr<Front> self = this->weak_from_this();
    auto& roots = directory().roots;
    for (auto named = roots.begin(); named != roots.end();) {
      const std::weak_ptr<Front>& root = named->second;
      const bool is_self = !root.owner_before(self) && !self.owner_before(root);
      named = is_self || root.expired() ? roots.erase(named) : std::next(named);
    }
  }

  void ClaimName() TALUS_REQUIRES(directory().mutex) {
    FreeName();
    if (options_.name.empty()) return;
    directory().roots[options_.name] = this->weak_from_this();
  }

  void BecomeAliasOf(const std::shared_ptr<Front>& root)
      TALUS_REQUIRES(directory().mutex) {
    TALUS_ASSERT(!IsSettled() && root.get() != this);
    StopExport();
    options_ = root->options_;
    FreeName();
    this->ShareWith(root, this->weak_from_this());
    root->final_ = final_ = true;
  }

  // Changes only under the directory's mutex, and before IsSettled.
  CacheOptions options_;
  bool final_ TALUS_GUARDED_BY(directory().mutex) = false;
  std::multimap<std::thread::id, CacheOptions> first_steps_
      TALUS_GUARDED_BY(directory().mutex);
  // Last, so that it ends while the rest can still be read.
  StatsExporter::Watch watch_;
};

// Answers RocksDB's Configurable interface from the table of options.
template <typename Backend>
class ConfigurableFront final : public Front<Backend>,
                                public Leasable<ConfigurableFront<Backend>> {
 public:
  using ConfigOptions = ROCKSDB_NAMESPACE::ConfigOptions;
  using OptionMap = std::unordered_map<std::string, std::string>;
  using Status = ROCKSDB_NAMESPACE::Status;

  void operator delete(ConfigurableFront* front, std::destroying_delete_t) {
    front->EndLease();
  }
  // Only leases reach an alias, so its root may now go.
  void LastLeaseEnded() { this->LeaveRoot(); }

  // The URI, so that what ToString gives, CreateFromString takes.
  std::string GetId() const override {
    return FormatUri(this->EffectiveOptions(), Backend::kKind);
  }

  Status GetOption(const ConfigOptions& config, const std::string& name,
                   std::string* value) const override {
    return NoThrow([&] {
      for (OptionText& option :
           ListOptions(this->EffectiveOptions(), Backend::kKind)) {
        if (option.name != name) continue;
        *value = std::move(option.value);
        return Status::OK();
      }
      return Front<Backend>::GetOption(config, name, value);
    });
  }

 protected:
  // The registry calls this after the factory, even with nothing to set.
  // PrepareOptions would be too late: nested in an options string, a cache
  // never gets it.
  Status ConfigureOptions(const ConfigOptions& config, const OptionMap& pairs,
                          OptionMap* unused) override {
    return NoThrow([&] {
      const std::optional<CacheOptions> from_uri = this->TakeFirstStep();
      CacheOptions wanted = from_uri ? *from_uri : this->EffectiveOptions();
      for (const auto& [name, value] : pairs) {
        if (!IsOption(name, Backend::kKind) &&
            (unused != nullptr || config.ignore_unknown_options)) {
          if (unused != nullptr) unused->emplace(name, value);
          continue;
        }
        Status status = SetOption(name, value, Backend::kKind, &wanted);
        if (!status.ok()) return status;
      }
      return from_uri ? this->MakeSecondStep(wanted) : Change(wanted);
    });
  }

 private:
  Status Change(const CacheOptions& wanted) {
    CacheOptions allowed = this->EffectiveOptions();
    allowed.capacity = wanted.capacity;
    allowed.strict_capacity_limit = wanted.strict_capacity_limit;
    const std::string differences = DescribeDifferences(allowed, wanted);
    if (differences.empty()) return this->WriteLiveOptions(wanted);
    return Status::InvalidArgument(
        "Talus: only capacity and strict_capacity_limit can change, and the "
        "cache was made with " +
        differences);
  }
};

using CacheFront = Front<PrimaryBackend>;
using SecondaryFront = Front<SecondaryBackend>;

}  // namespace talus
