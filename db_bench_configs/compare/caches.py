"""The caches that can be compared, and how to tell that each was really in use."""

import re
from dataclasses import dataclass
from pathlib import Path

from .errors import CompareError
from .workloads import Flags


@dataclass(frozen=True)
class Cache:
    name: str
    description: str
    # db_bench's flags. Values may hold {size}, {primary}, {secondary} and {dir}.
    flags: Flags
    # Its Name(), or "" for a plugin whose name we cannot know.
    log_name: str
    # Text in the LOG that only this secondary cache writes, if there is one.
    secondary_mark: str = ""
    # The part of the size that {secondary} is.
    secondary_percent: int = 75

    @property
    def is_plugin(self) -> bool:
        return "cache_uri" in self.flags or "secondary_cache_uri" in self.flags

    def flags_for(self, size: int, folder: Path) -> Flags:
        """The flags that give this cache `size` bytes in all, and `folder` for its files."""
        primary = size * (100 - self.secondary_percent) // 100
        values = {"size": size, "primary": primary, "secondary": size - primary, "dir": folder}
        flags = self.flags
        if "use_tiered_cache" in flags:
            # It reserves the lower tier's share of the primary in pieces of 256 KiB, which
            # fill some of the default, small shards whole. Leave each shard 8 MiB or more.
            flags = flags | {"cache_numshardbits": str(min(6, (primary >> 24).bit_length()))}
        for name, value in values.items():
            flags = {flag: text.replace(f"{{{name}}}", str(value)) for flag, text in flags.items()}
        return flags

    def check_log(self, log: str) -> None:
        """RocksDB falls back to a cache of its own without a word, so ask its LOG."""
        match = re.search(r"block_cache_name: (\S+)(.*?)persistent_cache:", log, re.DOTALL)
        if not match:
            raise CompareError(f"{self.name} was not in use: RocksDB's LOG names no block cache")
        found, options = match.groups()
        built_in = found.endswith(("LRUCache", "HyperClockCache"))
        if (found != self.log_name) if self.log_name else built_in:
            raise CompareError(f"{self.name} was not in use: RocksDB's LOG names {found}")
        if self.secondary_mark not in options:
            raise CompareError(f"{self.name} was not in use: no such secondary cache in the LOG")


def from_uri(uri: str, name: str = "", description: str = "") -> Cache:
    if "://" not in uri:
        raise CompareError(f"'{uri}' is not a cache URI, such as talus://{{size}},policy:lru")
    talus = "talus://" in uri.lower()
    return Cache(
        name or uri,
        description or uri,
        {"cache_uri": uri},
        "TalusCache" if talus else "",
        TALUS_SECONDARY if talus and "secondary:" in uri.lower() else "",
    )


TALUS_SECONDARY = "TalusSecondaryCache"
COMPRESSED_SECONDARY = "compression_opts"
LRU = {"cache_type": "lru_cache"}
SMALL_LRU = LRU | {"cache_size": "{primary}"}
COMPRESSED = SMALL_LRU | {
    "use_compressed_secondary_cache": "true",
    "compressed_secondary_cache_size": "{secondary}",
    # RocksDB's own choice: db_bench's 64 shards would handicap a small cache.
    "compressed_secondary_cache_numshardbits": "-1",
}

CACHES = {
    cache.name: cache
    for cache in [
        Cache("lru", "LRUCache as db_bench makes it: plain LRU", LRU, "LRUCache"),
        Cache(
            "lru-midpoint",
            "LRUCache as NewLRUCache makes it: high_pri_pool_ratio=0.5",
            # db_bench's shard bits (-1) and low-priority pool (0) are NewLRUCache's already.
            LRU | {"cache_high_pri_pool_ratio": "0.5"},
            "LRUCache",
        ),
        Cache(
            "hyper-clock",
            "HyperClockCache, sized automatically",
            {"cache_type": "auto_hyper_clock_cache"},
            "AutoHyperClockCache",
        ),
        from_uri("talus://{size}", "talus", "Talus with default options"),
        Cache("lru-primary", "LRUCache with a quarter of the memory", SMALL_LRU, "LRUCache"),
        Cache(
            "lru+compressed",
            "lru-primary, and the rest in CompressedSecondaryCache",
            COMPRESSED,
            "LRUCache",
            COMPRESSED_SECONDARY,
        ),
        Cache(
            "lru+talus",
            "lru-primary, and the rest in Talus's secondary cache",
            SMALL_LRU | {"secondary_cache_uri": "talus://{secondary}"},
            "LRUCache",
            TALUS_SECONDARY,
        ),
        Cache(
            "rocksdb-tiered",
            "NewTieredCache, three quarters compressed",
            COMPRESSED | {"use_tiered_cache": "true"},
            "TieredCache",
            COMPRESSED_SECONDARY,
        ),
        *(
            Cache(
                f"rocksdb-tiered-{percent}",
                f"NewTieredCache, {percent}% compressed",
                COMPRESSED | {"use_tiered_cache": "true"},
                "TieredCache",
                COMPRESSED_SECONDARY,
                percent,
            )
            for percent in (50, 90)
        ),
        *(
            from_uri(
                f"talus://{{size}},compressed:{percent}%",
                f"talus-{percent}",
                f"Talus, {percent}% compressed",
            )
            for percent in (50, 75, 94)
        ),
        from_uri("talus://{size},compressed:auto", "talus-auto", "Talus with compressed:auto"),
        from_uri(
            "talus://{primary},secondary:{secondary}",
            "talus-tiered",
            "Talus, three quarters compressed",
        ),
        from_uri(
            "talus://{size},snapshot:{dir}/cache.snapshot",
            "talus-snapshot",
            "Talus, saved at shutdown and loaded at start",
        ),
    ]
}


def find_cache(name: str) -> Cache:
    if name not in CACHES:
        raise CompareError(f"no cache '{name}'; use --cache-uri or one of {', '.join(CACHES)}")
    return CACHES[name]
