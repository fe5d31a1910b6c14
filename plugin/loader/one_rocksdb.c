// Part of libtalus.so alone. In a program that has another shared RocksDB, the
// loader would add the one that Talus was linked with. The static constructors
// of the second then crash on the globals of the first, before any constructor
// of Talus could say why. The resolver of an indirect function runs earlier,
// during relocation, so it stops the program as the loader does for a missing
// library.
//
// Nothing is initialised by then. This calls only syscall, which sanitizers
// leave alone.

#define _GNU_SOURCE
#include <link.h>
#include <stddef.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "rocksdb/c.h"

#ifdef __GLIBC__

static int IsRocksDb(const struct link_map* library) {
  const char* name = library->l_name;
  for (const char* c = name; *c != '\0'; ++c) {
    if (*c == '/') name = c + 1;
  }
  const char* wanted = "librocksdb.so";
  while (*wanted != '\0' && *wanted == *name++) ++wanted;
  return *wanted == '\0';
}

static void Say(const char* text) {
  size_t length = 0;
  while (text[length] != '\0') ++length;
  syscall(SYS_write, STDERR_FILENO, text, length);
}

static const struct link_map* LibraryAt(ElfW(Addr) address) {
  const struct link_map* nearest = _r_debug.r_map;
  for (const struct link_map* map = nearest; map != NULL; map = map->l_next) {
    if (map->l_addr <= address &&
        (map->l_addr > nearest->l_addr || nearest->l_addr > address)) {
      nearest = map;
    }
  }
  return nearest;
}

static void Nothing(void) {}

static void (*StopOnSecondRocksDb(void))(void) {
  const struct link_map* used = LibraryAt((ElfW(Addr))rocksdb_cache_create_lru);
  if (used == NULL || !IsRocksDb(used)) return Nothing;
  for (const struct link_map* map = used->l_next; map; map = map->l_next) {
    if (!IsRocksDb(map)) continue;
    Say("Talus was built against ");
    Say(map->l_name);
    Say(", but this process runs ");
    Say(used->l_name);
    Say(", and cannot have both; rebuild Talus against the latter\n");
    syscall(SYS_exit_group, 127);
  }
  return Nothing;
}

static void Checked(void) __attribute__((ifunc("StopOnSecondRocksDb")));
__attribute__((used)) static void (*const kRunsTheCheck)(void) = Checked;

#endif  // __GLIBC__
