"""The command line of ./run plot: charts of saved results and of talus_replay's curves."""

import argparse
import csv
import sys
from pathlib import Path

from . import report
from .charts import Lines, line_chart
from .errors import CompareError, run_command
from .results import from_json
from .text import read_text

COLUMNS = ["trace", "capacity", "cache", "hit_ratio"]


def parse_curves(text: str) -> dict[str, Lines]:
    """The lines of each trace. The output of several replays may be joined."""
    traces: dict[str, Lines] = {}
    header: list[str] = []
    # A spreadsheet may have saved it again.
    delimiter = max(",;\t", key=text.lstrip().partition("\n")[0].count)
    for number, fields in enumerate(csv.reader(text.splitlines(), delimiter=delimiter), 1):
        fields = [field.strip() for field in fields]
        if not any(fields):
            continue
        if set(COLUMNS) <= {field.lower() for field in fields}:
            header = [field.lower() for field in fields]
            continue
        if not header:
            raise CompareError(
                f"line {number}: expected the header {','.join(COLUMNS)} of talus_replay --csv"
            )
        row = dict(zip(header, fields))
        try:
            trace, cache = row["trace"], row["cache"]
            capacity, hit_ratio = int(row["capacity"]), float(row["hit_ratio"])
            valid = capacity > 0 and 0 <= hit_ratio <= 100 and not any(fields[len(header) :])
        except (KeyError, ValueError):
            valid = False
        if not valid:
            raise CompareError(
                f"line {number}: expected a whole capacity and a hit ratio from 0 to 100"
                f" under {','.join(header)}, found '{','.join(fields)}'"
            )
        traces.setdefault(trace, {}).setdefault(cache, []).append((capacity, hit_ratio))
    if not traces:
        raise CompareError("no rows to draw")
    return traces


def draw(text: str, chart: str, html: bool) -> str:
    if text.lstrip().startswith("{"):
        results = from_json(text)
        return report.comparison_page(results) if html else report.comparison_chart(results, chart)
    svg = line_chart(
        "Hit ratio by capacity (higher is better)",
        "talus_replay; capacity on a logarithmic scale.",
        parse_curves(text),
    )
    return report.page("Trace replay", [svg]) if html else svg


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="./run plot",
        description="Draws results.json of ./run compare, or the output of talus_replay --csv.",
    )
    add = parser.add_argument
    add("file", help="the results, or - for standard input")
    add("-o", "--out", type=Path, metavar="FILE", help=".svg or .html (default: print SVG)")
    charts = [report.GAINS, *report.CHARTS]
    add("--chart", choices=charts, default="misses", help="which one of a comparison")
    arguments = parser.parse_args()
    kind = arguments.out.suffix.lower() if arguments.out else ".svg"
    if kind not in (".svg", ".html"):
        raise CompareError(f"cannot write {arguments.out}: the name must end in .svg or .html")
    text = read_text(arguments.file)
    try:
        picture = draw(text, arguments.chart, kind == ".html").encode()
    except (CompareError, csv.Error) as error:
        raise CompareError(f"{arguments.file}: {error}") from error
    if arguments.out:
        arguments.out.write_bytes(picture)
    else:
        sys.stdout.buffer.write(picture)


if __name__ == "__main__":
    run_command("plot", main)
