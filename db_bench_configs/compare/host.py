"""The program that the caches run in: db_bench, its malloc and its machine."""

import ctypes.util
import os
import platform
import re
import subprocess
from dataclasses import dataclass
from pathlib import Path

from .errors import CompareError

MALLOCS = ["own", "jemalloc", "jemalloc-thp"]


@dataclass(frozen=True)
class Malloc:
    description: str
    # To preload: a path, or a name that the loader finds.
    library: Path | None = None
    # MALLOC_CONF for the built-in caches, whose blocks lie in malloc's memory.
    peer_settings: str = ""


def find_malloc(name: str) -> Malloc:
    """One of MALLOCS, or a library's path."""
    if name == "own":
        return Malloc("db_bench's own malloc")
    if name not in MALLOCS:
        if not Path(name).is_file():
            raise CompareError(f"no malloc '{name}'; give a library or one of {', '.join(MALLOCS)}")
        return Malloc(Path(name).name, Path(name).absolute())
    if not (library := ctypes.util.find_library("jemalloc")):
        raise CompareError("no libjemalloc.so; Debian has it in libjemalloc2")
    if name == "jemalloc":
        return Malloc("jemalloc", Path(library))
    return Malloc("jemalloc, with thp:always for the built-in caches", Path(library), "thp:always")


@dataclass(frozen=True)
class Host:
    db_bench: str
    malloc: Malloc
    # Preloaded for plugins only, so that the built-in caches run exactly as shipped.
    plugins: list[Path]

    def environment(self, is_plugin: bool) -> dict[str, str]:
        libraries = [self.malloc.library] if self.malloc.library else []
        libraries += self.plugins if is_plugin else []
        environment = dict(os.environ)
        # By name and search path, because LD_PRELOAD cannot hold a path with a space.
        for variable, separator, values in (
            ("LD_PRELOAD", ":", [library.name for library in libraries]),
            ("LD_LIBRARY_PATH", ":", [str(p.parent) for p in libraries if p.is_absolute()]),
            ("MALLOC_CONF", ",", [] if is_plugin else [self.malloc.peer_settings]),
        ):
            if value := separator.join(filter(None, [os.getenv(variable), *values])):
                environment[variable] = value
        return environment

    def describe(self) -> str:
        run = subprocess.run([self.db_bench, "--version"], capture_output=True, check=False)
        words = run.stdout.split()
        version = words[-1].decode() if words else "of unknown version"
        asserts = b"Assertions are enabled" in Path(self.db_bench).read_bytes()
        build = "built with assertions" if asserts else "a release build"
        return f"RocksDB {version}, {build}, on {self.malloc.description}"


def describe_machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return f"{len(os.sched_getaffinity(0))} CPUs, {model[1] if model else platform.machine()}"


def free_memory() -> int:
    """What the system has available, within the limits of this process's control groups."""
    match = re.search(r"MemAvailable: *(\d+)", Path("/proc/meminfo").read_text())
    limits = [int(match[1]) * 1024 if match else 0]
    for line in Path("/proc/self/cgroup").read_text().splitlines():
        group = Path(line.split(":", 2)[2].lstrip("/"))
        for folder in (group, *group.parents):
            for file in (folder / "memory.max", "memory" / folder / "memory.limit_in_bytes"):
                path = "/sys/fs/cgroup" / file
                if path.is_file() and (text := path.read_text().strip()).isdecimal():
                    limits.append(int(text))
    return min(limits)
