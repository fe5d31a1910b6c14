#include "engine/memory/jemalloc_api.h"

#include <dlfcn.h>
#include <sys/types.h>

namespace talus {
namespace {

template <typename Function>
bool FindSymbol(void* library, const char* name, Function** function) {
  *function = reinterpret_cast<Function*>(dlsym(library, name));
  return *function != nullptr;
}

bool FindJemallocIn(void* library, Jemalloc* api) {
  // Version 5 brought both extent hooks and this setting.
  ssize_t decay = 0;
  size_t size = sizeof(decay);
  return FindSymbol(library, "mallctl", &api->mallctl) &&
         FindSymbol(library, "mallocx", &api->mallocx) &&
         FindSymbol(library, "dallocx", &api->dallocx) &&
         FindSymbol(library, "nallocx", &api->nallocx) &&
         api->mallctl("opt.dirty_decay_ms", &decay, &size, nullptr, 0) == 0;
}

}  // namespace

const Jemalloc* LoadedJemalloc() {
  static Jemalloc api;
  static const bool found = [] {
    if (FindJemallocIn(RTLD_DEFAULT, &api)) return true;
    void* library = dlopen("libjemalloc.so.2", RTLD_LAZY | RTLD_NOLOAD);
    return library != nullptr && FindJemallocIn(library, &api);
  }();
  return found ? &api : nullptr;
}

}  // namespace talus
