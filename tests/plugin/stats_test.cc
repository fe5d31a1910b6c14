#include "talus/stats.h"

#include <set>

#include "tests/plugin/support.h"

namespace talus::test {
namespace {

Stats SampleStats(const std::string& name) {
  Stats stats;
  stats.name = name;
  BlockCacheStats& primary = stats.primary.emplace();
  primary.kinds[0] = {60, 20, 19, 7, 5, 4};
  primary.kinds[1] = {15, 5, 0, 0, 0, 0};
  primary.capacity = size_t{1} << 40;
  primary.window_bytes = 11;
  primary.resident_bytes = 12;
  primary.stranded_bytes = 13;
  primary.nodes = {{0, 100}, {2, 200}};
  stats.secondary.emplace().hits = 9;
  stats.snapshot.emplace().saves = 3;
  stats.compressed.emplace().miss_seconds = 61e-6;
  stats.problems = {"no \"mbind\"", "two"};
  return stats;
}

TEST(StatsFormatTest, TextLeavesOutIdleRoles) {
  const std::string text = FormatStats(SampleStats("a"), StatsFormat::kText);
  EXPECT_TRUE(
      Has(text, "Talus cache \"a\"\n  primary: capacity_bytes=1099511627776"));
  EXPECT_TRUE(Has(text, "hit_ratio=0.7500"));
  EXPECT_TRUE(Has(text, "role " + KindName(0) +
                            ": hits=60 misses=20 inserts=19 evictions=7 "
                            "rejections=4 admissions=5\n"));
  EXPECT_TRUE(Has(text, "node 2: resident_bytes=200\n"));
  EXPECT_TRUE(Has(text, "problem: no \"mbind\"\n"));
  EXPECT_FALSE(Has(text, "index-block"));
}

TEST(StatsFormatTest, Json) {
  const std::string json = FormatStats(SampleStats("a"), StatsFormat::kJson);
  for (const char* part :
       {R"("resident_bytes":12,)", R"("window_bytes":11,)",
        R"("stranded_bytes":13,)", R"("hits":75,"misses":25,)",
        R"("nodes":{"0":{"resident_bytes":100},"2":{"resident_bytes":200}})",
        R"("problems":["no \"mbind\"","two"]})"}) {
    EXPECT_TRUE(Has(json, part));
  }
  EXPECT_EQ(FormatStats({}, StatsFormat::kJson),
            "{\"name\":\"\",\"problems\":[]}\n");
}

TEST(StatsFormatTest, PrometheusDeclaresEachMetricOnceBeforeItsSamples) {
  const std::string page =
      FormatPrometheus({SampleStats("a"), SampleStats("b")});
  EXPECT_TRUE(Has(page,
                  "# TYPE talus_hits_total counter\n"
                  "talus_hits_total{cache=\"a\",tier=\"primary\"} 75\n"
                  "talus_hits_total{cache=\"a\",tier=\"secondary\"} 9\n"
                  "talus_hits_total{cache=\"b\",tier=\"primary\"} 75\n"));
  EXPECT_TRUE(Has(
      page,
      R"(talus_node_resident_bytes{cache="b",tier="primary",node="2"} 200)"));
  EXPECT_TRUE(Has(page, R"(talus_problems{cache="a"} 2)"));
  EXPECT_TRUE(
      Has(page, R"(talus_compressed_miss_seconds{cache="a"} 0.000061000)"));
  EXPECT_TRUE(Has(page, R"(talus_snapshot_saves_total{cache="a"} 3)"));

  std::set<std::string> seen;
  std::string metric;
  std::istringstream lines(page);
  for (std::string line; std::getline(lines, line);) {
    if (line.rfind("# TYPE ", 0) == 0) {
      metric = line.substr(7, line.rfind(' ') - 7);
      EXPECT_TRUE(seen.insert(metric).second) << line;
    } else if (line[0] != '#') {
      EXPECT_EQ(line.substr(0, line.find('{')), metric);
      EXPECT_TRUE(seen.insert(line.substr(0, line.rfind(' '))).second) << line;
    }
  }
}

TEST(StatsFormatTest, NamesAreEscapedAndAlwaysUtf8) {
  const std::string bad = "\xef\xbf\xbd";
  for (const auto& [name, literal] :
       {std::pair<std::string, std::string>{"a\"b\\c\nd", R"(a\"b\\c\nd)"},
        {"\xc3\xa9\xf0\x9f\x97\xbb", "\xc3\xa9\xf0\x9f\x97\xbb"},
        {"\t\xe9", bad + bad},
        {"\xc0\x80", bad + bad},
        {"\xed\xa0\x80", (bad + bad).append(bad)}}) {
    EXPECT_TRUE(Has(FormatStats(SampleStats(name), StatsFormat::kJson),
                    "{\"name\":\"" + literal + "\","));
    EXPECT_TRUE(Has(FormatStats(SampleStats(name), StatsFormat::kPrometheus),
                    "{cache=\"" + literal + "\","));
  }
}

TEST(StatsFormatTest, ACacheWithNoLookupsHasARatio) {
  EXPECT_TRUE(
      Has(FormatStats(StatsOf(CacheOf("talus://1M")), StatsFormat::kJson),
          "\"hit_ratio\":0.0000"));
}

}  // namespace
}  // namespace talus::test
