#include "engine/index/thread_record.h"

#include <pthread.h>

#include <new>

namespace talus {

ThreadRecord ThreadRecord::blank_;
std::atomic<ThreadRecord*> ThreadRecord::all_{nullptr};
__thread ThreadRecord* ThreadRecord::current_
    __attribute__((tls_model("initial-exec"))) = &ThreadRecord::blank_;

ThreadRecord* ThreadRecord::Attach() {
  // A key's destructor, unlike a thread_local's, runs again if another
  // destructor uses a cache after it.
  static pthread_key_t key;
  static const bool has_key = pthread_key_create(&key, &Detach) == 0;
  if (!has_key) return nullptr;

  ThreadRecord* record = all_.load(std::memory_order_acquire);
  while (record != nullptr &&
         (record->taken_.load(std::memory_order_relaxed) ||
          record->taken_.exchange(true, std::memory_order_acquire))) {
    record = record->next_;
  }
  if (record == nullptr) {
    record = new (std::nothrow) ThreadRecord;
    if (record == nullptr) return nullptr;
    record->last_slot_ = record->slots_.data();
    record->next_ = all_.load(std::memory_order_acquire);
    do {
      record->number_ =
          record->next_ == nullptr ? 0 : record->next_->number_ + 1;
    } while (!all_.compare_exchange_weak(record->next_, record));
  }
  pthread_setspecific(key, record);
  return current_ = record;
}

void ThreadRecord::Detach(void* record) {
  current_ = &blank_;
  auto* self = static_cast<ThreadRecord*>(record);
  self->last_block = {};
  self->taken_.store(false, std::memory_order_release);
}

}  // namespace talus
