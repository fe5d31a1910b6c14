"""The charts of a comparison, and the HTML page that holds them."""

from html import escape

from . import table
from .charts import Bar, bar_chart
from .gains import gains_chart
from .results import Results, WorkloadResult

# By the name that ./run plot takes: the metric and the title.
CHARTS = {
    "misses": ("misses", "Block cache misses (lower is better)"),
    "throughput": ("ops_per_second", "Operations per second (higher is better)"),
    "p99": ("p99_micros", "99th percentile of read latency (lower is better)"),
    "memory": ("peak_rss_bytes", "Peak resident memory (lower is better)"),
}
GAINS = "gains"

STYLE = """
body { font: 14px/1.5 system-ui, sans-serif; color: #1f2328; background: #f6f8fa;
       max-width: 820px; margin: 2em auto; padding: 0 1em }
svg, section { display: block; max-width: 100%; margin: 1em 0; background: #fff;
               border: 1px solid #d8dee4; border-radius: 6px; box-sizing: border-box }
section { padding: 0 16px 12px; overflow-x: auto }
h2 { font-size: 16px; margin-bottom: 0 }
p, summary { color: #59636e; margin: .3em 0 }
table { width: 100%; margin: .6em 0; border-collapse: collapse; font-size: 12px;
        font-variant-numeric: tabular-nums }
th, td { text-align: right; padding: 3px 5px; border-bottom: 1px solid #d8dee4 }
th:first-child, td:first-child { text-align: left }
dl { display: grid; grid-template-columns: auto 1fr; gap: 0 1.5em }
dd { margin: 0 }
"""


def page(title: str, parts: list[str]) -> str:
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(title)}</title>\n<style>{STYLE}</style>\n<h1>{escape(title)}</h1>",
            *parts,
            "</html>\n",
        ]
    )


def relative_bars(workload: WorkloadResult, metric: str) -> list[Bar]:
    unit = workload.caches[0].median(metric)
    return [
        Bar(
            cache.name,
            cache.median(metric) / unit,
            min(cache.values(metric)) / unit,
            max(cache.values(metric)) / unit,
        )
        for cache in workload.caches
        if unit
    ]


def comparison_chart(results: Results, name: str) -> str:
    if name == GAINS:
        return gains_chart(results)
    metric, title = CHARTS[name]
    groups = [(workload.title, relative_bars(workload, metric)) for workload in results.workloads]
    return bar_chart(
        title,
        f"db_bench, relative to the first cache of each workload. {results.rocksdb}.",
        [(heading, bars) for heading, bars in groups if bars],
    )


def tag(name: str, text: str) -> str:
    return f"<{name}>{escape(text)}</{name}>"


def html_table(headings: list[str], rows: list[list[str]]) -> str:
    cells = [[tag("th", cell) for cell in headings]]
    cells += [[tag("td", cell) for cell in row] for row in rows]
    return "\n".join(["<table>", *(f"<tr>{''.join(row)}</tr>" for row in cells), "</table>"])


def summary(results: Results) -> str:
    if not (rows := table.summary_rows(results)):
        return ""
    title = tag("h2", table.SUMMARY_TITLE)
    cells = html_table(table.SUMMARY_HEADINGS, rows)
    return f"{gains_chart(results)}<section>{title}{cells}</section>"


def section(workload: WorkloadResult) -> str:
    flags = " ".join(f"--{flag}={value}" for flag, value in workload.flags.items())
    return "\n".join(
        [
            f"<section>{tag('h2', workload.title)}{tag('p', table.caption(workload))}",
            html_table(table.HEADINGS, table.rows(workload)),
            *(tag("p", note) for note in table.notes(workload)),
            f"<details><summary>db_bench flags</summary>{tag('code', flags)}</details></section>",
        ]
    )


def comparison_page(results: Results) -> str:
    caches = {c.name: c.description for workload in results.workloads for c in workload.caches}
    glossary = "".join(tag("dt", name) + tag("dd", text) for name, text in caches.items())
    return page(
        "Block caches in db_bench",
        [
            tag("p", f"{results.rocksdb}; {results.machine}."),
            tag("p", f"{table.LEGEND} Bars are medians, and their whiskers span the runs."),
            f"<dl>{glossary}</dl>",
            summary(results),
            *(comparison_chart(results, name) for name in CHARTS),
            *map(section, results.workloads),
        ],
    )
