"""Runs db_bench: fills a database, then gives every run a copy of it."""

import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from . import output
from .caches import Cache
from .errors import CompareError
from .results import CacheResult, Run, WorkloadResult
from .workloads import Flags, Workload


def progress(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def link_or_copy(source: str, target: str) -> None:
    """RocksDB never changes a table or blob file, so copies of a database can share them."""
    if source.endswith((".sst", ".blob")):
        os.link(source, target)
    else:
        shutil.copy(source, target)


@dataclass(frozen=True)
class Runner:
    db_bench: str
    # Preloaded for plugins only, so that the built-in caches run exactly as shipped.
    libraries: list[Path]
    # Where databases are made and removed.
    scratch: Path
    # Where each run's output and LOG are kept.
    logs: Path

    def compare(self, workload: Workload, caches: list[Cache], repeats: int) -> WorkloadResult:
        results = [CacheResult(c.name, c.description, c.is_plugin) for c in caches]
        with tempfile.TemporaryDirectory(prefix="databases-", dir=self.scratch) as folder:
            original = Path(folder) / "original"
            self.fill(workload, original)
            for repeat in range(repeats):
                # Each round starts one cache later, so that drift favours none.
                for turn in range(len(caches)):
                    index = (repeat + turn) % len(caches)
                    progress(f"{workload.name}: {caches[index].name}, {repeat + 1} of {repeats}")
                    label = f"{workload.name}-cache{index + 1}-run{repeat + 1}"
                    with tempfile.TemporaryDirectory(dir=folder) as copy:
                        database = Path(copy) / "db"
                        shutil.copytree(original, database, copy_function=link_or_copy)
                        run = self.measure(workload, caches[index], database, label)
                    results[index].runs.append(run)
        return WorkloadResult(workload.name, workload.title, workload.flags, results)

    def fill(self, workload: Workload, database: Path) -> None:
        progress(f"{workload.name}: filling {workload.count('num'):,} keys")
        flags = workload.flags | {
            "db": str(database),
            # Sequential files only move between levels. Flushing waits for the last.
            "benchmarks": "fillseq,flush",
            "threads": "1",
            "duration": "0",
            "writes": "-1",
            "use_existing_db": "false",
            "readonly": "false",
        }
        self.execute(flags, [], f"{workload.name}-fill")

    def measure(self, workload: Workload, cache: Cache, database: Path, label: str) -> Run:
        flags = workload.flags | cache.flags_for(workload.count("cache_size"), database.parent)
        flags |= {"db": str(database), "use_existing_db": "true"}
        run: Run = {}
        if workload.reads_after_restart:
            text, _ = self.execute_on(cache, flags | {"perf_level": "2"}, f"{label}-before")
            run["hit_ratio_before_restart"] = output.last_phase_hit_ratio(text)
            flags |= {
                "benchmarks": output.measured_phases(text)[-1].name,
                "reads": str(workload.reads_after_restart),
                "threads": "1",
                # db_bench seeds its nth thread with seed + n: stay clear of those.
                "seed": str(workload.count("seed") + 1_000_000),
            }
        text, peak_rss = self.execute_on(cache, flags, label)
        hits, misses = output.hits_and_misses(text)
        return run | {
            "ops_per_second": output.ops_per_second(text),
            "hit_ratio": 100 * hits / (hits + misses),
            "misses": misses,
            "p99_micros": output.p99_micros(text),
            "peak_rss_bytes": peak_rss,
            "secondary_hits": output.ticker(text, "secondary.cache.hits"),
        }

    def execute_on(self, cache: Cache, flags: Flags, label: str) -> tuple[str, int]:
        log = Path(flags["db"]) / "LOG"
        # An earlier process's LOG proves nothing about this one.
        log.unlink(missing_ok=True)
        result = self.execute(flags, self.libraries if cache.is_plugin else [], label)
        if not log.exists():
            raise CompareError("RocksDB wrote no LOG to confirm the cache, as with --readonly")
        log = Path(shutil.copy(log, self.logs / f"{label}.LOG"))
        try:
            cache.check_log(log.read_text(errors="replace"))
        except CompareError as error:
            raise CompareError(f"{error} ({log})") from error
        return result

    def execute(self, flags: Flags, libraries: list[Path], label: str) -> tuple[str, int]:
        """Returns db_bench's output and its peak resident bytes."""
        command = [self.db_bench, *(f"--{flag}={value}" for flag, value in flags.items())]
        environment = dict(os.environ)
        if libraries:
            # By name and search path, because LD_PRELOAD cannot hold a path with a space.
            for variable, values in (
                ("LD_PRELOAD", [library.name for library in libraries]),
                ("LD_LIBRARY_PATH", [str(library.parent) for library in libraries]),
            ):
                environment[variable] = ":".join(filter(None, [os.getenv(variable), *values]))
        path = self.logs / f"{label}.txt"
        with path.open("w") as file:
            print(*command, file=file, flush=True)
            with subprocess.Popen(command, stdout=file, stderr=file, env=environment) as process:
                _, status, usage = os.wait4(process.pid, 0)
                process.returncode = os.waitstatus_to_exitcode(status)
        text = path.read_text(errors="replace")
        if process.returncode != 0:
            code = process.returncode
            how = f"was killed by signal {-code}" if code < 0 else "failed"
            ending = "\n".join(text.splitlines()[1:][-8:])
            raise CompareError(f"db_bench {how}; {path} ends:\n{ending}")
        return text, usage.ru_maxrss * 1024
