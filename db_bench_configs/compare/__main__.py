"""The command line of ./run compare."""

import argparse
import shutil
from pathlib import Path

from . import report, table
from .caches import CACHES, Cache, find_cache, from_uri
from .errors import CompareError, run_command
from .host import Host, describe_machine, find_malloc
from .results import Results, to_json
from .runner import Runner, progress
from .text import parse_quantity
from .workloads import (
    DEFAULT_WORKLOADS,
    FOLDER,
    Workload,
    load_workload,
    parse_flags,
    workload_names,
)

BUILD = FOLDER.parent / "build"


def names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def count(text: str) -> int:
    return parse_quantity(text, 1000)


def size(text: str) -> int:
    return parse_quantity(text, 1024)


def milliseconds(text: str) -> float | None:
    """In seconds, or None for 0."""
    if not text.isdecimal():
        raise CompareError(f"'{text}' is not a whole number of milliseconds")
    return int(text) / 1000 or None


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="./run compare",
        description="Runs stock db_bench on RocksDB's caches and Talus. See docs/compare.md.",
        epilog="With --databases as its first flag, ./run compare runs other kinds of database in"
        " place of db_bench; see ./run compare --databases --help.",
    )
    add = parser.add_argument
    add("--list", action="store_true", help="describe the workloads and caches, and stop")
    add("--workloads", type=names, metavar="A,B", help="names, flag files or 'all'")
    add("--caches", type=names, metavar="A,B", help="in place of each workload's own")
    add(
        "--cache-uri",
        action="append",
        default=[],
        metavar="URI",
        help="one more cache, as in 'talus://{size},policy:lru'; may be repeated",
    )
    add("--preload", action="append", default=[], metavar="LIBRARY", help="another cache plugin")
    add("--keys", type=count, metavar="N", help="database size; cache and reads scale with it")
    add("--cache-size", type=size, metavar="SIZE", help="capacity, as in 64M")
    add("--reads", type=count, metavar="N", help="operations per thread and phase")
    add("--threads", type=count, metavar="N", help="reading threads (default 2)")
    add("--seed", type=count, metavar="N", help="of every run (default 1)")
    add("--repeats", type=count, metavar="N", help="rounds (default: what fits in 45 s, from 3 up)")
    add(
        "--turn",
        type=milliseconds,
        default=0.025,
        metavar="MS",
        help="how long a cache runs before the next (default 25); 0 runs each to its end",
    )
    add(
        "--malloc",
        default="own",
        metavar="NAME",
        help="db_bench's own (the default), jemalloc, jemalloc-thp, or a library's path",
    )
    add("--direct-io", action="store_true", help="read past the page cache")
    add("--out", type=Path, default=BUILD / "compare", metavar="DIR", help="default build/compare")
    add("--db-dir", type=Path, metavar="DIR", help="where databases are made (default: --out)")
    add("flags", nargs="*", metavar="-- FLAG", help="further flags for db_bench")
    return parser.parse_args()


def chosen_workloads(arguments: argparse.Namespace) -> list[Workload]:
    overrides = {
        flag: str(value)
        for flag in ("cache_size", "reads", "threads", "seed")
        if (value := getattr(arguments, flag))
    }
    if arguments.direct_io:
        overrides["use_direct_reads"] = "true"
    overrides |= parse_flags(arguments.flags, "db_bench flags")
    chosen = workload_names() if arguments.workloads == ["all"] else arguments.workloads
    workloads = [load_workload(name) for name in chosen or DEFAULT_WORKLOADS]
    if arguments.keys:
        workloads = [workload.scaled(arguments.keys) for workload in workloads]
    return [workload.with_flags(overrides) for workload in workloads]


def chosen_caches(arguments: argparse.Namespace, workload: Workload) -> list[Cache]:
    named = [find_cache(name) for name in arguments.caches or workload.caches]
    return named + [from_uri(uri) for uri in arguments.cache_uri]


def libraries(others: list[str]) -> list[Path]:
    required = [BUILD / "libtalus.so", *(Path(other).absolute() for other in others)]
    for library in required:
        if not library.is_file():
            raise CompareError(f"no library {library}")
    return required + list(BUILD.glob("libtalus_jemalloc.so"))


def print_choices() -> None:
    print("Workloads (* runs by default):")
    for workload in map(load_workload, workload_names()):
        mark = "*" if workload.name in DEFAULT_WORKLOADS else " "
        print(f"{mark} {workload.name:16}{workload.title}: {', '.join(workload.caches)}")
    print("\nCaches:")
    for cache in CACHES.values():
        print(f"  {cache.name:16}{cache.description}")


def main() -> None:
    arguments = parse_arguments()
    if arguments.list:
        print_choices()
        return
    plan = [(w, chosen_caches(arguments, w)) for w in chosen_workloads(arguments)]
    for uri in arguments.cache_uri:
        if "{size}" not in uri and "{primary}" not in uri:
            progress(f"note: {uri} has no {{size}}, so its capacity may differ from the others'")
    db_bench = shutil.which("db_bench")
    if not db_bench:
        raise CompareError("db_bench is not on the PATH; Debian has it in rocksdb-tools")

    out = arguments.out.absolute()
    scratch = (arguments.db_dir or out).absolute()
    host = Host(db_bench, find_malloc(arguments.malloc), libraries(arguments.preload))
    runner = Runner(host, scratch, out / "logs", arguments.turn)
    for folder in (runner.scratch, runner.logs):
        folder.mkdir(parents=True, exist_ok=True)
    results = Results(describe_machine(), host.describe())
    for workload, caches in plan:
        results.workloads.append(runner.compare(workload, caches, arguments.repeats))
        # After each workload, so that a failure or an interruption keeps what is done.
        (out / "results.json").write_text(to_json(results) + "\n", encoding="utf-8")
        (out / "report.html").write_text(report.comparison_page(results), encoding="utf-8")

    print(f"\n{results.rocksdb}; {results.machine}.\n{table.LEGEND}")
    for result in results.workloads:
        print(f"\n{table.as_text(result)}")
    if summary := table.summary_as_text(results):
        print(f"\n{summary}")
    print(f"\nWrote results.json, report.html and logs/ in {out}")


if __name__ == "__main__":
    run_command("compare", main)
