// talus_load's distributions, flags and CSV file.

#include <gtest/gtest.h>
#include <unistd.h>

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstdio>
#include <fstream>
#include <random>
#include <stdexcept>
#include <string>
#include <vector>

#include "bench/load/csv_file.h"
#include "bench/load/distribution.h"
#include "bench/load/flags.h"

namespace talus::load {
namespace {

TEST(LoadDistributionTest, EachFormHasItsMeanAndDeviation) {
  struct Case {
    const char* text;
    double mean;
    double deviation;
  };
  // An exponential over n has the scale n / ln(sqrt(n)), and is cut at n.
  const Case cases[] = {
      {"fixed(2k)", 2000, 0},
      {" UNIFORM( 1 .. 3 ) ", 2, 0.816},
      {"exp(0..1m)", 144620, 143760},
      {"~Exp(0..1m)", 855380, 143760},
      {"exp(7..7)", 7, 0},
      {"extreme(0..1m,1)", 144620, 143760},
      {"extr(0..1m,2)", 337100, 176000},
      {"weibull(0..1m,2)", 337100, 176000},
      {"qextreme(0..1m,2,1)", 500000, 288700},
      {"qextr(0..1m,1,2)", 300170, 310400},
      {"gaussian(0..1000,5)", 500, 100},
      {"gauss(0..600)", 300, 100},
      {"normal(100..9000,2k,50)", 2000, 50},
      {"~norm(100..9000,2k,50)", 7100, 50},
      {"gauss(5..9,1e18,1e-300)", 9, 0},
      {"extr(5..9,1e-300)", 7, 2},
  };
  constexpr int kDraws = 10000;
  for (const Case& one : cases) {
    std::string error;
    const auto distribution = Distribution::Parse(one.text, &error);
    ASSERT_TRUE(distribution) << error;
    std::mt19937_64 random(1);
    double sum = 0;
    double squares = 0;
    for (int i = 0; i < kDraws; ++i) {
      const uint64_t draw = distribution->Sample(&random);
      ASSERT_TRUE(draw >= distribution->min() && draw <= distribution->max());
      const double offset = static_cast<double>(draw) - one.mean;
      sum += offset;
      squares += offset * offset;
    }
    EXPECT_NEAR(sum / kDraws, 0, one.deviation / 25) << one.text;
    EXPECT_NEAR(std::sqrt(squares / kDraws), one.deviation, one.deviation / 20)
        << one.text;
  }
}

TEST(LoadDistributionTest, AWrongTextIsRefusedWithItsCause) {
  const std::pair<std::string, const char*> cases[] = {
      {"", "the forms are"},
      {"zipf(1..9)", "the forms are"},
      {"extr weibull(1..9,1)", "the forms are"},
      {"fixed", "expected fixed(v)"},
      {"uniform(1..9", "expected uniform(a..b)"},
      {"exp(1..9,)", "expected exp(a..b)"},
      {"fixed()", "not a whole number"},
      {"fixed(-1)", "not a whole number"},
      {"uniform(1..99999999999b)", "not a whole number"},
      {"uniform(9)", "not a range"},
      {"uniform(9..1)", "ends before"},
      {"extreme(1..9,nan)", "shape"},
      {"qextr(1..9,1,0)", "quanta"},
      {"gauss(1..9,0)", "stdvrng"},
      {"gauss(1..9,x,1)", "mean"},
      {"gauss(1..9,5,-1)", "stdev"},
      {std::string(300, ' '), "256"},
  };
  for (const auto& [text, words] : cases) {
    std::string error;
    EXPECT_FALSE(Distribution::Parse(text, &error)) << text;
    EXPECT_NE(error.find(words), std::string::npos) << error;
  }
}

TEST(LoadFlagsTest, EachFlagReachesItsSetting) {
  std::string error;
  const auto flags = ParseFlags(
      {"-cap", "2G",       "-d",   "3",        "-t",      "1",   "-r",   ".9",
       "-rkd", "fixed(1)", "-wkd", "fixed(2)", "-wu",     "4,5", "-sc",  "6",
       "-z",   "700",      "-lf",  ".75",      "-cs",     "64k", "-fks", "16",
       "-fvs", "32",       "-unl", "-bh",      "-mes=99", "-hm", "crc32"},
      &error);
  ASSERT_TRUE(flags) << error;
  const StoreOptions& store = flags->store;
  EXPECT_EQ((std::vector<size_t>{
                store.capacity, store.segments, store.initial_table_size,
                store.chunk_size, store.max_entry_size, flags->threads,
                flags->key_length, flags->read_keys.max(),
                flags->write_keys.max(), flags->value_sizes.max()}),
            (std::vector<size_t>{size_t{2} << 30, 6, 700, 65536, 99, 1, 16, 1,
                                 2, 32}));
  EXPECT_EQ((std::vector<double>{flags->seconds, flags->warm_up_seconds,
                                 flags->sleep_seconds, flags->read_share,
                                 store.load_factor}),
            (std::vector<double>{3, 4, 5, 0.9, 0.75}));
  EXPECT_TRUE(store.unlocked && flags->histogram);
  EXPECT_EQ(store.hash, StoreHash::kCrc32c);
}

TEST(LoadFlagsTest, TakesOhcsLockingEvictionAndCsvFlags) {
  const std::pair<const char*, EvictionPolicy> policies[] = {
      {"LRU", EvictionPolicy::kLru},
      {"W_TINY_LFU", EvictionPolicy::kWTinyLfu},
      {"none", EvictionPolicy::kNone}};
  std::string error;
  for (const auto& [name, policy] : policies) {
    const auto flags = ParseFlags({"-ul", "-e", name, "-csv", "a.csv"}, &error);
    ASSERT_TRUE(flags) << error;
    EXPECT_EQ(flags->store.eviction, policy);
    EXPECT_TRUE(flags->store.unlocked);
    EXPECT_EQ(flags->threads, 1U);
    EXPECT_EQ(flags->csv_path, "a.csv");
  }
  const auto locked = ParseFlags({"-ul", "false", "-t", "2"}, &error);
  ASSERT_TRUE(locked) << error;
  EXPECT_FALSE(locked->store.unlocked);
  EXPECT_EQ(locked->store.eviction, EvictionPolicy::kWTinyLfu);
}

TEST(LoadCsvTest, HasOhcsColumns) {
  const std::string path =
      testing::TempDir() + "/talus_load." + std::to_string(getpid());
  CsvFile csv(path, {"-e", "LRU"});
  Latencies gets;
  for (int i = 0; i < 1000; ++i) gets.Add(i < 500 ? 10 : 30);
  csv.AddRow(10, gets, {});
  csv.AddRow(20, gets, {});
  csv.EndPhase("benchmark");
  std::ifstream file(path);
  std::vector<std::string> lines;
  for (std::string line; std::getline(file, line);) lines.push_back(line);
  std::remove(path.c_str());
  ASSERT_EQ(lines.size(), 5U);
  EXPECT_EQ(lines[0], "# talus_load -e LRU");
  EXPECT_EQ(lines[1].find(R"("runtime";"r_count";"r_oneMinuteRate";)"), 0U);
  EXPECT_EQ(std::count(lines[1].begin(), lines[1].end(), ';'), 30);
  EXPECT_EQ(std::count(lines[2].begin(), lines[2].end(), ';'), 30);
  EXPECT_EQ(lines[2].find("10000;1000;100;100;100;100;0.00001;0.00003;0.00002;"
                          "0.00001;0.00003;0.00003;0.00003;0.00003;0.00003;"
                          "0.00001;0;0;0;0;0;0.00000;"),
            0U);
  // Ten idle seconds leave exp(-10 / 60) of the minute's rate.
  EXPECT_EQ(lines[3].find("20000;1000;85;97;99;50;"), 0U);
  EXPECT_EQ(lines[4], "# benchmark complete");
}

TEST(LoadCsvTest, AnUnwritableFileIsNamedAtOnce) {
  const std::pair<std::string, const char*> cases[] = {
      {testing::TempDir() + "/no such folder/a.csv", "No such file"},
      {"/dev/full", "No space"}};
  for (const auto& [path, cause] : cases) {
    std::string error;
    try {
      const CsvFile csv(path, {});
    } catch (const std::runtime_error& fault) {
      error = fault.what();
    }
    EXPECT_NE(error.find(path), std::string::npos) << error;
    EXPECT_NE(error.find(cause), std::string::npos) << error;
  }
}

TEST(LoadFlagsTest, AWrongFlagIsNamed) {
  const std::vector<std::string_view> cases[] = {
      {"-x"},
      {"-cap"},
      {"-cap", "-d", "1"},
      {"-cap", "lots"},
      {"-d", "0"},
      {"-r", "1.5"},
      {"-wu", "1,x"},
      {"-hm", "md5"},
      {"-bh", "maybe"},
      {"-rkd", "zipf(1..2)"},
      {"-unl", "-t", "2"},
      {"-ul", "true", "-t", "2"},
      {"-ul", "false", "-unl"},
      {"-e", "FIFO"},
      {"-csv"},
      {"-csv", ""},
      {"-kl", "1"},
      {"-kl", "9", "-fks", "8", "-fvs", "8"},
      {"-vs", "fixed(9)", "-fks", "8", "-fvs", "8"},
      {"-vs", "fixed(9b)"},
  };
  for (const auto& arguments : cases) {
    std::string error;
    EXPECT_FALSE(ParseFlags(arguments, &error)) << arguments[0];
    EXPECT_NE(error.find(arguments[0]), std::string::npos) << error;
  }
}

TEST(LoadFlagsTest, Murmur3HasItsPublishedValues) {
  EXPECT_EQ(Murmur3("hello"), 0xcbd8a7b341bd9b02);
  EXPECT_EQ(Murmur3("The quick brown fox jumps over the lazy dog"),
            0xe34bbc7bbc071b6c);
}

}  // namespace
}  // namespace talus::load
