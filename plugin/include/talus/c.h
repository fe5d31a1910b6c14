/* Talus for hosts that use RocksDB's C API: C, Go, Python and others.
 *
 * A Talus cache is an ordinary rocksdb_cache_t. Pass it wherever RocksDB takes
 * one, to as many databases as you like, and release each one that you get from
 * here with rocksdb_cache_destroy.
 *
 * Errors are reported as in RocksDB: *errptr is NULL or an earlier message, and
 * a failure replaces it with a new one. errptr itself may be NULL. Release
 * messages and statistics with rocksdb_free. */

#pragma once

#include "rocksdb/c.h"
#include "talus/export.h"

#ifdef __cplusplus
extern "C" {
#endif

enum { talus_stats_text = 0, talus_stats_json = 1, talus_stats_prometheus = 2 };

/* Makes talus:// known in RocksDB's option strings, as loading the library
 * does. Fails if the RocksDB in this process is not the one built against. */
TALUS_EXPORT void talus_register(char** errptr);

/* From a string such as "talus://8G,name:main". NULL on failure. */
TALUS_EXPORT rocksdb_cache_t* talus_cache_create(const char* uri,
                                                 char** errptr);

/* The live cache with this name, or NULL. */
TALUS_EXPORT rocksdb_cache_t* talus_cache_find(const char* name);

/* Makes `cache` the block cache, and keeps the other table options. */
TALUS_EXPORT void talus_options_set_cache(rocksdb_options_t* options,
                                          rocksdb_cache_t* cache,
                                          char** errptr);

/* The block cache of these options if Talus made it, and otherwise NULL. */
TALUS_EXPORT rocksdb_cache_t* talus_options_get_cache(
    const rocksdb_options_t* options);

/* `format` is one of talus_stats_*. NULL on failure. */
TALUS_EXPORT char* talus_cache_get_stats(const rocksdb_cache_t* cache,
                                         int format, char** errptr);

/* Writes the file of the `snapshot` option now. */
TALUS_EXPORT void talus_cache_save_snapshot(rocksdb_cache_t* cache,
                                            char** errptr);

#ifdef __cplusplus
}
#endif
