"""Processes that take turns, and the host that they run in."""

import os
import sys
import tempfile
import unittest
from pathlib import Path
from unittest import mock

from compare.errors import CompareError
from compare.host import Host, Malloc, find_malloc
from compare.runner import check_exit, rounds_until
from compare.turns import Job, run_by_turns

# Writes its name to a file 200 times, a millisecond apart.
WRITER = """
import sys, time
for _ in range(200):
    with open(sys.argv[1], "a") as file:
        file.write(sys.argv[2])
    time.sleep(0.001)
print("done")
print("no newline", end="")
"""


class TurnsTest(unittest.TestCase):
    def setUp(self):
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.folder = Path(folder.name)

    def job(self, name, code, environment=None):
        command = [sys.executable, "-c", code, str(self.folder / "order"), name]
        return Job(command, os.environ | (environment or {}), self.folder / name)

    def order_of_writers(self, turn):
        outcomes = run_by_turns([self.job("a", WRITER), self.job("b", WRITER)], turn)
        self.assertEqual([outcome.text for outcome in outcomes], ["done\nno newline\n"] * 2)
        self.assertTrue((self.folder / "a").read_text().endswith("\ndone\nno newline"))
        return (self.folder / "order").read_text()

    def test_processes_alternate(self):
        order = self.order_of_writers(0.01)
        self.assertEqual(len(order), 400)
        self.assertGreater(order.count("ab") + order.count("ba"), 1)

    def test_without_turns_each_runs_to_its_end(self):
        self.assertEqual(self.order_of_writers(None), "a" * 200 + "b" * 200)

    def test_an_interruption_leaves_no_process(self):
        jobs = [self.job(name, "import time; time.sleep(60)") for name in "ab"]
        with mock.patch("select.select", side_effect=KeyboardInterrupt):
            self.assertRaises(KeyboardInterrupt, run_by_turns, jobs, 0.01)
        self.assertRaises(ChildProcessError, os.waitpid, -1, os.WNOHANG)

    def test_failures_are_named(self):
        for code, environment, message in (
            ("exit('the cause')", {}, "failed; .* ends:\nthe cause"),
            ("import os; os.kill(os.getpid(), 9)", {}, "killed by signal 9"),
            ("pass", {"LD_PRELOAD": "libnosuchmalloc.so"}, "libnosuchmalloc.so"),
        ):
            job = self.job("a", code, environment)
            with self.assertRaisesRegex(CompareError, message):
                check_exit(job, run_by_turns([job], 0.01)[0])


class RoundsTest(unittest.TestCase):
    def test_rounds_fill_the_time_within_bounds(self):
        for seconds_each, rounds in ((7, 6), (100, 3), (1, 15)):
            clock = [0, *range(0, 20 * seconds_each, seconds_each)]
            with mock.patch("time.monotonic", side_effect=clock):
                self.assertEqual(len(list(rounds_until(45))), rounds)


class HostTest(unittest.TestCase):
    def test_all_get_the_malloc_and_only_peers_its_settings(self):
        malloc = Malloc("", Path("libjemalloc.so.2"), "thp:always")
        host = Host("db_bench", malloc, [Path("/a b/libtalus.so")])
        with mock.patch.dict(os.environ, clear=True):
            self.assertEqual(
                host.environment(is_plugin=False),
                {"LD_PRELOAD": "libjemalloc.so.2", "MALLOC_CONF": "thp:always"},
            )
            self.assertEqual(
                host.environment(is_plugin=True),
                {"LD_PRELOAD": "libjemalloc.so.2:libtalus.so", "LD_LIBRARY_PATH": "/a b"},
            )

    def test_an_unknown_malloc_is_named(self):
        self.assertRaisesRegex(CompareError, "'mimaloc'.*jemalloc", find_malloc, "mimaloc")
