#pragma once

#include <optional>
#include <string>
#include <type_traits>
#include <unordered_map>
#include <utility>

#include "plugin/lease.h"
#include "plugin/name_registry.h"
#include "plugin/no_throw.h"
#include "rocksdb/convenience.h"

namespace talus {

// Answers RocksDB's Configurable interface from the table of options, and
// can be leased to RocksDB's registry.
template <typename Wrapper>
class ConfigurableWrapper final
    : public Wrapper,
      public Leasable<ConfigurableWrapper<Wrapper>> {
 public:
  using ConfigOptions = ROCKSDB_NAMESPACE::ConfigOptions;
  using OptionMap = std::unordered_map<std::string, std::string>;
  using Status = ROCKSDB_NAMESPACE::Status;

  void operator delete(ConfigurableWrapper* wrapper, std::destroying_delete_t) {
    wrapper->EndLease();
  }
  // An alias is used only through leases, so it no longer needs its root.
  void LastLeaseEnded() { this->LeaveRoot(); }

  // The URI, so that CreateFromString accepts what ToString returns.
  std::string GetId() const override {
    return FormatUri(this->EffectiveOptions(), Wrapper::kKind);
  }

  Status GetOption(const ConfigOptions& config, const std::string& name,
                   std::string* value) const override {
    return NoThrow([&] {
      for (OptionText& option :
           ListOptions(this->EffectiveOptions(), Wrapper::kKind)) {
        if (option.name != name) continue;
        *value = std::move(option.value);
        return Status::OK();
      }
      return Wrapper::GetOption(config, name, value);
    });
  }

 protected:
  // The registry calls this after the factory, even with nothing to set.
  // PrepareOptions would be too late: nested in an options string, a cache
  // never gets it.
  Status ConfigureOptions(const ConfigOptions& config, const OptionMap& pairs,
                          OptionMap* unused) override {
    return NoThrow([&] {
      auto& registry = NameRegistry<Wrapper>::Get();
      const std::optional<CacheOptions> from_uri = registry.TakeFirstStep(this);
      CacheOptions wanted = from_uri ? *from_uri : this->EffectiveOptions();
      for (const auto& [name, value] : pairs) {
        if (!IsOption(name, Wrapper::kKind) &&
            (unused != nullptr || config.ignore_unknown_options)) {
          if (unused != nullptr) unused->emplace(name, value);
          continue;
        }
        Status status =
            SetOption(name, WithoutBraces(value), Wrapper::kKind, &wanted);
        if (!status.ok()) return status;
      }
      return from_uri ? registry.MakeSecondStep(this, wanted) : Change(wanted);
    });
  }

 private:
  // Changes a working cache, or says which option cannot change.
  Status Change(const CacheOptions& wanted) {
    CacheOptions allowed = this->EffectiveOptions();
    allowed.capacity = wanted.capacity;
    allowed.strict_capacity_limit = wanted.strict_capacity_limit;
    const std::string differences = DescribeDifferences(allowed, wanted);
    if (differences.empty()) return this->ChangeOptions(wanted);
    return Status::InvalidArgument(
        "Talus: only capacity and strict_capacity_limit can change, and the "
        "cache was made with " +
        differences);
  }
};

// A Cache is Customizable, and can be registered, only from RocksDB 9.7.
template <typename Wrapper>
inline constexpr bool kIsCustomizable =
    std::is_base_of_v<ROCKSDB_NAMESPACE::Customizable,
                      typename Wrapper::Interface>;

// NameRegistry::Create, of the class that suits the RocksDB at hand.
template <typename Wrapper>
ROCKSDB_NAMESPACE::Status CreateWrapper(const CacheOptions& options,
                                        Given given,
                                        std::shared_ptr<Wrapper>* cache) {
  using Made = std::conditional_t<kIsCustomizable<Wrapper>,
                                  ConfigurableWrapper<Wrapper>, Wrapper>;
  return NameRegistry<Wrapper>::Get().template Create<Made>(options, given,
                                                            cache);
}

}  // namespace talus
