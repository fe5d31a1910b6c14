/* The C API as a program written against Talus 0.1.0 uses it. */

#include <string.h>

#include "talus/c.h"

#define CHECK(condition) \
  if (!(condition)) return error != NULL ? error : #condition

/* The URI names its cache "c", and has a snapshot. */
const char* RunCHost(const char* database, const char* uri) {
  char* error = NULL;
  talus_register(&error);
  rocksdb_cache_t* cache = talus_cache_create(uri, &error);
  CHECK(cache != NULL && error == NULL);
  rocksdb_options_t* options = rocksdb_options_create();
  rocksdb_options_set_create_if_missing(options, 1);
  talus_options_set_cache(options, cache, &error);
  rocksdb_t* db = rocksdb_open(options, database, &error);
  CHECK(error == NULL);

  rocksdb_writeoptions_t* write = rocksdb_writeoptions_create();
  rocksdb_put(db, write, "key", 3, "value", 5, &error);
  rocksdb_writeoptions_destroy(write);
  rocksdb_compact_range(db, NULL, 0, NULL, 0);
  rocksdb_readoptions_t* read = rocksdb_readoptions_create();
  size_t size = 0;
  char* value = rocksdb_get(db, read, "key", 3, &size, &error);
  rocksdb_readoptions_destroy(read);
  CHECK(size == 5 && memcmp(value, "value", 5) == 0);
  rocksdb_free(value);

  rocksdb_cache_t* found[] = {talus_cache_find("c"),
                              talus_options_get_cache(options)};
  for (int i = 0; i < 2; ++i) {
    CHECK(found[i] != NULL && rocksdb_cache_get_usage(found[i]) > 0);
    rocksdb_cache_destroy(found[i]);
  }
  const int formats[] = {talus_stats_text, talus_stats_json,
                         talus_stats_prometheus};
  const char* marks[] = {"capacity", "\"capacity", "# TYPE talus_"};
  for (int i = 0; i < 3; ++i) {
    char* stats = talus_cache_get_stats(cache, formats[i], &error);
    CHECK(stats != NULL && strstr(stats, marks[i]) != NULL);
    rocksdb_free(stats);
  }
  talus_cache_save_snapshot(cache, &error);
  rocksdb_close(db);
  rocksdb_options_destroy(options);
  rocksdb_cache_destroy(cache);
  CHECK(error == NULL);

  CHECK(talus_cache_create("talus://lots", &error) == NULL && error != NULL);
  rocksdb_free(error);
  return NULL;
}
