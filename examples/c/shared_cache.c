/* Two databases on one cache.
 *
 *   cc shared_cache.c $(pkg-config --cflags --libs talus) -o shared_cache
 *   ./shared_cache /tmp/example-a /tmp/example-b */

#include <stdio.h>
#include <stdlib.h>

#include "rocksdb/c.h"
#include "talus/c.h"

static void check(const char* error) {
  if (error == NULL) return;
  fprintf(stderr, "%s\n", error);
  exit(1);
}

static void write_and_read(const rocksdb_options_t* options, const char* path) {
  char* error = NULL;
  rocksdb_t* db = rocksdb_open(options, path, &error);
  check(error);
  rocksdb_writeoptions_t* write = rocksdb_writeoptions_create();
  rocksdb_readoptions_t* read = rocksdb_readoptions_create();
  rocksdb_put(db, write, "key", 3, "value", 5, &error);
  rocksdb_compact_range(db, NULL, 0, NULL, 0);
  for (int i = 0; i < 10; ++i) {
    size_t size = 0;
    rocksdb_free(rocksdb_get(db, read, "key", 3, &size, &error));
  }
  check(error);
  rocksdb_readoptions_destroy(read);
  rocksdb_writeoptions_destroy(write);
  rocksdb_close(db);
}

int main(int argc, char** argv) {
  if (argc < 2) check("give a directory for each database");
  char* error = NULL;
  rocksdb_cache_t* cache = talus_cache_create("talus://64M", &error);
  check(error);

  rocksdb_options_t* options = rocksdb_options_create();
  rocksdb_options_set_create_if_missing(options, 1);
  talus_options_set_cache(options, cache, &error);
  check(error);
  for (int i = 1; i < argc; ++i) write_and_read(options, argv[i]);

  char* stats = talus_cache_get_stats(cache, talus_stats_prometheus, &error);
  check(error);
  fputs(stats, stdout);

  rocksdb_free(stats);
  rocksdb_options_destroy(options);
  rocksdb_cache_destroy(cache);
  return 0;
}
