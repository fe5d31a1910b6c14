// Large blocks without jemalloc: best fit, from mappings that grow in size.

#include <algorithm>
#include <iterator>
#include <map>
#include <new>
#include <set>
#include <utility>

#include "engine/memory/large_source.h"
#include "engine/util/assert.h"
#include "engine/util/compiler.h"

namespace talus {
namespace {

class MappedSource final : public LargeSource {
 public:
  MappedSource(const PageSource* pages, size_t domain)
      : pages_(pages), domain_(domain) {}
  ~MappedSource() override {
    for (const auto& [start, bytes] : mappings_)
      PageSource::Unmap(start, bytes);
  }

  Span Allocate(size_t bytes) override {
    // Eight sizes to a doubling, so that a span can serve a like block later.
    bytes = RoundUp(bytes, std::max((size_t{1} << FloorLog2(bytes)) / 8,
                                    PageSource::PageSize()));
    const auto best = gaps_by_size_.lower_bound({bytes, nullptr});
    const Span gap = best != gaps_by_size_.end()
                         ? TakeGap(gaps_.find(best->second))
                         : Map(bytes);
    if (gap.start == nullptr) return {};
    if (gap.bytes > bytes) AddGap({gap.start + bytes, gap.bytes - bytes});
    return {gap.start, bytes};
  }

  void Free(Span span) override {
    const auto mapping = std::prev(mappings_.upper_bound(span.start));
    const Span whole{mapping->first, mapping->second};
    TALUS_ASSERT(span.start + span.bytes <= whole.start + whole.bytes);
    if (const auto next = gaps_.find(span.start + span.bytes);
        next != gaps_.end() && next->first != whole.start + whole.bytes) {
      span.bytes += TakeGap(next).bytes;
    }
    if (auto previous = gaps_.lower_bound(span.start);
        span.start != whole.start && previous != gaps_.begin()) {
      --previous;
      if (previous->first + previous->second == span.start) {
        const Span gap = TakeGap(previous);
        span = {gap.start, gap.bytes + span.bytes};
      }
    }
    if (span.bytes < whole.bytes) return AddGap(span);
    PageSource::Unmap(whole.start, whole.bytes);
    mapped_bytes_ -= whole.bytes;
    mappings_.erase(mapping);
  }

 private:
  using Ranges = std::map<char*, size_t>;

  // Each mapping adds a sixteenth, so a terabyte takes a few hundred.
  Span Map(size_t least) {
    for (size_t blocks = mapped_bytes_ / 16 / least + 1; blocks > 0;
         blocks /= 2) {
      const size_t bytes = blocks * least;
      auto* start =
          static_cast<char*>(pages_->MapBlocks(bytes, domain_, false));
      if (start == nullptr) continue;
      try {
        mappings_.emplace(start, bytes);
      } catch (const std::bad_alloc&) {
        PageSource::Unmap(start, bytes);
        break;
      }
      mapped_bytes_ += bytes;
      return {start, bytes};
    }
    return {};
  }

  // Without memory for the record, only addresses are lost.
  void AddGap(Span gap) {
    try {
      gaps_.emplace(gap.start, gap.bytes);
      gaps_by_size_.emplace(gap.bytes, gap.start);
    } catch (const std::bad_alloc&) {
      gaps_.erase(gap.start);
    }
  }

  Span TakeGap(Ranges::iterator place) {
    const Span gap{place->first, place->second};
    gaps_by_size_.erase({gap.bytes, gap.start});
    gaps_.erase(place);
    return gap;
  }

  const PageSource* const pages_;
  const size_t domain_;
  Ranges mappings_;
  Ranges gaps_;  // None crosses from one mapping into another.
  std::set<std::pair<size_t, char*>> gaps_by_size_;
  size_t mapped_bytes_ = 0;
};

}  // namespace

std::unique_ptr<LargeSource> NewMappedSource(const PageSource* pages,
                                             size_t domain) {
  return std::unique_ptr<LargeSource>(new (std::nothrow)
                                          MappedSource(pages, domain));
}

}  // namespace talus
