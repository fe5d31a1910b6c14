"""Runs db_bench: fills a database, then gives every run a copy of it."""

import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from . import output
from .caches import Cache
from .errors import CompareError
from .host import Host, free_memory
from .results import CacheResult, Run, WorkloadResult
from .turns import Job, Outcome, run_by_turns
from .workloads import Flags, Workload

# Unless the user gives a number of rounds.
SECONDS_PER_WORKLOAD = 45
MIN_ROUNDS, MAX_ROUNDS = 3, 15


def rounds_until(deadline: float) -> Iterator[int]:
    """Counts rounds for as long as one more is likely to end in time."""
    start = time.monotonic()
    for done in range(MAX_ROUNDS):
        now = time.monotonic()
        if done >= MIN_ROUNDS and now + (now - start) / done > deadline:
            return
        yield done


def progress(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def link_or_copy(source: str, target: str) -> None:
    """RocksDB never changes a table or blob file, so copies of a database can share them."""
    if source.endswith((".sst", ".blob")):
        os.link(source, target)
    else:
        shutil.copy(source, target)


def check_exit(job: Job, outcome: Outcome) -> None:
    # The loader goes on without a library that it cannot preload.
    refusal = next((line for _, line in outcome.lines if "cannot be preloaded" in line), None)
    if refusal:
        raise CompareError(refusal)
    if outcome.status != 0:
        how = f"was killed by signal {-outcome.status}" if outcome.status < 0 else "failed"
        ending = "\n".join(outcome.text.splitlines()[-8:])
        raise CompareError(f"db_bench {how}; {job.log} ends:\n{ending}")


def figures(outcome: Outcome) -> Run:
    text = outcome.text
    hits, misses = output.hits_and_misses(text)
    return {
        "ops_per_second": output.ops_per_second(outcome.lines),
        "hit_ratio": 100 * hits / (hits + misses),
        "misses": misses,
        "p99_micros": output.p99_micros(text),
        "peak_rss_bytes": outcome.peak_rss_bytes,
        "secondary_hits": output.ticker(text, "secondary.cache.hits"),
    }


@dataclass(frozen=True)
class Entrant:
    """One cache in one round."""

    cache: Cache
    flags: Flags
    label: str


@dataclass(frozen=True)
class Runner:
    host: Host
    # Where databases are made and removed.
    scratch: Path
    # Where each run's output and LOG are kept.
    logs: Path
    # How long each cache runs before the next has its turn. None: to its end.
    turn_seconds: float | None

    def compare(
        self, workload: Workload, caches: list[Cache], repeats: int | None
    ) -> WorkloadResult:
        deadline = time.monotonic() + SECONDS_PER_WORKLOAD
        results = [CacheResult(c.name, c.description, c.is_plugin) for c in caches]
        with tempfile.TemporaryDirectory(prefix="databases-", dir=self.scratch) as folder:
            original = Path(folder) / "original"
            self.fill(workload, original)
            turn = self.turn_for(workload, len(caches), original)
            for repeat in range(repeats) if repeats else rounds_until(deadline):
                progress(f"{workload.name}: round {repeat + 1}")
                # Each round starts one cache later, so that the order favours none.
                order = [(repeat + i) % len(caches) for i in range(len(caches))]
                with tempfile.TemporaryDirectory(dir=folder) as copies:
                    entrants = []
                    for index in order:
                        database = Path(copies, str(index), "db")
                        shutil.copytree(original, database, copy_function=link_or_copy)
                        cache = caches[index]
                        flags = workload.flags | {"db": str(database), "use_existing_db": "true"}
                        flags |= cache.flags_for(workload.count("cache_size"), database.parent)
                        label = f"{workload.name}-cache{index + 1}-run{repeat + 1}"
                        entrants.append(Entrant(cache, flags, label))
                    for index, run in zip(order, self.measure(workload, entrants, turn)):
                        results[index].runs.append(run)
        return WorkloadResult(workload.name, workload.title, workload.flags, results)

    def turn_for(self, workload: Workload, caches: int, database: Path) -> float | None:
        if self.turn_seconds is None:
            return None
        # A device's throttle would let one cache spend what the one before it has saved.
        if workload.flags.get("use_direct_reads", "false").lower() not in ("false", "0"):
            return None
        files = sum(file.stat().st_size for file in database.iterdir())
        if caches * (workload.count("cache_size") * 1.1 + (256 << 20)) + files > free_memory():
            progress(f"{workload.name}: the caches do not fit in memory together, so take no turns")
            return None
        return self.turn_seconds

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
        job = self.job(flags, False, f"{workload.name}-fill")
        check_exit(job, run_by_turns([job], None)[0])

    def measure(self, workload: Workload, entrants: list[Entrant], turn: float | None) -> list[Run]:
        earlier: list[Run] = [{} for _ in entrants]
        if workload.reads_after_restart:
            before = self.execute(
                [
                    Entrant(e.cache, e.flags | {"perf_level": "2"}, f"{e.label}-before")
                    for e in entrants
                ],
                turn,
            )
            earlier = [
                {"hit_ratio_before_restart": output.last_phase_hit_ratio(outcome.text)}
                for outcome in before
            ]
            after = {
                "benchmarks": output.measured_phases(before[0].text)[-1].name,
                "reads": str(workload.reads_after_restart),
                "threads": "1",
                # db_bench seeds its nth thread with seed + n: stay clear of those.
                "seed": str(workload.count("seed") + 1_000_000),
            }
            entrants = [Entrant(e.cache, e.flags | after, e.label) for e in entrants]
        return [run | figures(end) for run, end in zip(earlier, self.execute(entrants, turn))]

    def execute(self, entrants: list[Entrant], turn: float | None) -> list[Outcome]:
        logs = [Path(entrant.flags["db"]) / "LOG" for entrant in entrants]
        for log in logs:
            # An earlier process's LOG proves nothing about this one.
            log.unlink(missing_ok=True)
        jobs = [self.job(e.flags, e.cache.is_plugin, e.label) for e in entrants]
        outcomes = run_by_turns(jobs, turn)
        for entrant, job, outcome, log in zip(entrants, jobs, outcomes, logs):
            check_exit(job, outcome)
            if not log.exists():
                raise CompareError("RocksDB wrote no LOG to confirm the cache, as with --readonly")
            kept = Path(shutil.copy(log, self.logs / f"{entrant.label}.LOG"))
            try:
                entrant.cache.check_log(kept.read_text(errors="replace"))
            except CompareError as error:
                raise CompareError(f"{error} ({kept})") from error
        return outcomes

    def job(self, flags: Flags, is_plugin: bool, label: str) -> Job:
        command = [self.host.db_bench, *(f"--{flag}={value}" for flag, value in flags.items())]
        return Job(command, self.host.environment(is_plugin), self.logs / f"{label}.txt")
