"""A results.json that Talus 0.1.0 wrote still opens whole."""

import json
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path
from xml.etree import ElementTree

from compare import report
from compare.results import from_json, to_json

RESULTS = Path(__file__).resolve().parent.parent / "compat" / "0.1.0" / "results.json"


def plot(*flags: str) -> str:
    command = [sys.executable, "-B", "-m", "compare.plot", str(RESULTS), *flags]
    return subprocess.run(command, capture_output=True, check=True).stdout.decode()


class ReleasedResultsTest(unittest.TestCase):
    def test_every_field_survives(self) -> None:
        text = RESULTS.read_text()
        again = json.loads(to_json(from_json(text)))
        for workload in again["workloads"]:
            for cache in workload["caches"]:
                del cache["paired_ratio"]  # Later than 0.1.0, and worked out from the runs.
        self.assertEqual(again, json.loads(text))

    def test_each_chart_shows_the_stored_ratios(self) -> None:
        workloads = json.loads(RESULTS.read_text())["workloads"]
        for chart, (metric, _) in report.CHARTS.items():
            svg = ElementTree.fromstring(plot("--chart", chart))
            labels = [element.text or "" for element in svg]
            self.assertEqual(
                [label for label in labels if label.endswith("×")],
                [f"{c['ratio'][metric]:.2f}×" for w in workloads for c in w["caches"]],
            )

    def test_the_page_has_the_tables(self) -> None:
        with tempfile.TemporaryDirectory() as folder:
            plot("-o", f"{folder}/report.html")
            page = Path(folder, "report.html").read_text(encoding="utf-8")
        self.assertIn("<td>5,258</td>", page)
        self.assertIn("talus-snapshot: 0.986x its hit ratio of 67.80% before", page)
