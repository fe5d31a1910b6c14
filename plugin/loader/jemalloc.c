// libtalus_jemalloc.so is a private copy of jemalloc, linked from its archive.
// It exports the functions below and nothing of jemalloc's own: BoringSSL and
// others call sdallocx or nallocx on memory from malloc whenever the process
// has such a symbol.
//
// It is apart from libtalus.so because jemalloc's thread-local state uses the
// initial-exec model, and is too large for a library that dlopen loads.

#include <errno.h>
#include <jemalloc/jemalloc.h>
#include <stddef.h>
#include <sys/types.h>

#include "talus/export.h"

// Talus makes its own arenas and bypasses the thread cache. sbrk belongs to the
// host's malloc.
const char* malloc_conf = "narenas:1,tcache:false,dss:disabled";

// MALLOC_CONF and /etc/malloc.conf are meant for the host's jemalloc, and may
// ask for threads, profiles or an abort. The linker's --wrap sends this copy's
// reads of them here.
char* __wrap_secure_getenv(const char* name) {
  (void)name;
  return NULL;
}

// NOLINTNEXTLINE(readability-non-const-parameter)
ssize_t __wrap_readlink(const char* path, char* target, size_t size) {
  (void)path, (void)target, (void)size;
  errno = ENOENT;
  return -1;
}

TALUS_EXPORT int talus_je_mallctl(const char* name, void* old_value,
                                  size_t* old_size, void* new_value,
                                  size_t new_size) {
  return mallctl(name, old_value, old_size, new_value, new_size);
}

TALUS_EXPORT void* talus_je_mallocx(size_t size, int flags) {
  return mallocx(size, flags);
}

TALUS_EXPORT void talus_je_dallocx(void* block, int flags) {
  dallocx(block, flags);
}

TALUS_EXPORT size_t talus_je_nallocx(size_t size, int flags) {
  return nallocx(size, flags);
}
