"""Workloads: db_bench flag files, with the driver's own settings in comments."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from .errors import CompareError
from .text import read_text

FOLDER = Path(__file__).resolve().parent.parent
DEFAULT_WORKLOADS = ["skewed", "mixgraph", "scan", "writes", "cached", "metadata"]
DEFAULT_CACHES = ["lru-midpoint", "hyper-clock", "talus"]
# What the driver computes with.
COUNTS = ("num", "reads", "threads", "cache_size", "seed")

Flags = dict[str, str]


@dataclass(frozen=True)
class Workload:
    name: str
    title: str
    flags: Flags
    caches: list[str]
    # If not 0, the measured run is a second process that makes this many reads.
    reads_after_restart: int

    def count(self, flag: str) -> int:
        return int(self.flags[flag])

    def with_flags(self, flags: Flags) -> "Workload":
        return replace(self, flags=self.flags | flags)

    def scaled(self, keys: int) -> "Workload":
        """The same shape on `keys` keys: the cache and the reads keep their proportion."""
        return self.with_flags(
            {
                flag: str(max(1, self.count(flag) * keys // self.count("num")))
                for flag in ("num", "reads", "cache_size")
            }
        )


def parse_flags(lines: list[str], source: str) -> Flags:
    flags = {}
    for number, line in enumerate((line.strip() for line in lines), 1):
        if not line or line.startswith("#"):
            continue
        match = re.fullmatch(r"--?(\w+)(?:=(.*))?", line)
        if not match:
            raise CompareError(f"{source}:{number}: expected --flag=value, found '{line}'")
        name, value = match[1], "true" if match[2] is None else match[2]
        if name in COUNTS and not (value.isdecimal() and int(value) > 0):
            raise CompareError(f"{source}:{number}: --{name} must be above 0, not '{value}'")
        flags[name] = value
    return flags


def parse_workload(path: Path, text: str, common: Flags) -> Workload:
    lines = [line.strip() for line in text.strip().splitlines()]
    comments = [line.lstrip("# ") for line in lines if line.startswith("#")]
    settings = dict(c.split(":", 1) for c in comments if ":" in c)
    restart = settings.get("reads after restart", "0").strip()
    if not restart.isdecimal():
        raise CompareError(f"{path}: 'reads after restart' must be a number, not '{restart}'")
    return Workload(
        name=path.stem,
        title=comments[0] if comments else path.stem,
        flags=common | parse_flags(text.splitlines(), str(path)),
        caches=settings.get("caches", "").split() or DEFAULT_CACHES,
        reads_after_restart=int(restart),
    )


def workload_names() -> list[str]:
    others = {path.stem for path in FOLDER.glob("*.flags")} - {"common", *DEFAULT_WORKLOADS}
    return DEFAULT_WORKLOADS + sorted(others)


def load_workload(name: str) -> Workload:
    """One of ours by its name, or anyone's by its path."""
    path = FOLDER / f"{name}.flags" if name in workload_names() else Path(name)
    if not path.is_file():
        raise CompareError(
            f"no workload '{name}'; give a flag file or one of {', '.join(workload_names())}"
        )
    common = FOLDER / "common.flags"
    return parse_workload(
        path, read_text(path), parse_flags(read_text(common).splitlines(), str(common))
    )
