#include "adapters/tier/worth_order.h"

#include <algorithm>
#include <array>
#include <cstddef>
#include <vector>

#include "adapters/block_key.h"
#include "engine/util/assert.h"
#include "engine/util/hash.h"

namespace talus {
namespace {

constexpr int kWorthLevels = kMaxWorth + 1;
// The keys being sorted take at most this part of the cache's memory.
constexpr size_t kSortedPart = 64;
constexpr size_t kMinSortedKeys = 1024;
// The size of the bitmap that records which keys have been visited. Of the keys
// whose worth falls into a finished band, about one in this many is mistaken
// for a visited one and skipped.
constexpr size_t kFilterBitsPerKey = 16;

// Each pass over the cache takes a band of worths whose keys fit in the buffer.
// A single worth with more keys than that needs no sorting, and goes through
// the buffer in parts.
class WorthWalk {
 public:
  WorthWalk(BlockCache* cache, const WorthVisitor& visit)
      : cache_(cache), visit_(visit) {}

  void Run() {
    std::array<size_t, kWorthLevels> counts{};
    size_t keys = 0;
    size_t bytes = 0;
    cache_->ForEach([&](const Entry& entry) {
      if (!IsLastingKey(entry.key())) return;
      ++counts[WorthOf(entry)];
      ++keys;
      bytes += std::max<size_t>(entry.weight(), sizeof(Entry));
    });
    const size_t room =
        std::max(bytes / kSortedPart / sizeof(Ranked), kMinSortedKeys);
    // With some room for keys that come meanwhile.
    buffer_.reserve(std::min(room, keys + keys / 8 + 1));
    if (keys > room) taken_.resize(keys * kFilterBitsPerKey);

    for (int begin = 0, end = 0; end < kWorthLevels && !stopped_; begin = end) {
      size_t band = 0;
      while (end < kWorthLevels &&
             (band == 0 || counts[end] == 0 || band + counts[end] <= room)) {
        band += counts[end++];
      }
      Pass(begin, end);
    }
  }

 private:
  struct Ranked {
    FileKey key;
    uint8_t worth;
  };

  uint8_t WorthOf(const Entry& entry) const {
    const int worth = cache_->WorthOf(entry);
    TALUS_ASSERT(worth >= 0 && worth < kWorthLevels);
    return static_cast<uint8_t>(worth);
  }

  void Pass(int begin, int end) {
    cache_->ForEach([&](const Entry& entry) {
      if (stopped_ || !IsLastingKey(entry.key())) return;
      const uint8_t worth = WorthOf(entry);
      if (worth >= end) return;
      if (!taken_.empty()) {
        // Worths decay, so a key may have sunk below the band since the last
        // pass.
        const size_t bit = HashKey(entry.key(), 0) % taken_.size();
        if (worth < begin && taken_[bit]) return;
        taken_[bit] = true;
      }
      if (buffer_.size() == buffer_.capacity()) Flush();
      buffer_.push_back({FileKey(entry.key()), worth});
    });
    Flush();
  }

  void Flush() {
    std::sort(
        buffer_.begin(), buffer_.end(),
        [](const Ranked& a, const Ranked& b) { return a.worth < b.worth; });
    for (const Ranked& ranked : buffer_) {
      stopped_ = stopped_ || !visit_(ranked.key.view(), ranked.worth);
    }
    buffer_.clear();
  }

  BlockCache* const cache_;
  const WorthVisitor& visit_;
  std::vector<Ranked> buffer_;
  std::vector<bool> taken_;  // Empty if one pass will do.
  bool stopped_ = false;
};

}  // namespace

void ForEachKeyByWorth(BlockCache* cache, const WorthVisitor& visit) {
  WorthWalk(cache, visit).Run();
}

}  // namespace talus
