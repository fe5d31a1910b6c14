#include "plugin/stats_export.h"

#include "tests/plugin/support.h"

namespace talus::test {
namespace {

StatsExporter::Reader ReaderOf(const uint64_t* hits) {
  return [hits] {
    Stats stats;
    stats.primary.emplace().kinds[0].hits = *hits;
    return *hits != 0 ? std::optional(stats) : std::nullopt;
  };
}

std::string HitsLine(const std::string& cache, uint64_t hits) {
  return "talus_hits_total{cache=\"" + cache + R"(",tier="primary"} )" +
         std::to_string(hits) + "\n";
}

TEST(StatsExportTest, TheFileHasEachCacheUntilAPeriodAfterItCloses) {
  const Folder folder;
  StatsExporter exporter({folder / "talus.prom"});
  uint64_t hits[] = {1, 2};
  auto first = exporter.Add("main", ReaderOf(&hits[0]));
  const auto second = exporter.Add("main", ReaderOf(&hits[1]));
  exporter.WritePeriodically();
  EXPECT_TRUE(Has(folder.Read("talus.prom"), HitsLine("main", 1)));
  EXPECT_TRUE(Has(folder.Read("talus.prom"), HitsLine("main#2", 2)));

  hits[0] = 3;
  first.reset();
  EXPECT_TRUE(Has(folder.Read("talus.prom"), HitsLine("main", 3)));
  exporter.WritePeriodically();
  EXPECT_TRUE(Has(folder.Read("talus.prom"), HitsLine("main", 3)));
  exporter.WritePeriodically();
  EXPECT_FALSE(Has(folder.Read("talus.prom"), "cache=\"main\""));

  hits[1] = 4;
  exporter.Finish();
  exporter.WritePeriodically();
  EXPECT_TRUE(Has(folder.Read("talus.prom"), HitsLine("main#2", 4)));
  EXPECT_EQ(std::distance(std::filesystem::directory_iterator(folder / ""), {}),
            1);
}

TEST(StatsExportTest, EachUsedCacheIsPrintedOnce) {
  StatsExporter exporter({"", {}, /*print_at_close=*/true});
  const uint64_t hits[] = {0, 7};
  testing::internal::CaptureStderr();
  exporter.Add("unused", ReaderOf(&hits[0]));
  exporter.Add("closed", ReaderOf(&hits[1]));
  auto open = exporter.Add("open", ReaderOf(&hits[1]));
  exporter.Finish();
  open.reset();
  Stats stats = ReaderOf(&hits[1])().value();
  std::string expected;
  for (const char* name : {"closed", "open"}) {
    stats.name = name;
    expected += FormatStats(stats, StatsFormat::kText);
  }
  EXPECT_EQ(testing::internal::GetCapturedStderr(), expected);
}

TEST(StatsExportTest, AFailureIsReportedOnceAndWritingResumes) {
  const Folder folder;
  StatsExporter exporter({folder / "gone/talus.prom"});
  const uint64_t hits = 1;
  const auto watch = exporter.Add("main", ReaderOf(&hits));
  testing::internal::CaptureStderr();
  exporter.WritePeriodically();
  exporter.WritePeriodically();
  EXPECT_EQ(testing::internal::GetCapturedStderr(),
            "Talus: cannot write TALUS_STATS_FILE " + folder / "gone" +
                "/talus.prom: No such file or directory\n");
  std::filesystem::create_directory(folder / "gone");
  exporter.WritePeriodically();
  EXPECT_TRUE(Has(folder.Read("gone/talus.prom"), HitsLine("main", 1)));
}

TEST(StatsExportTest, BadSettingsAreRefusedAndLinksAreFollowed) {
  const Folder folder;
  ExportSettings settings;
  const auto read = [&](const char* variable, const std::string& value) {
    setenv(variable, value.c_str(), 1);
    Status status = ExportSettings::FromEnvironment(&settings);
    unsetenv(variable);
    return status;
  };
  EXPECT_TRUE(Refused(read("TALUS_STATS_FILE", folder / "no/a"), "No such"));
  EXPECT_TRUE(Refused(read("TALUS_STATS_FILE", folder / ""), "not a regular"));
  EXPECT_TRUE(Refused(read("TALUS_STATS_PERIOD", "0"), "from 1 to 86400"));
  EXPECT_TRUE(Refused(read("TALUS_STATS_PERIOD", "5s"), "'5s' is not"));
  EXPECT_TRUE(Refused(read("TALUS_STATS_AT_EXIT", "yes"), "neither 0 nor 1"));
  std::ofstream(folder / "target").close();
  std::filesystem::create_symlink("target", folder / "link");
  ASSERT_TRUE(Ok(read("TALUS_STATS_FILE", folder / "link")));
  EXPECT_EQ(settings.file, std::filesystem::canonical(folder / "target"));
}

}  // namespace
}  // namespace talus::test
