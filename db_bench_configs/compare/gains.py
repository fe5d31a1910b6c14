"""The chart of what a plugin gains over the best built-in cache, and where it gains nothing."""

import math

from .charts import (
    FAINT_INK,
    INK,
    RULE,
    WIDTH,
    document,
    dot,
    faint,
    label,
    line,
    shorten,
)
from .errors import CompareError
from .ratios import Ratio
from .results import Results, WorkloadResult

BETTER, WORSE = "#0072b2", "#d55e00"
# The metric, its heading, whether more is better, and the column's left edge.
COLUMNS = [("misses", "Cache misses", False, 300), ("ops_per_second", "Throughput", True, 560)]
AXIS_WIDTH, ROW_HEIGHT = 150, 26
# A smaller change is called none, however sure it is.
NEGLIGIBLE = 0.005


def ratios_of(workload: WorkloadResult) -> list[Ratio | None]:
    """Of the workload's last plugin, for each column. Empty without a plugin and a peer."""
    plugins = [cache for cache in workload.caches if cache.is_plugin]
    return [
        plugins[-1].paired(metric, peer)
        for metric, *_ in COLUMNS
        if plugins and (peer := workload.best_built_in(metric))
    ]


def mark(ratio: Ratio, more_is_better: bool, left: float, y: float) -> list[str]:
    """A dot and its interval. The axis ends at 1.5 times, either way, and better is rightward."""

    def place(value: float) -> float:
        offset = math.log(min(max(value, 1 / 1.5), 1.5), 1.5) * (1 if more_is_better else -1)
        return left + AXIS_WIDTH * (1 + offset) / 2

    change = ratio.mean - 1
    colour = BETTER if (change > 0) == more_is_better else WORSE
    words = f"{abs(change):.0%} {'more' if change > 0 else 'fewer'}"
    if ratio.may_be_one or abs(change) < NEGLIGIBLE:
        colour, words = FAINT_INK, "no difference"
    ends = [(place(end or ratio.mean), y) for end in (ratio.low, ratio.high)]
    return [
        line(ends, colour, 'stroke-width="2"'),
        dot(place(ratio.mean), y, 4, colour),
        label(left + AXIS_WIDTH + 12, y + 4, words, "start", f'fill="{colour}"'),
    ]


def gains_chart(results: Results) -> str:
    rows = [(w.title, ratios) for w in results.workloads if (ratios := ratios_of(w))]
    if not rows:
        raise CompareError("no workload has both a plugin and a built-in cache")
    top = 88
    bottom = top + ROW_HEIGHT * len(rows)
    shapes = []
    for _, heading, _, left in COLUMNS:
        middle = left + AXIS_WIDTH / 2
        shapes += [
            label(middle, top - 10, heading, "middle", 'font-weight="600"'),
            line([(middle, top), (middle, bottom)], INK, 'stroke-dasharray="2 3"'),
            faint(middle - 8, bottom + 16, "← worse", "end"),
            faint(middle + 8, bottom + 16, "better →"),
        ]
    for number, (title, ratios) in enumerate(rows):
        y = top + ROW_HEIGHT * (number + 0.5)
        shapes.append(line([(x, y - ROW_HEIGHT / 2) for x in (16, WIDTH - 16)], RULE))
        shapes.append(label(16, y + 4, shorten(title, 48)))
        for ratio, (_, _, more_is_better, left) in zip(ratios, COLUMNS):
            shapes += mark(ratio, more_is_better, left, y) if ratio else []
    return document(
        "Against RocksDB's best cache for each workload",
        f"db_bench; lines are 95% confidence intervals. {results.rocksdb}.",
        bottom + 30,
        shapes,
    )
