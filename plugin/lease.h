// Lets RocksDB's registry hand out one object many times.
//
// The registry takes an object only as a std::unique_ptr, and puts each one
// under a reference count of its own that ends in `delete`. A destroying
// operator delete turns that `delete` into the end of a lease, and the object
// lives until its leases and its ordinary shared_ptrs are all gone.

#pragma once

#include <cstddef>
#include <memory>
#include <new>
#include <utility>

#include "engine/util/assert.h"
#include "engine/util/mutex.h"

#if __cplusplus <= 201703L
// GCC and Clang have the feature in C++17 too; only the library lacks its tag.
namespace std {
struct destroying_delete_t {
  explicit destroying_delete_t() = default;
};
}  // namespace std
#endif

namespace talus {

// A base of T. Make T with std::make_shared, which never uses `delete`. T has
// LastLeaseEnded(), which runs while the object is still whole.
template <typename T>
class Leasable {  // NOLINT(bugprone-crtp-constructor-accessibility)
 public:
  static std::unique_ptr<T> Lease(const std::shared_ptr<T>& object) {
    Leasable& base = *object;
    const LockGuard lock(base.lease_mutex_);
    ++base.leases_;
    base.self_ = object;
    return std::unique_ptr<T>(object.get());
  }

 protected:
  // T's operator delete(T*, std::destroying_delete_t) calls this.
  void EndLease() {
    std::shared_ptr<T> self;
    {
      const LockGuard lock(lease_mutex_);
      TALUS_ASSERT(leases_ > 0 && self_ != nullptr);
      if (--leases_ == 0) self = std::move(self_);
    }
    if (self != nullptr) self->LastLeaseEnded();
  }

 private:
  Mutex lease_mutex_;
  size_t leases_ TALUS_GUARDED_BY(lease_mutex_) = 0;
  std::shared_ptr<T> self_ TALUS_GUARDED_BY(lease_mutex_);
};

}  // namespace talus
