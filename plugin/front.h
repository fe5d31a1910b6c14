// A front is a cache as users get it: an adapter, and the options it was opened
// with.
//
// RocksDB's registry takes only an object that no one else owns, so strings
// that name one cache yield several fronts. Each works directly on the state of
// one root, which is a front too and lives as long as any of them.

#pragma once

#include <iterator>
#include <map>
#include <memory>
#include <mutex>
#include <set>
#include <string>
#include <type_traits>
#include <unordered_map>
#include <utility>

#include "engine/util/text.h"
#include "plugin/backends.h"
#include "plugin/no_throw.h"
#include "plugin/options.h"
#include "rocksdb/convenience.h"

namespace talus {

// RocksDB builds a cache in two steps: the factory sees the URI, and
// ConfigureOptions then sees what followed it. Callers can stop after the
// first, so that must already give a working cache.
enum class Stage : uint8_t { kUriOnly, kFinal };

template <typename Backend>
class ConfigurableFront;

template <typename Backend>
class Front : public Backend {
 public:
  using Interface = typename Backend::Interface;
  using Status = ROCKSDB_NAMESPACE::Status;
  static constexpr CacheKind kKind = Backend::kKind;
  // What to instantiate. A Cache is Customizable only from RocksDB 9.7.
  using Complete = std::conditional_t<
      std::is_base_of_v<ROCKSDB_NAMESPACE::Customizable, Interface>,
      ConfigurableFront<Backend>, Front>;

  Front() {
    const std::lock_guard lock(directory().live_mutex);
    directory().live.insert(this);
  }
  ~Front() override {
    const std::lock_guard lock(directory().live_mutex);
    directory().live.erase(this);
  }

  // The root itself if the options have a name, and otherwise a new cache.
  static Status Create(const CacheOptions& options,
                       std::shared_ptr<Front>* cache) {
    Status status = CheckOptions(options, kKind);
    if (!status.ok()) return status;
    return options.name.empty() ? NewRoot(options, cache)
                                : FindOrNewRoot(options, Stage::kFinal, cache);
  }

  static std::shared_ptr<Front> Find(const std::string& name) {
    const std::lock_guard lock(directory().names_mutex);
    const auto found = directory().names.find(name);
    return found == directory().names.end() ? nullptr
                                            : found->second.root.lock();
  }

  // Needs no RTTI, and a wrapper that forwards Name() does not fool it.
  static bool IsFront(const Interface* cache) {
    const std::lock_guard lock(directory().live_mutex);
    return directory().live.count(cache) != 0;
  }

  // Makes this front serve these options. A failure changes nothing.
  Status Bind(const CacheOptions& options, Stage stage) {
    std::shared_ptr<Front> root;
    Status status = CheckOptions(options, kKind);
    if (status.ok() && !options.name.empty()) {
      status = FindOrNewRoot(options, stage, &root);
      if (status.ok()) this->ShareWith(root);
    } else if (status.ok() &&
               (!bound_ || !DescribeDifferences(options_, options).empty())) {
      status = this->OpenWith(options);
    }
    if (!status.ok()) return status;
    options_ = options;
    bound_ = true;
    final_ = stage == Stage::kFinal;
    return status;
  }

  // The options as they are now, after any SetCapacity.
  CacheOptions EffectiveOptions() const {
    CacheOptions options = options_;
    this->ReadLiveOptions(&options);
    return options;
  }

  talus::Stats CollectStats() const {
    talus::Stats stats = Backend::ReadStats();
    stats.name = options_.name;
    return stats;
  }

  std::string GetPrintableOptions() const override {
    std::string text;
    const Status status = NoThrow([&] {
      text = this->Describe(EffectiveOptions());
      return Status::OK();
    });
    return status.ok() ? text : "";
  }

 protected:
  const CacheOptions& bound_options() const { return options_; }
  bool is_final() const { return final_; }

 private:
  struct Named {
    std::weak_ptr<Front> root;
    // Until then, other options for the name replace the root.
    bool final = false;
  };
  struct Directory {
    // Taken before live_mutex, and held while a root opens.
    std::mutex names_mutex;
    std::map<std::string, Named> names;
    std::mutex live_mutex;
    std::set<const Interface*> live;
  };

  // Never destroyed, because a cache may outlive static destructors.
  static Directory& directory() {
    static auto* const instance = new Directory;
    return *instance;
  }

  static Status NewRoot(const CacheOptions& options,
                        std::shared_ptr<Front>* result) {
    std::shared_ptr<Front> root = std::make_shared<Complete>();
    Status status = root->OpenWith(options);
    if (!status.ok()) return status;
    root->options_ = options;
    root->bound_ = root->final_ = true;
    *result = std::move(root);
    return status;
  }

  static Status FindOrNewRoot(const CacheOptions& options, Stage stage,
                              std::shared_ptr<Front>* result) {
    // Outside the lock: as the last owner it would save a snapshot.
    std::shared_ptr<Front> held;
    const std::lock_guard lock(directory().names_mutex);
    auto& names = directory().names;
    for (auto named = names.begin(); named != names.end();) {
      named =
          named->second.root.expired() ? names.erase(named) : std::next(named);
    }
    Named& named = names[options.name];
    const bool final = stage == Stage::kFinal;
    held = named.root.lock();
    if (held != nullptr) {
      const std::string differences = DescribeDifferences(
          held->options_, options, final ? Compare::kAll : Compare::kStated);
      if (differences.empty()) {
        named.final |= final;
        *result = held;
        return Status::OK();
      }
      if (named.final || held->InUse()) {
        return Status::InvalidArgument("Talus: the cache named " +
                                       Quote(options.name) +
                                       " already exists with " + differences);
      }
    }
    Status status = NewRoot(options, result);
    if (status.ok()) named = {*result, final};
    return status;
  }

  CacheOptions options_;
  bool bound_ = false;
  bool final_ = false;
};

// Answers RocksDB's Configurable interface from the table of options.
template <typename Backend>
class ConfigurableFront final : public Front<Backend> {
 public:
  using ConfigOptions = ROCKSDB_NAMESPACE::ConfigOptions;
  using OptionMap = std::unordered_map<std::string, std::string>;
  using Status = ROCKSDB_NAMESPACE::Status;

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
      const bool live = this->is_final() ||
                        (this->bound_options().name.empty() && this->InUse());
      CacheOptions wanted =
          live ? this->EffectiveOptions() : this->bound_options();
      for (const auto& [name, value] : pairs) {
        if (!IsOption(name, Backend::kKind) &&
            (unused != nullptr || config.ignore_unknown_options)) {
          if (unused != nullptr) unused->emplace(name, value);
          continue;
        }
        Status status = SetOption(name, value, Backend::kKind, &wanted);
        if (!status.ok()) return status;
      }
      return live ? Change(wanted) : this->Bind(wanted, Stage::kFinal);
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
