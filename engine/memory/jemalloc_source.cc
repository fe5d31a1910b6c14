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

// jemalloc only keeps track of addresses here. Its sizes are up to a quarter
// larger than asked for, but that end of a span is never touched.
class JemallocSource final : public LargeSource {
 public:
  JemallocSource(const Jemalloc* api, const PageSource* pages, size_t domain)
      : api_(api), pages_(pages), domain_(domain) {}

  ~JemallocSource() override {
    if (!created_) return;
    destroying_.store(true);
    Control("destroy");
  }

  bool CreateArena() {
    ExtentHooks* hooks = &hooks_.table;
    size_t size = sizeof(arena_);
    created_ = api_->mallctl("arenas.create", &arena_, &size,
                             static_cast<void*>(&hooks), sizeof(void*)) == 0;
    if (!created_) return false;
    // Freed spans have no pages, so they can merge with all others at once.
    ssize_t at_once = 0;
    Control("dirty_decay_ms", &at_once, sizeof(at_once));
    Control("muzzy_decay_ms", &at_once, sizeof(at_once));
    return true;
  }

  Span Allocate(size_t bytes) override {
    void* start = api_->mallocx(bytes, Flags());
    if (start == nullptr) return {};
    return {static_cast<char*>(start), api_->nallocx(bytes, Flags())};
  }

  void Free(Span span) override { api_->dallocx(span.start, Flags()); }

 private:
  struct Hooks {
    ExtentHooks table;
    JemallocSource* source;
  };

  // MALLOCX_ARENA(arena_) | MALLOCX_TCACHE_NONE | MALLOCX_ALIGN(a page).
  int Flags() const {
    return static_cast<int>((arena_ + 1) << 20 | 1U << 8) |
           FloorLog2(PageSource::PageSize());
  }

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
    *commit = true;
    *zero = true;
    return mapped + head;
  }

  // Declining makes jemalloc keep the addresses for reuse.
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

  // Anonymous memory splits and merges anywhere, and is committed by a touch.
  template <typename... Arguments>
  static bool Agree(Arguments... /*arguments*/) {
    return false;
  }

  const Jemalloc* const api_;
  const PageSource* const pages_;
  const size_t domain_;
  Hooks hooks_{{Map, UnmapIfDestroying, Destroy, Agree, Agree, nullptr, nullptr,
                Agree, Agree},
               this};
  unsigned arena_ = 0;
  bool created_ = false;
  // Atomic because the host can run the hooks too, by purging all arenas.
  std::atomic<bool> destroying_{false};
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
