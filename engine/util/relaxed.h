#pragma once

#include <atomic>

namespace talus {

// A value with one writer at a time that any thread may read. It orders
// nothing, and `+=` is a plain load and store, not a locked instruction.
template <typename T>
class Relaxed {
 public:
  Relaxed() = default;
  explicit Relaxed(T value) : value_(value) {}
  Relaxed(const Relaxed& other) : value_(other.get()) {}
  // NOLINTNEXTLINE(cert-oop54-cpp): assigning to itself does no harm.
  Relaxed& operator=(const Relaxed& other) {
    set(other.get());
    return *this;
  }

  T get() const { return value_.load(std::memory_order_relaxed); }
  void set(T value) { value_.store(value, std::memory_order_relaxed); }
  void operator+=(T delta) { set(static_cast<T>(get() + delta)); }
  void operator-=(T delta) { set(static_cast<T>(get() - delta)); }

 private:
  std::atomic<T> value_{};
};

}  // namespace talus
