#include "engine/cache/thread_states.h"

#include <new>

namespace talus {
namespace {

std::atomic<uint64_t> last_cache_serial{0};

}  // namespace

ThreadStates::ThreadStates() : serial_(last_cache_serial.fetch_add(1) + 1) {}

ThreadStates::~ThreadStates() {
  for (Group* group = &first_; group != nullptr;) {
    for (auto& state : group->states) delete state.load();
    Group* next = group->next.load();
    if (group != &first_) delete group;
    group = next;
  }
}

ThreadState& ThreadStates::Switch() {
  ThreadRecord* record = ThreadRecord::Get();
  if (record == nullptr) return shared_;

  Group* group = &first_;
  size_t number = record->number();
  for (; number >= group->states.size(); number -= group->states.size()) {
    Group* next = group->next.load(std::memory_order_acquire);
    if (next == nullptr) {
      auto* added = new (std::nothrow) Group;
      if (added == nullptr) return shared_;
      if (group->next.compare_exchange_strong(next, added)) {
        next = added;
      } else {
        delete added;
      }
    }
    group = next;
  }

  ThreadState* state = group->states[number].load(std::memory_order_relaxed);
  if (state == nullptr) {
    state = new (std::nothrow) ThreadState;
    if (state == nullptr) return shared_;
    state->lane.set(static_cast<uint32_t>(record->number()));
    group->states[number].store(state, std::memory_order_release);
    count_.fetch_add(1, std::memory_order_relaxed);
  }
  record->cache_serial = serial_;
  record->cache_state = state;
  return *state;
}

}  // namespace talus
