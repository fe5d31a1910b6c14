"""A workload's results as rows of text, for the terminal and the report."""

from statistics import geometric_mean

from .results import CacheResult, Results, WorkloadResult
from .text import MIB

LEGEND = "Medians. Ratios are to the first cache; spread is half the range of the runs."
HEADINGS = [
    *("cache", "ops/s", "spread", "ratio", "hit ratio", "misses", "spread", "ratio"),
    *("p99 us", "ratio", "RSS MiB", "ratio"),
]
SUMMARY_TITLE = "Against the best built-in cache of each workload"
SUMMARY_HEADINGS = ["workload", "cache", "misses", "against", "ops/s", "against"]


def times(ratio: float | None) -> str:
    return "-" if ratio is None else f"{ratio:.3f}x"


def caption(workload: WorkloadResult) -> str:
    flags = workload.flags
    return (
        f"{int(flags['num']):,} keys, {int(flags['cache_size']) / MIB:.4g} MiB of cache,"
        f" threads: {flags['threads']}, runs: {len(workload.caches[0].runs)}"
    )


def row(cache: CacheResult, baseline: CacheResult) -> list[str]:
    def ratio(metric: str) -> str:
        return "" if cache is baseline else times(cache.ratio(metric, baseline))

    def spread(metric: str) -> str:
        return f"±{cache.spread(metric):.1f}%" if len(cache.runs) > 1 else ""

    def figure(metric: str) -> list[str]:
        return [f"{cache.median(metric):,.0f}", spread(metric), ratio(metric)]

    return [
        cache.name,
        *figure("ops_per_second"),
        f"{cache.median('hit_ratio'):.2f}%",
        *figure("misses"),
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
        f"{plugin.name} against {peer.name}: {times(plugin.ratio('ops_per_second', peer))} ops/s,"
        f" {times(plugin.ratio('misses', peer))} misses"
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
            misses, speed = cache.ratio("misses", frugal), cache.ratio("ops_per_second", fast)
            lines.append(
                [workload.name, cache.name, times(misses), frugal.name, times(speed), fast.name]
            )
            if misses and speed:
                ratios.setdefault(cache.name, []).append((misses, speed))
    for name, pairs in ratios.items():
        if len(pairs) > 1:
            misses, speed = map(geometric_mean, zip(*pairs))
            lines.append(
                [f"geometric mean of {len(pairs)}", name, times(misses), "", times(speed), ""]
            )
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
