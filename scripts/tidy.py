"""Runs clang-tidy on C and C++ files: tidy.py BUILD_DIRECTORY FILE...

clang-tidy spends most of its time in the standard library's, RocksDB's and
GoogleTest's headers, so the files of one CMake target are checked as one
translation unit that includes them all.
"""

import json
import os
import re
import shlex
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parent.parent
# What shapes the parse. The rest is code generation, in GCC's dialect.
PARSER_FLAGS = ("-I", "-D", "-U", "-std=", "-isystem", "-fno-rtti")
JNI_FLAGS = [f"-isystem/usr/lib/jvm/default-java/include{folder}" for folder in ("", "/linux")]


@dataclass
class Unit:
    """Files that compile together, and their flags."""

    flags: list[str]
    files: list[Path] = field(default_factory=list)


def parser_flags(command: str) -> list[str]:
    words = shlex.split(command.replace("-isystem ", "-isystem"))
    return [w for w in words if w.startswith(PARSER_FLAGS) and w != "-DNDEBUG"]


def sources_of(file: Path) -> list[Path]:
    """The file itself, or what it includes if CMake made it for a unity build."""
    if file.parent.name != "Unity":
        return [file]
    return [Path(p) for p in re.findall(r'#include "(.*)"', file.read_text())]


def read_targets(build: Path) -> list[Unit]:
    targets: dict[tuple[str, str], Unit] = {}
    for entry in json.loads((build / "compile_commands.json").read_text()):
        target = re.search(r"CMakeFiles/([^/]+)\.dir/", entry["command"])
        for file in sources_of(Path(entry["file"])):
            key = (target.group(1) if target else str(file), file.suffix)
            unit = targets.setdefault(key, Unit(parser_flags(entry["command"])))
            unit.files.append(file.resolve())
    return list(targets.values())


def included_headers(sources: list[Path], search: list[Path]) -> set[Path]:
    """The checkout's headers that the sources include, directly or not."""
    found: set[Path] = set()
    pending = list(sources)
    while pending:
        file = pending.pop()
        for name in re.findall(r'#include ["<](.*)[">]', file.read_text()):
            for header in (folder / name for folder in [file.parent, *search]):
                if header.is_file() and header.resolve() not in found:
                    found.add(header.resolve())
                    pending.append(header)
    return found


def plan(targets: list[Unit], files: list[Path]) -> list[Unit]:
    """Covers each file once, the largest units first."""
    left = set(files)
    units = []
    for target in targets:
        if chosen := [file for file in target.files if file in left]:
            units.append(Unit(target.flags, chosen))
            left -= set(chosen)
    # What is in no target gets the include paths of all, and stands alone.
    includes = sorted({f for t in targets for f in t.flags if f.startswith("-I")})
    sources = [file for file in files if file.suffix != ".h"]
    left -= included_headers(sources, [Path(flag[2:]) for flag in includes])
    for file in sorted(left):
        language = ["-std=gnu11"] if file.suffix == ".c" else ["-std=c++17"]
        units.append(Unit(includes + JNI_FLAGS + language, [file]))
    return sorted(units, key=lambda unit: -sum(f.stat().st_size for f in unit.files))


def check(unit: Unit) -> bool:
    with tempfile.TemporaryDirectory(prefix="talus-tidy-") as folder:
        # The static analyser looks into included sources only under this name.
        suffix = ".c" if unit.files[0].suffix == ".c" else ".cc"
        source = Path(folder) / f"UnifiedSource{suffix}"
        source.write_text("".join(f'#include "{file}"\n' for file in unit.files))
        command = [
            "clang-tidy",
            "--quiet",
            f"--config-file={CHECKOUT / '.clang-tidy'}",
            *([] if is_library(unit) else ["--checks=-clang-analyzer-*"]),
            str(source),
            "--",
            "-Wall",
            "-Wextra",
            "-Wthread-safety",
            # Assertions are code to check too.
            "-DTALUS_ASSERTIONS",
            *unit.flags,
        ]
        result = subprocess.run(command, capture_output=True, text=True, check=False)
    if result.returncode != 0:
        print(result.stdout or result.stderr, end="", flush=True)
    return result.returncode == 0


def is_library(unit: Unit) -> bool:
    """Path analysis of GoogleTest's macros takes minutes and finds nothing."""
    return unit.files[0].relative_to(CHECKOUT).parts[0] in ("engine", "adapters", "plugin")


def main() -> int:
    build, *files = (Path(argument).resolve() for argument in sys.argv[1:])
    jobs = int(os.environ.get("CMAKE_BUILD_PARALLEL_LEVEL") or os.cpu_count() or 1)
    with ThreadPoolExecutor(jobs) as pool:
        passed = list(pool.map(check, plan(read_targets(build), files)))
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
