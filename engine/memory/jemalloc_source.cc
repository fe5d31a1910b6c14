// Large blocks from a jemalloc arena.

#include <array>
#include <atomic>
#include <cstdint>
#include <cstdio>
#include <new>

#include "engine/memory/jemalloc_api.h"
#include "engine/memory/large_source.h"
#include "engine/util/compiler.h"

namespace talus {
namespace {

// The hooks hand out address space as uncommitted, so jemalloc reports each
// range that it starts or stops using, and the resident count is exact.
class JemallocSource final : public LargeSource {
 public:
  JemallocSource(const Jemalloc* api, const PageSource* pages, size_t domain)
      : api_(api), pages_(pages), domain_(domain) {}

  ~JemallocSource() override {
    if (!created_) return;
    Purge();
    destroying_.store(true);
    Control("destroy");
  }

  bool CreateArena() {
    ExtentHooks* hooks = &hooks_.table;
    size_t size = sizeof(arena_);
    created_ = api_->mallctl("arenas.create", &arena_, &size,
                             static_cast<void*>(&hooks), sizeof(void*)) == 0;
    if (!created_) return false;
    // The arena's own records, of which it touches a few pages.
    resident_bytes_.store(0);
    // Purging follows the heap's limit, not a clock, and is never lazy.
    ssize_t never = -1;
    ssize_t at_once = 0;
    Control("dirty_decay_ms", &never, sizeof(never));
    Control("muzzy_decay_ms", &at_once, sizeof(at_once));
    return true;
  }

  Span Allocate(size_t bytes) override {
    void* start = api_->mallocx(bytes, Flags());
    if (start == nullptr) return {};
    return {static_cast<char*>(start), api_->nallocx(bytes, Flags())};
  }

  void Free(Span span) override { api_->dallocx(span.start, Flags()); }

  void Purge() override { Control("purge"); }
  size_t resident_bytes() const override { return resident_bytes_.load(); }

 private:
  struct Hooks {
    ExtentHooks table;
    JemallocSource* source;
  };

  // MALLOCX_ARENA(arena_) | MALLOCX_TCACHE_NONE.
  int Flags() const { return static_cast<int>((arena_ + 1) << 20 | 1U << 8); }

  void Control(const char* name, void* value = nullptr, size_t size = 0) const {
    std::array<char, 64> path{};
    if (std::snprintf(path.data(), path.size(), "arena.%u.%s", arena_, name) >
        0) {
      api_->mallctl(path.data(), nullptr, nullptr, value, size);
    }
  }

  static JemallocSource& Of(ExtentHooks* hooks) {
    return *reinterpret_cast<Hooks*>(hooks)->source;
  }

  // Only for huge pages that lie wholly inside the range: one that reached
  // past it would be resident and not counted.
  void AllowHugePages(char* start, size_t bytes) const {
    const size_t huge = PageSource::HugePageSize();
    const auto address = reinterpret_cast<uintptr_t>(start);
    const size_t head = RoundUp(address, huge) - address;
    const size_t length = SaturatingSub(bytes, head) / huge * huge;
    if (length != 0) pages_->SetHuge(start + head, length, true);
  }

  static void* Map(ExtentHooks* hooks, void* wanted, size_t bytes,
                   size_t alignment, bool* zero, bool* commit,
                   unsigned /*arena*/) {
    if (wanted != nullptr) return nullptr;
    JemallocSource& self = Of(hooks);
    const size_t padding = SaturatingSub(alignment, PageSource::PageSize());
    auto* mapped = static_cast<char*>(
        self.pages_->MapBlocks(bytes + padding, self.domain_, false));
    if (mapped == nullptr) return nullptr;
    const auto address = reinterpret_cast<uintptr_t>(mapped);
    const size_t head = RoundUp(address, alignment) - address;
    if (head != 0) PageSource::Unmap(mapped, head);
    if (head != padding) {
      PageSource::Unmap(mapped + head + bytes, padding - head);
    }
    if (*commit) self.resident_bytes_ += bytes;
    *zero = true;
    return mapped + head;
  }

  // Declining makes jemalloc decommit the range and reuse its addresses.
  static bool UnmapIfDestroying(ExtentHooks* hooks, void* start, size_t bytes,
                                bool /*committed*/, unsigned /*arena*/) {
    if (!Of(hooks).destroying_.load()) return true;
    PageSource::Unmap(start, bytes);
    return false;
  }

  static void Destroy(ExtentHooks* /*hooks*/, void* start, size_t bytes,
                      bool /*committed*/, unsigned /*arena*/) {
    PageSource::Unmap(start, bytes);
  }

  static bool Commit(ExtentHooks* hooks, void* start, size_t /*size*/,
                     size_t offset, size_t bytes, unsigned /*arena*/) {
    Of(hooks).AllowHugePages(static_cast<char*>(start) + offset, bytes);
    Of(hooks).resident_bytes_ += bytes;
    return false;
  }

  static bool Decommit(ExtentHooks* hooks, void* start, size_t /*size*/,
                       size_t offset, size_t bytes, unsigned /*arena*/) {
    JemallocSource& self = Of(hooks);
    char* range = static_cast<char*>(start) + offset;
    self.pages_->SetHuge(range, bytes, false);
    if (!self.pages_->Release(range, bytes)) return true;
    self.resident_bytes_ -= bytes;
    return false;
  }

  // Anonymous memory splits and merges anywhere.
  template <typename... Arguments>
  static bool Agree(Arguments... /*arguments*/) {
    return false;
  }

  const Jemalloc* const api_;
  const PageSource* const pages_;
  const size_t domain_;
  Hooks hooks_{{Map, UnmapIfDestroying, Destroy, Commit, Decommit, nullptr,
                nullptr, Agree, Agree},
               this};
  unsigned arena_ = 0;
  bool created_ = false;
  // Atomic because the host can run the hooks too, by purging all arenas.
  std::atomic<bool> destroying_{false};
  std::atomic<size_t> resident_bytes_{0};
};

}  // namespace

bool JemallocIsLoaded() { return LoadedJemalloc() != nullptr; }

std::unique_ptr<LargeSource> NewJemallocSource(const PageSource* pages,
                                               size_t domain) {
  if (!JemallocIsLoaded()) return nullptr;
  std::unique_ptr<JemallocSource> source(
      new (std::nothrow) JemallocSource(LoadedJemalloc(), pages, domain));
  if (source == nullptr || !source->CreateArena()) return nullptr;
  return source;
}

}  // namespace talus
