// jemalloc is found at run time: the private copy in libtalus_jemalloc.so, or
// else the host's. The engine never links it, since that would keep dlopen from
// loading the engine. So the little of its stable interface (version 5) that is
// used is declared here.

#pragma once

#include <cstddef>

namespace talus {

// extent_hooks_t. A hook returns false for success.
struct ExtentHooks {
  using Range = bool(ExtentHooks*, void*, size_t, size_t, size_t, unsigned);

  void* (*alloc)(ExtentHooks*, void*, size_t, size_t, bool*, bool*, unsigned);
  bool (*dalloc)(ExtentHooks*, void*, size_t, bool, unsigned);
  void (*destroy)(ExtentHooks*, void*, size_t, bool, unsigned);
  Range* commit;
  Range* decommit;
  Range* purge_lazy;
  Range* purge_forced;
  bool (*split)(ExtentHooks*, void*, size_t, size_t, size_t, bool, unsigned);
  bool (*merge)(ExtentHooks*, void*, size_t, void*, size_t, bool, unsigned);
};

struct Jemalloc {
  int (*mallctl)(const char*, void*, size_t*, void*, size_t) = nullptr;
  void* (*mallocx)(size_t, int) = nullptr;
  void (*dallocx)(void*, int) = nullptr;
  size_t (*nallocx)(size_t, int) = nullptr;
};

// Null if the process has no jemalloc.
const Jemalloc* LoadedJemalloc();

}  // namespace talus
