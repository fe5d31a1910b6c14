#include "bench/replay/optimum.h"

#include <algorithm>
#include <utility>
#include <vector>

namespace talus::replay {

uint64_t OptimalHits(const Trace& trace, size_t capacity) {
  const std::vector<Request>& requests = trace.requests;
  std::vector<uint32_t> next_use(requests.size());
  // For each key, the number of its next request.
  std::vector<uint32_t> upcoming(trace.keys.size(), UINT32_MAX);
  for (size_t i = requests.size(); i-- > 0;) {
    next_use[i] =
        std::exchange(upcoming[requests[i].key], static_cast<uint32_t>(i));
  }

  // Next uses and keys. A hit leaves its old element behind, in the past, where
  // it cannot reach the top while a block is cached.
  std::vector<std::pair<uint32_t, uint32_t>> heap;
  std::vector<uint32_t> cached_size(trace.keys.size());
  size_t blocks = 0;
  size_t usage = 0;
  uint64_t hits = 0;
  for (size_t i = 0; i < requests.size(); ++i) {
    const Request& request = requests[i];
    if (cached_size[request.key] != 0) {
      ++hits;
    } else if (request.fill && request.size <= capacity) {
      for (; usage + request.size > capacity; --blocks) {
        std::pop_heap(heap.begin(), heap.end());
        usage -= std::exchange(cached_size[heap.back().second], 0);
        heap.pop_back();
      }
      cached_size[request.key] = request.size;
      usage += request.size;
      ++blocks;
    } else {
      continue;
    }
    if (heap.size() > 4 * blocks) {
      const auto past = [i](const auto& use) { return use.first <= i; };
      heap.erase(std::remove_if(heap.begin(), heap.end(), past), heap.end());
      std::make_heap(heap.begin(), heap.end());
    }
    heap.emplace_back(next_use[i], request.key);
    std::push_heap(heap.begin(), heap.end());
  }
  return hits;
}

}  // namespace talus::replay
