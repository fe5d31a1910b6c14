#include <algorithm>
#include <array>
#include <new>
#include <utility>

#include "engine/memory/block.h"
#include "engine/memory/large_source.h"

namespace talus {
namespace {

class MappedSource final : public LargeSource {
 public:
  MappedSource(const PageSource* pages, size_t domain)
      : pages_(pages), domain_(domain) {}
  ~MappedSource() override { Purge(); }

  Span Allocate(size_t bytes) override {
    bytes = RoundUp(bytes, PageSource::PageSize());
    Span* best = nullptr;
    for (Span& spare : spares_) {
      if (spare.bytes >= bytes &&
          (best == nullptr || spare.bytes < best->bytes)) {
        best = &spare;
      }
    }
    if (best != nullptr) {
      const Span span = std::exchange(*best, {});
      if (span.bytes - bytes <= bytes / 8) return span;
      Unmap({span.start + bytes, span.bytes - bytes});
      return {span.start, bytes};
    }
    void* start = pages_->MapBlocks(bytes, domain_, true);
    if (start == nullptr) return {};
    resident_bytes_ += bytes;
    return {static_cast<char*>(start), bytes};
  }

  // Takes the place of the smallest spare, which serves the fewest requests.
  void Free(Span span) override {
    Poison(span.start, span.bytes);
    Span& smallest = *std::min_element(
        spares_.begin(), spares_.end(),
        [](const Span& a, const Span& b) { return a.bytes < b.bytes; });
    Unmap(std::exchange(smallest, span));
  }

  void Purge() override {
    for (Span& spare : spares_) Unmap(std::exchange(spare, {}));
  }

  size_t resident_bytes() const override { return resident_bytes_; }

 private:
  void Unmap(Span span) {
    if (span.bytes == 0) return;
    Unpoison(span.start, span.bytes);
    PageSource::Unmap(span.start, span.bytes);
    resident_bytes_ -= span.bytes;
  }

  const PageSource* const pages_;
  const size_t domain_;
  std::array<Span, 16> spares_{};
  size_t resident_bytes_ = 0;
};

}  // namespace

std::unique_ptr<LargeSource> NewMappedSource(const PageSource* pages,
                                             size_t domain) {
  return std::unique_ptr<LargeSource>(new (std::nothrow)
                                          MappedSource(pages, domain));
}

}  // namespace talus
