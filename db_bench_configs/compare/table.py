"""A workload's results as rows of text, for the terminal and the report."""

from statistics import geometric_mean

from .ratios import Ratio
from .results import CacheResult, Results, WorkloadResult
from .text import MIB

LEGEND = (
    "Figures are medians. A ratio is the geometric mean over the rounds, with its 95% confidence"
    " interval;\nit reads 'no difference' where that includes 1."
)
HEADINGS = [
    *("cache", "ops/s", "ratio", "hit ratio", "misses", "ratio"),
    *("p99 us", "ratio", "RSS MiB", "ratio"),
]
SUMMARY_TITLE = "Against the best built-in cache of each workload"
SUMMARY_HEADINGS = ["workload", "cache", "misses", "against", "ops/s", "against"]


def times(ratio: float | None) -> str:
    return "-" if ratio is None else f"{ratio:.3f}x"


def briefly(ratio: Ratio | None) -> str:
    if ratio is None or ratio.high is None:
        return times(ratio.mean if ratio else None)
    verdict = "no difference" if ratio.may_be_one else times(ratio.mean)
    return f"{verdict} ±{100 * (ratio.high / ratio.mean - 1):.1f}%"


def in_full(ratio: Ratio | None) -> str:
    if ratio is None or ratio.high is None:
        return briefly(ratio)
    verdict = "no difference" if ratio.may_be_one else times(ratio.mean)
    return f"{verdict} ({ratio.low:.3f}-{ratio.high:.3f})"


def caption(workload: WorkloadResult) -> str:
    flags = workload.flags
    return (
        f"{int(flags['num']):,} keys, {int(flags['cache_size']) / MIB:.4g} MiB of cache,"
        f" threads: {flags['threads']}, rounds: {len(workload.caches[0].runs)}"
    )


def row(cache: CacheResult, baseline: CacheResult) -> list[str]:
    def ratio(metric: str) -> str:
        return "" if cache is baseline else briefly(cache.paired(metric, baseline))

    return [
        cache.name,
        f"{cache.median('ops_per_second'):,.0f}",
        ratio("ops_per_second"),
        f"{cache.median('hit_ratio'):.2f}%",
        f"{cache.median('misses'):,.0f}",
        ratio("misses"),
        f"{cache.median('p99_micros'):.1f}",
        ratio("p99_micros"),
        f"{cache.median('peak_rss_bytes') / MIB:.1f}",
        ratio("peak_rss_bytes"),
    ]


def rows(workload: WorkloadResult) -> list[list[str]]:
    return [row(cache, workload.caches[0]) for cache in workload.caches]


def notes(workload: WorkloadResult) -> list[str]:
    """The comparisons that the ratios to the first cache leave out."""
    lines = [
        f"{plugin.name} against {peer.name}:"
        f" ops/s {briefly(plugin.paired('ops_per_second', peer))},"
        f" misses {briefly(plugin.paired('misses', peer))}"
        for plugin in workload.caches
        for peer in workload.caches[1:]
        if plugin.is_plugin and not peer.is_plugin
    ]
    for cache in workload.caches:
        if "hit_ratio_before_restart" in cache.runs[0]:
            before = cache.median("hit_ratio_before_restart")
            kept = cache.median("hit_ratio") / before if before else None
            lines.append(f"{cache.name}: {times(kept)} its hit ratio of {before:.2f}% before")
    return lines


def summary_rows(results: Results) -> list[list[str]]:
    """Each plugin beside the built-in caches with the fewest misses and the highest speed."""
    lines = []
    ratios: dict[str, list[tuple[float, float]]] = {}
    for workload in results.workloads:
        frugal = workload.best_built_in("misses")
        fast = workload.best_built_in("ops_per_second")
        for cache in workload.caches:
            if not (cache.is_plugin and frugal and fast):
                continue
            misses, speed = cache.paired("misses", frugal), cache.paired("ops_per_second", fast)
            lines.append(
                [workload.name, cache.name, in_full(misses), frugal.name, in_full(speed), fast.name]
            )
            if misses and misses.mean and speed:
                ratios.setdefault(cache.name, []).append((misses.mean, speed.mean))
    for name, pairs in ratios.items():
        if len(pairs) > 1:
            means = [times(geometric_mean(column)) for column in zip(*pairs)]
            lines.append([f"geometric mean of {len(pairs)}", name, means[0], "", means[1], ""])
    return lines


def aligned(cells: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*cells)]
    return [
        "  ".join([name.ljust(widths[0]), *map(str.rjust, figures, widths[1:])]).rstrip()
        for name, *figures in cells
    ]


def as_text(workload: WorkloadResult) -> str:
    heading = f"{workload.title} ({workload.name}: {caption(workload)})"
    return "\n  ".join([heading, *aligned([HEADINGS, *rows(workload)]), *notes(workload)])


def summary_as_text(results: Results) -> str:
    """Empty unless a workload has both a plugin and a built-in cache."""
    lines = summary_rows(results)
    return "\n  ".join([SUMMARY_TITLE, *aligned([SUMMARY_HEADINGS, *lines])]) if lines else ""
