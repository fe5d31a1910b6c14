"""Loads RocksDB with dlopen, privately, and prints the capacity that a 1 MiB cache gets."""

import ctypes
import sys
from pathlib import Path


def talus_is_loaded() -> bool:
    return "libtalus.so" in Path("/proc/self/maps").read_text()


before = talus_is_loaded()
rocksdb = ctypes.CDLL(sys.argv[1], mode=ctypes.RTLD_LOCAL)
rocksdb.rocksdb_cache_create_lru.restype = ctypes.c_void_p
rocksdb.rocksdb_cache_get_capacity.restype = ctypes.c_size_t
cache = ctypes.c_void_p(rocksdb.rocksdb_cache_create_lru(ctypes.c_size_t(1 << 20)))
print(f"capacity {rocksdb.rocksdb_cache_get_capacity(cache)}, Talus {before} {talus_is_loaded()}")
