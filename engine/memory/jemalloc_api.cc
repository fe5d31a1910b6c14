#include "engine/memory/jemalloc_api.h"

#include <dlfcn.h>
#include <sys/types.h>

namespace talus {
namespace {

struct JemallocNames {
  const char* mallctl;
  const char* mallocx;
  const char* dallocx;
  const char* nallocx;
};
// Those of libtalus_jemalloc.so.
constexpr JemallocNames kPrivateNames = {"talus_je_mallctl", "talus_je_mallocx",
                                         "talus_je_dallocx",
                                         "talus_je_nallocx"};
constexpr JemallocNames kPublicNames = {"mallctl", "mallocx", "dallocx",
                                        "nallocx"};

// Fails unless the function lies in the same file as the earlier ones, whose
// address `file` holds. tcmalloc, for one, has a nallocx too.
template <typename Function>
bool FindSymbol(void* library, const char* name, Function** function,
                const void** file) {
  void* symbol = dlsym(library, name);
  Dl_info info{};
  if (symbol == nullptr || dladdr(symbol, &info) == 0) return false;
  if (*file == nullptr) *file = info.dli_fbase;
  *function = reinterpret_cast<Function*>(symbol);
  return *file == info.dli_fbase;
}

bool FindJemallocIn(void* library, const JemallocNames& names, Jemalloc* api) {
  const void* file = nullptr;
  // Version 5 brought both extent hooks and this setting.
  ssize_t decay = 0;
  size_t size = sizeof(decay);
  return FindSymbol(library, names.mallctl, &api->mallctl, &file) &&
         FindSymbol(library, names.mallocx, &api->mallocx, &file) &&
         FindSymbol(library, names.dallocx, &api->dallocx, &file) &&
         FindSymbol(library, names.nallocx, &api->nallocx, &file) &&
         api->mallctl("opt.dirty_decay_ms", &decay, &size, nullptr, 0) == 0;
}

}  // namespace

const Jemalloc* LoadedJemalloc() {
  static Jemalloc api;
  static const bool found = [] {
    if (FindJemallocIn(RTLD_DEFAULT, kPrivateNames, &api) ||
        FindJemallocIn(RTLD_DEFAULT, kPublicNames, &api)) {
      return true;
    }
    void* library = dlopen("libjemalloc.so.2", RTLD_LAZY | RTLD_NOLOAD);
    return library != nullptr && FindJemallocIn(library, kPublicNames, &api);
  }();
  return found ? &api : nullptr;
}

}  // namespace talus
