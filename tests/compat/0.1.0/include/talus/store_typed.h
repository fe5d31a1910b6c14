// A Store of typed keys and values. See docs/store.md.

#pragma once

#include <chrono>
#include <cstring>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>

#include "talus/store.h"

namespace talus {

// The default serialiser, and the shape of any other. Either function may
// throw. Equal keys must give equal bytes, and so must equal values if they are
// to be compared.
template <typename T>
struct Serializer {
  static_assert(std::has_unique_object_representations_v<T> ||
                    std::is_same_v<T, float> || std::is_same_v<T, double>,
                "this type needs a serialiser of its own");

  std::string Serialize(const T& object) const {
    return {reinterpret_cast<const char*>(&object), sizeof(T)};
  }
  T Deserialize(std::string_view bytes) const {
    if (bytes.size() != sizeof(T)) {
      throw std::length_error("the stored bytes are not of the type's size");
    }
    T object;
    std::memcpy(&object, bytes.data(), sizeof(T));
    return object;
  }
};

template <>
struct Serializer<std::string> {
  static std::string_view Serialize(const std::string& text) { return text; }
  static std::string Deserialize(std::string_view bytes) {
    return std::string(bytes);
  }
};

// A view of a Store, which must outlive it. Serialisers run with no lock held.
// If one throws, the call returns kCallbackThrew and has changed nothing.
template <typename Key, typename Value,
          typename KeySerializer = Serializer<Key>,
          typename ValueSerializer = Serializer<Value>>
class TypedStore {
 public:
  explicit TypedStore(Store* store, KeySerializer keys = {},
                      ValueSerializer values = {})
      : store_(store), keys_(std::move(keys)), values_(std::move(values)) {}

  // These five return kNotFound if the key has no value.
  StoreStatus Get(const Key& key, Value* value) {
    return Guarded([&] { return Read(store_->Pin(Bytes(key)), value); });
  }
  StoreStatus Peek(const Key& key, Value* value) {
    return Guarded([&] { return Read(store_->Peek(Bytes(key)), value); });
  }
  StoreStatus Touch(const Key& key) {
    return Guarded([&] { return Found(store_->Touch(Bytes(key))); });
  }
  StoreStatus Contains(const Key& key) {
    return Guarded([&] { return Found(store_->Contains(Bytes(key))); });
  }
  StoreStatus Remove(const Key& key) {
    return Guarded([&] { return Found(store_->Remove(Bytes(key))); });
  }

  StoreStatus Put(const Key& key, const Value& value,
                  const PutOptions& options = {}) {
    return Guarded([&] {
      return store_->Put(Bytes(key), values_.Serialize(value), options);
    });
  }
  StoreStatus PutIfAbsent(const Key& key, const Value& value,
                          const PutOptions& options = {}) {
    return Guarded([&] {
      return store_->PutIfAbsent(Bytes(key), values_.Serialize(value), options);
    });
  }
  StoreStatus CompareAndReplace(const Key& key, const Value& expected,
                                const Value& value,
                                const PutOptions& options = {}) {
    return Guarded([&] {
      return store_->CompareAndReplace(Bytes(key), values_.Serialize(expected),
                                       values_.Serialize(value), options);
    });
  }

  // `function` maps a std::optional<Value> to another.
  template <typename Function>
  StoreStatus Compute(const Key& key, const Function& function,
                      const PutOptions& options = {}) {
    const auto on_bytes = [&](std::string_view /*key*/,
                              std::optional<std::string_view> bytes) {
      std::optional<Value> before;
      if (bytes) before.emplace(values_.Deserialize(*bytes));
      const std::optional<Value> after = function(std::move(before));
      return after ? std::optional<std::string>(values_.Serialize(*after))
                   : std::nullopt;
    };
    return Guarded(
        [&] { return store_->Compute(Bytes(key), on_bytes, options); });
  }

  // `loader` is StoreStatus(const Key&, Value*). `waiting` is nothing, or an
  // executor and a timeout, as for Store::GetOrLoad.
  template <typename Loader, typename... Waiting>
  StoreStatus GetOrLoad(const Key& key, Loader loader, Value* value,
                        const Waiting&... waiting) {
    return Guarded([&] {
      // By value: after a timeout, the load outlives this call.
      const auto on_bytes = [key, loader,
                             values = values_](std::string_view /*key*/) {
        LoadResult result;
        Value loaded{};
        result.status = loader(key, &loaded);
        if (result.status.ok()) result.value = values.Serialize(loaded);
        return result;
      };
      LoadResult result = store_->GetOrLoad(Bytes(key), on_bytes, waiting...);
      if (result.status.ok()) *value = values_.Deserialize(result.value);
      return std::move(result.status);
    });
  }

  // `visitor` is bool(Key, Value), and returns false to stop.
  template <typename Visitor>
  StoreStatus ForEach(const Visitor& visitor) {
    return Guarded([&] {
      store_->ForEach(OnBytes(visitor));
      return StoreStatus();
    });
  }
  template <typename Visitor>
  StoreStatus ForEachHottest(size_t count, const Visitor& visitor) {
    return Guarded([&] {
      store_->ForEachHottest(count, OnBytes(visitor));
      return StoreStatus();
    });
  }

 private:
  template <typename Operation>
  static StoreStatus Guarded(const Operation& operation) {
    try {
      return operation();
    } catch (...) {
      return StoreStatus(StoreCode::kCallbackThrew,
                         "a serialiser or callback threw: " +
                             internal::CurrentExceptionText());
    }
  }

  static StoreStatus Found(bool found) {
    return StoreStatus(found ? StoreCode::kOk : StoreCode::kNotFound);
  }

  auto Bytes(const Key& key) const { return keys_.Serialize(key); }

  StoreStatus Read(const StoreHandle& entry, Value* value) const {
    if (entry) *value = values_.Deserialize(entry.value());
    return Found(static_cast<bool>(entry));
  }

  template <typename Visitor>
  Store::Visitor OnBytes(const Visitor& visitor) const {
    return [this, &visitor](std::string_view key, std::string_view value) {
      return visitor(keys_.Deserialize(key), values_.Deserialize(value));
    };
  }

  Store* const store_;
  const KeySerializer keys_;
  const ValueSerializer values_;
};

}  // namespace talus
