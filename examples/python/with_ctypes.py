#!/usr/bin/env python3
"""Opens a database on a Talus cache: with_ctypes.py LIBTALUS DIRECTORY"""

import ctypes
import json
import sys
from ctypes import byref, c_char_p, c_size_t, c_void_p
from typing import Any

STATS_JSON = 1


class Library:
    """libtalus.so, and through it the RocksDB that it links."""

    def __init__(self, path: str) -> None:
        self._library = ctypes.CDLL(path)

    def call(self, name: str, *arguments: Any) -> c_void_p:
        function = self._library[name]
        function.restype = c_void_p
        return c_void_p(function(*arguments))

    def checked(self, name: str, *arguments: Any) -> c_void_p:
        """Calls a function whose last parameter is char** errptr."""
        error = c_void_p()
        result = self.call(name, *arguments, byref(error))
        if error:
            raise RuntimeError(self.take_text(error))
        return result

    def take_text(self, pointer: c_void_p) -> str:
        text = c_char_p(pointer.value).value or b""
        self.call("rocksdb_free", pointer)
        return text.decode()


def main(library_path: str, directory: str) -> None:
    c = Library(library_path)
    cache = c.checked("talus_cache_create", b"talus://64M,name:python")
    options = c.call("rocksdb_options_create")
    c.call("rocksdb_options_set_create_if_missing", options, 1)
    c.checked("talus_options_set_cache", options, cache)

    db = c.checked("rocksdb_open", options, directory.encode())
    write = c.call("rocksdb_writeoptions_create")
    read = c.call("rocksdb_readoptions_create")
    c.checked("rocksdb_put", db, write, b"key", c_size_t(3), b"value", c_size_t(5))
    c.call("rocksdb_compact_range", db, None, c_size_t(0), None, c_size_t(0))
    for _ in range(10):
        value = c.checked("rocksdb_get", db, read, b"key", c_size_t(3), byref(c_size_t()))
        c.call("rocksdb_free", value)

    stats = json.loads(c.take_text(c.checked("talus_cache_get_stats", cache, STATS_JSON)))
    print(f"cache {stats['name']} had {stats['primary']['hits']} hits")

    c.call("rocksdb_readoptions_destroy", read)
    c.call("rocksdb_writeoptions_destroy", write)
    c.call("rocksdb_close", db)
    c.call("rocksdb_options_destroy", options)
    c.call("rocksdb_cache_destroy", cache)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(sys.argv[1], sys.argv[2])
