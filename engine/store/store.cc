#include "talus/store.h"

#include <algorithm>
#include <exception>
#include <new>

#include "engine/store/core.h"
#include "engine/store/loads.h"
#include "engine/store/store_snapshot.h"

namespace talus {
namespace {

// What is wrong with the options, or null.
const char* FaultOf(const StoreOptions& options) {
  if (options.segments > 1024) return "segments must be at most 1024";
  if (options.chunk_size != 0 &&
      (options.chunk_size < 1024 || options.chunk_size > size_t{64} << 20)) {
    return "chunk_size must be 0, or from 1 KiB to 64 MiB";
  }
  if (!(options.load_factor >= 0.1 && options.load_factor <= 1)) {
    return "load_factor must be from 0.1 to 1";
  }
  if (!(options.cleanup_start_free >= 0 &&
        options.cleanup_start_free <= options.cleanup_stop_free &&
        options.cleanup_stop_free < 1)) {
    return "the marks must obey 0 <= cleanup_start_free <= cleanup_stop_free "
           "< 1";
  }
  if ((options.fixed_key_size == 0) != (options.fixed_value_size == 0)) {
    return "fixed_key_size and fixed_value_size must be set together";
  }
  if (options.fixed_key_size > Store::kMaxKeySize ||
      options.fixed_value_size > Store::kMaxValueSize) {
    return "fixed_key_size must be below 64 KiB and fixed_value_size at most "
           "2 GiB";
  }
  if (options.max_entry_size != 0 &&
      options.max_entry_size <
          options.fixed_key_size + options.fixed_value_size) {
    return "max_entry_size is below the fixed sizes";
  }
  if (options.default_ttl.count() < 0) {
    return "default_ttl must not be negative";
  }
  if (store::Context::InitialTableBytes(options) >
      static_cast<double>(options.capacity)) {
    return "a table of initial_table_size would take more than the capacity";
  }
  return nullptr;
}

// Maps `operation` over `inputs`.
template <typename Input, typename Operation>
auto ForAll(const std::vector<Input>& inputs, const Operation& operation) {
  std::vector<decltype(operation(inputs[0]))> results;
  results.reserve(inputs.size());
  for (const Input& input : inputs) results.push_back(operation(input));
  return results;
}

store::Core::EntryVisitor OfEntries(const Store::Visitor& visitor) {
  return [&visitor](const StoreHandle& entry, store::Time /*expiry*/) {
    return visitor(entry.key(), entry.value());
  };
}

}  // namespace

std::string internal::CurrentExceptionText() {
  try {
    throw;
  } catch (const std::exception& exception) {
    return exception.what();
  } catch (...) {
    return "an exception of unknown type";
  }
}

struct Store::Parts {
  Parts(const StoreOptions& options, std::unique_ptr<Heap> heap)
      : core(options, std::move(heap)) {}

  StoreStatus Put(std::string_view key, std::string_view value,
                  const PutOptions& options,
                  const store::Condition& condition) {
    if (options.ttl && options.ttl->count() < 0) {
      return StoreStatus(StoreCode::kInvalidArgument,
                         "ttl must not be negative");
    }
    // A running load must lose even if this value has left by the time it ends.
    loads.Invalidate(key);
    return core.Put({key, value, core.ExpiryAfter(options.ttl)}, condition,
                    {options.admitted, {}});
  }

  StoreCode Remove(std::string_view key, const StoreHandle* current) {
    loads.Invalidate(key);
    const StoreCode code = core.Remove(key, current);
    // A load that began in between may have seen the removed value.
    loads.Invalidate(key);
    return code;
  }

  // Sets or removes the key's value if it is `expected`, or absent as expected.
  // Values are compared outside the lock; under it, only entries' addresses.
  StoreStatus Exchange(std::string_view key,
                       std::optional<std::string_view> expected,
                       std::optional<std::string_view> value,
                       const PutOptions& options) {
    for (;;) {
      const StoreHandle current = core.Find(key, store::Access::kPeek);
      if (!current && expected) return StoreStatus(StoreCode::kNotFound);
      if (current && current.value() != expected) {
        return StoreStatus(StoreCode::kMismatch);
      }
      if (!value && !current) {
        loads.Invalidate(key);
        return {};
      }
      StoreStatus status = value ? Put(key, *value, options,
                                       {!current, current ? &current : nullptr})
                                 : StoreStatus(Remove(key, &current));
      // The entry may only have moved.
      if (status.code() != StoreCode::kMismatch &&
          status.code() != StoreCode::kExists) {
        return status;
      }
    }
  }

  store::Core core;
  store::Loads loads{&core};
};

std::unique_ptr<Store> Store::Create(const StoreOptions& options,
                                     std::string* error) {
  std::string ignored;
  if (error == nullptr) error = &ignored;
  if (const char* fault = FaultOf(options)) {
    *error = fault;
    return nullptr;
  }
  try {
    auto heap = Heap::Create(options.memory, options.capacity, error);
    if (heap == nullptr) return nullptr;
    return std::unique_ptr<Store>(
        new Store(std::make_shared<Parts>(options, std::move(heap))));
  } catch (const std::bad_alloc&) {
    *error = "the system has no memory for the store's tables";
    return nullptr;
  }
}

Store::Store(std::shared_ptr<Parts> parts) : parts_(std::move(parts)) {}
Store::~Store() = default;

bool Store::Get(std::string_view key, std::string* value) {
  return parts_->core.Get(key, value);
}

StoreHandle Store::Pin(std::string_view key) {
  return parts_->core.Find(key, store::Access::kRead);
}

bool Store::Touch(std::string_view key) {
  return static_cast<bool>(parts_->core.Find(key, store::Access::kTouch));
}

StoreHandle Store::Peek(std::string_view key) {
  return parts_->core.Find(key, store::Access::kPeek);
}

bool Store::Contains(std::string_view key) {
  return static_cast<bool>(Peek(key));
}

StoreStatus Store::Put(std::string_view key, std::string_view value,
                       const PutOptions& options) {
  return parts_->Put(key, value, options, {});
}

StoreStatus Store::PutIfAbsent(std::string_view key, std::string_view value,
                               const PutOptions& options) {
  return parts_->Put(key, value, options, {/*absent=*/true});
}

StoreStatus Store::CompareAndReplace(std::string_view key,
                                     std::string_view expected,
                                     std::string_view value,
                                     const PutOptions& options) {
  return parts_->Exchange(key, expected, value, options);
}

StoreStatus Store::Compute(std::string_view key,
                           const ComputeFunction& function,
                           const PutOptions& options) {
  for (;;) {
    // A copy, since a pin would hold a replaced entry against the capacity.
    std::optional<std::string> before;
    if (const StoreHandle entry = Peek(key)) before = entry.value();
    std::optional<std::string> after;
    try {
      after = function(key, before);
    } catch (...) {
      return StoreStatus(
          StoreCode::kCallbackThrew,
          "the compute function threw: " + internal::CurrentExceptionText());
    }
    StoreStatus status = parts_->Exchange(key, before, after, options);
    if (status.code() != StoreCode::kMismatch &&
        status.code() != StoreCode::kNotFound) {
      return status;
    }
  }
}

bool Store::Remove(std::string_view key) {
  return parts_->Remove(key, nullptr) == StoreCode::kOk;
}

std::vector<std::optional<std::string>> Store::GetAll(
    const std::vector<std::string_view>& keys) {
  return ForAll(keys, [&](std::string_view key) {
    const StoreHandle entry = Pin(key);
    return entry ? std::optional<std::string>(entry.value()) : std::nullopt;
  });
}

std::vector<StoreStatus> Store::PutAll(const std::vector<KeyValue>& entries,
                                       const PutOptions& options) {
  return ForAll(entries, [&](const KeyValue& entry) {
    return Put(entry.key, entry.value, options);
  });
}

std::vector<StoreStatus> Store::PutAllIfAbsent(
    const std::vector<KeyValue>& entries, const PutOptions& options) {
  return ForAll(entries, [&](const KeyValue& entry) {
    return PutIfAbsent(entry.key, entry.value, options);
  });
}

std::vector<StoreStatus> Store::CompareAndReplaceAll(
    const std::vector<Replacement>& replacements, const PutOptions& options) {
  return ForAll(replacements, [&](const Replacement& one) {
    return CompareAndReplace(one.key, one.expected, one.value, options);
  });
}

std::vector<StoreStatus> Store::ComputeAll(
    const std::vector<std::string_view>& keys, const ComputeFunction& function,
    const PutOptions& options) {
  return ForAll(keys, [&](std::string_view key) {
    return Compute(key, function, options);
  });
}

size_t Store::RemoveAll(const std::vector<std::string_view>& keys) {
  size_t removed = 0;
  for (const std::string_view key : keys) removed += Remove(key) ? 1 : 0;
  return removed;
}

bool Store::Admits(std::string_view key, bool hot) {
  return parts_->core.Admits(key, hot);
}

LoadResult Store::GetOrLoad(std::string_view key, const Loader& loader) {
  return parts_->loads.Get(key, loader);
}

LoadResult Store::GetOrLoad(std::string_view key, Loader loader,
                            const Executor& executor,
                            std::chrono::milliseconds timeout) {
  // A longer wait would overflow the clock's nanoseconds.
  constexpr std::chrono::milliseconds kCentury = std::chrono::hours(876000);
  const auto future = GetOrLoadAsync(key, std::move(loader), executor);
  if (future.wait_for(std::clamp(timeout, {}, kCentury)) ==
      std::future_status::ready) {
    return future.get();
  }
  return {StoreStatus(
              StoreCode::kTimedOut,
              "the load took over " + std::to_string(timeout.count()) + " ms"),
          {},
          {}};
}

std::shared_future<LoadResult> Store::GetOrLoadAsync(std::string_view key,
                                                     Loader loader,
                                                     const Executor& executor) {
  return parts_->loads.GetAsync(
      key, std::move(loader), executor,
      std::shared_ptr<store::Loads>(parts_, &parts_->loads));
}

void Store::ForEach(const Visitor& visitor) {
  parts_->core.ForEach(store::WalkOrder::kAny, SIZE_MAX, OfEntries(visitor));
}

void Store::ForEachHottest(size_t count, const Visitor& visitor) {
  parts_->core.ForEach(store::WalkOrder::kHottestFirst, count,
                       OfEntries(visitor));
}

void Store::ForEachColdest(const Visitor& visitor) {
  parts_->core.ForEach(store::WalkOrder::kColdestFirst, SIZE_MAX,
                       OfEntries(visitor));
}

StoreStatus Store::Save(std::ostream& out, const SaveOptions& options) {
  return store::SaveSnapshot(&parts_->core, out, options);
}

StoreStatus Store::Load(std::istream& in, const Loader& loader) {
  return store::LoadSnapshot(&parts_->core, &parts_->loads, in, loader);
}

void Store::Clear() {
  parts_->loads.InvalidateAll();
  parts_->core.Clear();
  parts_->loads.InvalidateAll();  // As in Parts::Remove.
}

void Store::RemoveExpired() { parts_->core.RemoveExpired(); }
void Store::SetCapacity(size_t capacity) { parts_->core.SetCapacity(capacity); }

size_t Store::capacity() const { return parts_->core.context().capacity.get(); }
size_t Store::usage() const { return parts_->core.context().usage(); }
size_t Store::size() const { return parts_->core.entries(); }

StoreStats Store::Stats() const {
  StoreStats stats = parts_->core.Stats();
  parts_->loads.AddStats(&stats);
  return stats;
}

}  // namespace talus
