"""Reads the figures in db_bench's output."""

import re
from dataclasses import dataclass
from statistics import median

from .errors import CompareError

PHASE_START = "DB path: "
PHASE = re.compile(
    r"^(\w+) *: +[\d.]+ micros/op \d+ ops/sec [\d.]+ seconds (\d+) operations;", re.MULTILINE
)
# Of Gets where there are any, since a scan's steps and puts hardly touch the cache.
P99 = [
    re.compile(rf"Microseconds per {operation}:\n(?:.*\n){{2}}Percentiles:.* P99: ([\d.]+)")
    for operation in ("read", r"\w+")
]


@dataclass(frozen=True)
class Phase:
    """One entry of --benchmarks."""

    name: str
    operations: int
    text: str


def measured_phases(output: str) -> list[Phase]:
    """The phases named like the last one. The others only prepare for them."""
    fields = PHASE.split(output)[1:]
    phases = [Phase(fields[i], int(fields[i + 1]), fields[i + 2]) for i in range(0, len(fields), 3)]
    if not phases:
        raise CompareError("db_bench printed no result; does --benchmarks name one that reads?")
    return [phase for phase in phases if phase.name == phases[-1].name]


def ops_per_second(lines: list[tuple[float, str]]) -> float:
    """By the times at which the lines came, since db_bench's clock counts the others' turns."""
    phases = measured_phases("\n".join(line for _, line in lines))
    start = seconds = 0.0
    for time, line in lines:
        if line.startswith(PHASE_START):
            start = time
        elif (result := PHASE.match(line)) and result[1] == phases[-1].name:
            seconds += time - start
    if seconds <= 0:
        raise CompareError("the run was too short to time; raise --reads")
    return sum(phase.operations for phase in phases) / seconds


def p99_micros(output: str) -> float:
    for pattern in P99:
        if values := [v for phase in measured_phases(output) for v in pattern.findall(phase.text)]:
            return median(map(float, values))
    raise CompareError("db_bench printed no latencies; leave --histogram on")


def ticker(output: str, name: str) -> int:
    match = re.search(rf"^rocksdb\.{re.escape(name)} COUNT : (\d+)", output, re.MULTILINE)
    if not match:
        raise CompareError(f"db_bench printed no rocksdb.{name}; leave --statistics on")
    return int(match[1])


def hits_and_misses(output: str) -> tuple[int, int]:
    """Lookups that either tier served, and blocks that queries read from files.

    block.cache.miss also counts compaction's reads, which no cache can save and
    whose number depends on how far compaction got. Only a query's miss inserts.
    """
    hits = ticker(output, "block.cache.hit")
    misses = ticker(output, "block.cache.add") + ticker(output, "block.cache.add.failures")
    if hits + misses == 0:
        raise CompareError(
            "RocksDB counted no use of the block cache, as happens with"
            " --stats_level=0 or a workload that does not read"
        )
    return hits, misses


def last_phase_hit_ratio(output: str) -> float:
    """In percent, from --perf_level=2: the only counters that restart with each phase."""
    # The totals, not the same names' "12@level0" that follow them.
    counters = dict(re.findall(r"(\w+) = (\d+)(?![\d@])", measured_phases(output)[-1].text))
    hits = int(counters.get("block_cache_hit_count", 0))
    reads = int(counters.get("block_read_count", 0))
    if hits + reads == 0:
        raise CompareError("db_bench's last phase before the restart read no block")
    return 100 * hits / (hits + reads)
