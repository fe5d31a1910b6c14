"""What was measured, the arithmetic on it, and its JSON form."""

import json
import math
from dataclasses import asdict, dataclass, field
from statistics import median
from typing import Any

from .errors import CompareError
from .ratios import Ratio, paired_ratio

FORMAT = 1

# One db_bench process's figures, by metric.
Run = dict[str, float]


@dataclass
class CacheResult:
    name: str
    description: str
    is_plugin: bool
    runs: list[Run] = field(default_factory=list)

    def values(self, metric: str) -> list[float]:
        return [run[metric] for run in self.runs]

    def median(self, metric: str) -> float:
        return median(self.values(metric))

    def spread(self, metric: str) -> float:
        """Half the range of the runs, in percent of their median."""
        values, middle = self.values(metric), self.median(metric)
        return 50 * (max(values) - min(values)) / middle if middle else 0

    def ratio(self, metric: str, peer: "CacheResult") -> float | None:
        """Of the medians; None if the peer's is zero."""
        theirs = peer.median(metric)
        return self.median(metric) / theirs if theirs else None

    def paired(self, metric: str, peer: "CacheResult") -> Ratio | None:
        """Of each run to the peer's in the same round."""
        return paired_ratio(self.values(metric), peer.values(metric))


@dataclass
class WorkloadResult:
    name: str
    title: str
    flags: dict[str, str]
    # The first is the baseline of the ratios.
    caches: list[CacheResult]

    def best_built_in(self, metric: str) -> CacheResult | None:
        """The built-in cache with the most operations a second, or else the least of `metric`."""
        sign = -1 if metric == "ops_per_second" else 1

        def rank(cache: CacheResult) -> float:
            return sign * sum(map(math.log1p, cache.values(metric)))

        peers = [cache for cache in self.caches if not cache.is_plugin]
        return min(peers, key=rank) if peers else None


@dataclass
class Results:
    machine: str
    rocksdb: str
    workloads: list[WorkloadResult] = field(default_factory=list)


def to_json(results: Results) -> str:
    def describe(cache: CacheResult, baseline: CacheResult) -> dict[str, Any]:
        metrics = cache.runs[0]
        return asdict(cache) | {
            "median": {metric: cache.median(metric) for metric in metrics},
            "spread_percent": {metric: cache.spread(metric) for metric in metrics},
            "ratio": {metric: cache.ratio(metric, baseline) for metric in metrics},
            "paired_ratio": {
                metric: ratio and asdict(ratio)
                for metric in metrics
                for ratio in [cache.paired(metric, baseline)]
            },
        }

    workloads = [
        asdict(workload) | {"caches": [describe(c, workload.caches[0]) for c in workload.caches]}
        for workload in results.workloads
    ]
    return json.dumps({"format": FORMAT} | asdict(results) | {"workloads": workloads}, indent=1)


def from_json(text: str) -> Results:
    try:
        data = json.loads(text)
        if data["format"] != FORMAT:
            raise CompareError(f"results have format {data['format']}; this reads {FORMAT}")
        results = Results(data["machine"], data["rocksdb"])
        for workload in data["workloads"]:
            caches = [
                CacheResult(c["name"], c["description"], c["is_plugin"], c["runs"])
                for c in workload["caches"]
            ]
            results.workloads.append(
                WorkloadResult(workload["name"], workload["title"], workload["flags"], caches)
            )
        return results
    except KeyError as error:
        raise CompareError(f"not results of ./run compare: {error} is missing") from error
    except (ValueError, TypeError) as error:
        raise CompareError(f"not results of ./run compare: {error}") from error
