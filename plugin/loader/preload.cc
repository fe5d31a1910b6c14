// libtalus_preload.so: defines RocksDB's cache factories, ahead of RocksDB.
//
// Every child of the program inherits it, so it needs neither RocksDB nor the
// C++ library. It loads libtalus.so once TALUS_CACHE is set and the process
// turns out to have RocksDB, which may be long after the start.
//
// The build defines TALUS_SONAME and TALUS_ROCKSDB_SONAME.

#include <dlfcn.h>
#include <link.h>
#include <unistd.h>

#include <atomic>
#include <cstdio>
#include <cstdlib>
#include <cstring>

#include "plugin/preload/factories.h"

namespace talus {
namespace {

// Every RocksDB has it, and this library does not define it.
constexpr const char* kAnyRocksDb = "rocksdb_cache_create_lru";
constexpr const char* kHooksSymbol = "talus_preload_hooks";

std::atomic<const FactoryHooks*> loaded_hooks{nullptr};

bool IsWanted() {
  const char* uri = secure_getenv("TALUS_CACHE");
  return uri != nullptr && *uri != '\0';
}

Dl_info FileOf(const void* address) {
  Dl_info info{};
  if (dladdr(address, &info) == 0) info = {"", nullptr, nullptr, nullptr};
  return info;
}

// The symbol as that file, if it is loaded, or one of its dependencies has it.
void* SymbolIn(const char* file, const char* symbol) {
  void* library = dlopen(file, RTLD_LAZY | RTLD_NOLOAD);
  if (library == nullptr) return nullptr;
  void* address = dlsym(library, symbol);
  dlclose(library);
  const bool own = FileOf(address).dli_fbase == FileOf(&loaded_hooks).dli_fbase;
  return own ? nullptr : address;
}

void SayOtherRocksDb(const char* file) {
  std::fprintf(stderr,
               "TALUS_CACHE: Talus was built against %s, but this process has "
               "its RocksDB from %s; rebuild Talus against that release, and "
               "relink with Talus if RocksDB is linked statically\n",
               TALUS_ROCKSDB_SONAME, file);
}

// Ends the process unless `address`, RocksDB's `symbol`, is in the library that
// libtalus.so needs. Loading that beside another RocksDB would crash.
void RequireOurRocksDb(const void* address, const char* symbol) {
  if (SymbolIn(TALUS_ROCKSDB_SONAME, symbol) == address) return;
  SayOtherRocksDb(FileOf(address).dli_fname);
  _exit(kFailedStart);
}

// Threads may race here and get the same result. A lock could deadlock with the
// loader's, since static constructors make caches too.
const FactoryHooks* LoadHooks() {
  if (const FactoryHooks* hooks = loaded_hooks.load()) return hooks;
  void* library = dlopen(TALUS_SONAME, RTLD_NOW);
  void* entry = library != nullptr ? dlsym(library, kHooksSymbol) : nullptr;
  if (entry == nullptr) {
    std::fprintf(stderr, "TALUS_CACHE: %s\n", dlerror());
    _exit(kFailedStart);
  }
  const FactoryHooks* hooks =
      reinterpret_cast<decltype(talus_preload_hooks)*>(entry)();
  loaded_hooks.store(hooks);
  return hooks;
}

// The loaded file whose name starts with "librocksdb", or null.
const char* FindRocksDbFile() {
  const char* found = nullptr;
  dl_iterate_phdr(
      [](dl_phdr_info* file, size_t /*size*/, void* result) {
        if (std::strstr(file->dlpi_name, "/librocksdb") == nullptr) return 0;
        *static_cast<const char**>(result) = file->dlpi_name;
        return 1;
      },
      static_cast<void*>(&found));
  return found;
}

struct Route {
  void* original;
  const FactoryHooks* hooks;
};

// Finds what the call would have reached without this library. A RocksDB that
// came by dlopen may be visible only to its caller, and there may be several.
Route RouteOf(const char* symbol, const void* caller) {
  void* original = dlsym(RTLD_NEXT, symbol);
  if (original == nullptr)
    original = SymbolIn(FileOf(caller).dli_fname, symbol);
  if (original == nullptr) {
    // After a tail call, or from generated code.
    const char* file = FindRocksDbFile();
    if (file != nullptr) original = SymbolIn(file, symbol);
  }
  if (original == nullptr) {
    std::fprintf(stderr, "libtalus_preload.so: no RocksDB has %s\n", symbol);
    _exit(kFailedStart);
  }
  if (loaded_hooks.load() == nullptr && !IsWanted()) return {original, nullptr};
  RequireOurRocksDb(original, symbol);
  return {original, LoadHooks()};
}

// Fails before main if the program starts with RocksDB.
__attribute__((constructor)) void CheckAtStart() {
  if (!IsWanted()) return;
  const void* rocksdb = dlsym(RTLD_DEFAULT, kAnyRocksDb);
  const void* talus = dlsym(RTLD_DEFAULT, kHooksSymbol);
  dlerror();
  // With both in one file, the program has been linked with Talus.
  if (rocksdb == nullptr ||
      FileOf(rocksdb).dli_fbase == FileOf(talus).dli_fbase) {
    return;
  }
  RequireOurRocksDb(rocksdb, kAnyRocksDb);
  LoadHooks()->warn_if_bypassed();
}

// A release without these factories, loaded later, never calls this library.
__attribute__((destructor)) void CheckAtExit() {
  if (loaded_hooks.load() != nullptr || !IsWanted()) return;
  const char* file = FindRocksDbFile();
  if (file != nullptr &&
      SymbolIn(TALUS_ROCKSDB_SONAME, kAnyRocksDb) == nullptr) {
    SayOtherRocksDb(file);
  }
}

}  // namespace

// NOLINTBEGIN(bugprone-macro-parentheses): types and lists take none.
#define TALUS_INTERPOSE(name, Result, parameters, arguments, symbol)      \
  TALUS_EXPORT name##Factory Interpose##name __asm__(symbol);             \
  std::shared_ptr<ROCKSDB_NAMESPACE::Result> Interpose##name parameters { \
    const Route route = RouteOf(symbol, __builtin_return_address(0));     \
    auto* original = reinterpret_cast<name##Factory*>(route.original);    \
    return route.hooks != nullptr                                         \
               ? route.hooks->name(original, TALUS_SPREAD arguments)      \
               : original arguments;                                      \
  }
// NOLINTEND(bugprone-macro-parentheses)
TALUS_FACTORIES(TALUS_INTERPOSE)

}  // namespace talus
