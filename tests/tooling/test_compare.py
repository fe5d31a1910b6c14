"""The comparison driver's parsing and arithmetic."""

import random
import tempfile
import unittest
from pathlib import Path
from xml.etree import ElementTree

from compare import charts, output, plot, report, table
from compare.caches import find_cache, from_uri
from compare.errors import CompareError
from compare.ratios import paired_ratio
from compare.results import CacheResult, Results, WorkloadResult, from_json, to_json
from compare.text import parse_quantity
from compare.workloads import load_workload, parse_flags, workload_names


def phase(name, rate, operations, p99, message=""):
    def histogram(kind, value):
        return (
            f"Microseconds per {kind}:\nCount: 8 Average: 13.2336  StdDev: 252.81\n"
            "Min: 1  Median: 8.6442  Max: 101254\n"
            f"Percentiles: P50: 8.64 P75: 12.95 P99: {value} P99.9: 132.90 P99.99: 5185.71\n"
        )

    return (
        f"{name:12} :      13.230 micros/op {rate} ops/sec 5.655 seconds {operations} operations;"
        f"   56.1 MB/s {message}\n" + histogram("seek", 0.5) + histogram("read", p99)
    )


def tickers(hit, miss, add):
    return (
        f"STATISTICS:\nrocksdb.block.cache.miss COUNT : {miss}\n"
        f"rocksdb.block.cache.hit COUNT : {hit}\nrocksdb.block.cache.add COUNT : {add}\n"
        "rocksdb.block.cache.add.failures COUNT : 0\n"
    )


def log(name, options=""):
    return f"  block_cache_name: {name}\n  block_cache_options:\n{options}  persistent_cache: 0\n"


def result(name, is_plugin, rates, misses):
    rest = {"misses": misses, "hit_ratio": 50, "p99_micros": 20, "peak_rss_bytes": 1 << 26}
    return CacheResult(name, "", is_plugin, [{"ops_per_second": r} | rest for r in rates])


def results():
    caches = [
        result("lru", False, [90, 100, 130], 1000),
        result("hyper-clock", False, [125, 125, 125], 900),
        result("talus://<1G>&", True, [150, 140, 500], 810),
    ]
    workload = WorkloadResult("skewed", "Skewed", load_workload("skewed").flags, caches)
    return Results("2 CPUs", "RocksDB 9.10.0", [workload])


class OutputTest(unittest.TestCase):
    def test_preparation_is_left_out_and_phases_are_weighted_by_time(self):
        # db_bench's own rates count the time for which it was stopped.
        lines = []
        for start, end, text in (
            (1, 2, phase("readtocache", 9, 9, 999)),
            (3, 9, phase("readwhilescanning", 1, 600, 10)),
            (10, 12, phase("readwhilescanning", 1, 600, 30)),
        ):
            lines += [(start, "DB path: [db]"), *((end, line) for line in text.splitlines())]
        self.assertEqual(output.ops_per_second(lines), 150)
        self.assertEqual(output.p99_micros("\n".join(line for _, line in lines)), 20)

    def test_compaction_reads_are_not_misses(self):
        self.assertEqual(output.hits_and_misses(tickers(hit=70, miss=45, add=30)), (70, 30))

    def test_empty_statistics_are_an_error(self):
        with self.assertRaisesRegex(CompareError, "counted no use"):
            output.hits_and_misses(tickers(0, 0, 0))
        with self.assertRaisesRegex(CompareError, "--statistics"):
            output.hits_and_misses(phase("readrandom", 1, 1, 1))

    def test_earlier_hit_ratio_is_the_last_phase_s(self):
        text = phase("readrandom", 1, 1, 1, "block_cache_hit_count = 1, block_read_count = 9")
        text += phase("readrandom", 1, 1, 1, "block_cache_hit_count = 3, block_read_count = 1")
        text += "block_cache_hit_count = 10@level0, 20@level1\n"
        self.assertEqual(output.last_phase_hit_ratio(text), 75)


class CacheTest(unittest.TestCase):
    def test_the_log_must_name_the_cache(self):
        find_cache("talus").check_log(log("TalusCache"))
        from_uri("other://1G").check_log(log("OtherCache"))
        for cache in (find_cache("talus"), find_cache("lru"), from_uri("other://1G")):
            with self.assertRaisesRegex(CompareError, "names AutoHyperClockCache"):
                cache.check_log(log("AutoHyperClockCache"))
        with self.assertRaisesRegex(CompareError, "no block cache"):
            find_cache("talus").check_log("")

    def test_the_log_must_show_the_secondary_cache(self):
        cache = find_cache("lru+talus")
        cache.check_log(log("LRUCache", "    name : TalusSecondaryCache\n"))
        with self.assertRaisesRegex(CompareError, "secondary"):
            cache.check_log(log("LRUCache", "    compression_opts : level=1\n"))

    def test_tiers_add_up_to_the_capacity(self):
        flags = find_cache("talus-tiered").flags_for(1001, Path("."))
        self.assertEqual(flags, {"cache_uri": "talus://250,secondary:751"})


class WorkloadTest(unittest.TestCase):
    def test_every_workload_names_known_caches(self):
        for name in workload_names():
            self.assertGreater(len([find_cache(c) for c in load_workload(name).caches]), 2)

    def test_every_workload_includes_the_library_s_lru_cache(self):
        for name in workload_names():
            self.assertIn("lru-midpoint", load_workload(name).caches, name)

    def test_scaling_keeps_the_cache_at_seven_percent(self):
        workload = load_workload("skewed").scaled(50_000)
        self.assertEqual(workload.count("num"), 50_000)
        self.assertAlmostEqual(workload.count("cache_size") / (50_000 * 416), 0.07, places=2)

    def test_a_file_saved_on_windows_reads_the_same(self):
        text = "# Mine\r\n# caches: lru talus\r\n --reads=7 \r\n\r\n-use_direct_reads\r\n"
        for encoding in ("utf-8-sig", "utf-16"):
            with tempfile.NamedTemporaryFile() as file:
                Path(file.name).write_bytes(text.encode(encoding))
                workload = load_workload(file.name)
            self.assertEqual((workload.title, workload.caches), ("Mine", ["lru", "talus"]))
            self.assertEqual(workload.count("reads"), 7)
            self.assertEqual(workload.flags["use_direct_reads"], "true")

    def test_a_bad_line_is_named(self):
        for line in ("reads=5", "--reads 5", "--seed=0", "--num=1e6"):
            with self.assertRaisesRegex(CompareError, "mine:2"):
                parse_flags(["# title", line], "mine")

    def test_quantities(self):
        for text in ("1.5G", "1536m", " 1.5 GiB", "1.5gb", "1610612736"):
            self.assertEqual(parse_quantity(text, 1024), 3 << 29)
        self.assertEqual(parse_quantity("50k", 1000), 50_000)
        for text in ("", "0", "-1", "8Q", "1,5G"):
            self.assertRaises(CompareError, parse_quantity, text, 1024)


class ResultsTest(unittest.TestCase):
    def test_ratios_are_of_rounds_and_have_intervals(self):
        # The machine's speed doubles, and only the last cache is ahead in every round.
        caches = [
            result("lru", False, [100, 200, 400], 1000),
            result("hyper-clock", False, [90, 220, 400], 900),
            result("talus", True, [109, 220, 444], 810),
        ]
        workload = WorkloadResult("skewed", "Skewed", load_workload("skewed").flags, caches)
        lru, peer, talus = table.rows(workload)
        self.assertEqual(lru[:3], ["lru", "200", ""])
        self.assertEqual(peer[2], "no difference ±28.3%")
        self.assertEqual((talus[2], talus[5]), ("1.100x ±2.3%", "0.810x ±0.0%"))
        self.assertEqual(
            table.notes(workload),
            ["talus against hyper-clock: ops/s no difference ±26.9%, misses 0.900x ±0.0%"],
        )

    def test_nineteen_intervals_in_twenty_hold_the_true_ratio(self):
        draws = random.Random(1)
        for rounds in (2, 3, 6, 20):
            held = 0
            for _ in range(2000):
                ours = [draws.lognormvariate(0, 0.1) for _ in range(rounds)]
                held += paired_ratio(ours, [1] * rounds).may_be_one
            self.assertAlmostEqual(held / 2000, 0.95, delta=0.015)

    def test_one_round_gives_no_verdict(self):
        self.assertEqual(table.briefly(paired_ratio([5], [5])), "1.000x")

    def test_the_summary_takes_the_best_built_in_cache_for_each_figure(self):
        both = results()
        caches = [
            result("lru", False, [200], 1000),
            result("lru-midpoint", False, [100], 500),
            result("talus://<1G>&", True, [60], 200),
        ]
        both.workloads.append(WorkloadResult("scan", "Scan", both.workloads[0].flags, caches))
        self.assertEqual(
            [[row[0], *row[2:]] for row in table.summary_rows(both)],
            [
                [
                    *("skewed", "0.900x (0.900-0.900)", "hyper-clock"),
                    *("no difference (0.296-10.372)", "hyper-clock"),
                ],
                ["scan", "0.400x", "lru-midpoint", "0.300x", "lru"],
                ["geometric mean of 2", "0.600x", "", "0.725x", ""],
            ],
        )
        self.assertIn("<td>0.400x</td><td>lru-midpoint</td>", report.comparison_page(both))
        self.assertIn("0.400x  lru-midpoint", table.summary_as_text(both))

    def test_there_is_no_summary_without_a_built_in_cache(self):
        alone = results()
        del alone.workloads[0].caches[:2]
        self.assertEqual(table.summary_as_text(alone), "")

    def test_a_baseline_without_misses_has_no_ratio(self):
        self.assertIsNone(result("a", True, [1], 5).ratio("misses", result("b", False, [1], 0)))

    def test_json_round_trip(self):
        self.assertEqual(from_json(to_json(results())), results())
        self.assertRaisesRegex(CompareError, "'machine' is missing", from_json, '{"format": 1}')


class ChartTest(unittest.TestCase):
    def test_bar_lengths_are_proportional(self):
        svg = ElementTree.fromstring(report.comparison_chart(results(), "misses"))
        _, lru, _, talus = [e.get("width") for e in svg if e.tag.endswith("rect")]
        self.assertAlmostEqual(float(talus) / float(lru), 0.81, places=3)

    def test_gains_are_told_from_draws(self):
        svg = ElementTree.fromstring(report.comparison_chart(results(), "gains"))
        words = [element.text for element in svg]
        self.assertEqual(words[words.index("Skewed") + 1 :].count("10% fewer"), 1)
        self.assertEqual(words[-1], "no difference")

    def test_joined_replays(self):
        text = "trace,capacity,cache,hit_ratio\na,10,Talus,1.5\na,20,Talus,3\n"
        text += "cache,trace,capacity,hit_ratio,misses\nOptimum,b,5,100,0\n"
        self.assertEqual(
            plot.parse_curves(text),
            {"a": {"Talus": [(10, 1.5), (20, 3)]}, "b": {"Optimum": [(5, 100)]}},
        )
        svg = ElementTree.fromstring(plot.draw(text, "misses", html=False))
        # A dot for each point and for each entry of the legend.
        self.assertEqual(sum(e.tag.endswith("circle") for e in svg), 3 + 2)

    def test_a_spreadsheet_s_delimiters(self):
        for delimiter in ";\t":
            text = "trace,capacity,cache,hit_ratio\na,10,Talus,1.5\n".replace(",", delimiter)
            self.assertEqual(plot.parse_curves(text), {"a": {"Talus": [(10, 1.5)]}})

    def test_a_damaged_row_is_named(self):
        for row in ("a,10,Talus", "a,0,Talus,5", "a,10,Talus,nan", "a,10,Talus,1,5"):
            with self.assertRaisesRegex(CompareError, "line 2"):
                plot.parse_curves(f"trace,capacity,cache,hit_ratio\n{row}\n")

    def test_axis_labels(self):
        labels = [charts.abbreviate(n) for n in (500, 2500, 4096, 64 << 20, 2_000_000)]
        self.assertEqual(labels, ["500", "2,500", "4,096", "64Mi", "2M"])
