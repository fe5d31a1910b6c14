// talus_replay's trace reader and optimum.

#include "bench/replay/trace.h"

#include <gtest/gtest.h>

#include <string>
#include <vector>

#include "bench/replay/optimum.h"

namespace talus::replay {
namespace {

using namespace std::string_literals;

std::string LittleEndian(uint64_t value, int bytes) {
  std::string text;
  for (int i = 0; i < bytes; ++i) text += static_cast<char>(value >> (8 * i));
  return text;
}

std::string CountedField(const std::string& text) {
  return LittleEndian(text.size(), 1) + text;
}

std::string TraceRecord(char type, const std::string& payload) {
  return LittleEndian(12345, 8) + type + LittleEndian(payload.size(), 4) +
         payload;
}

std::string HeaderRecord() {
  return TraceRecord(1, CountedField("feedcafedeadbeef") + LittleEndian(0, 8));
}

// An access by an iterator, which has none of a Get's further fields.
std::string AccessRecord(char type, const std::string& key, uint64_t size,
                         char no_insert = 0) {
  return TraceRecord(type, CountedField(key) + LittleEndian(size, 8) +
                               LittleEndian(0, 8) + CountedField("default") +
                               std::string(12, 0) + "\3\0"s + no_insert);
}

Trace Parsed(const std::string& bytes) {
  Trace whole;
  std::string error;
  EXPECT_TRUE(ParseTrace(bytes, &whole, &error)) << error;
  TraceParser parser;
  for (const char byte : bytes) EXPECT_TRUE(parser.Feed({&byte, 1}));
  Trace pieced;
  EXPECT_TRUE(parser.Finish(&pieced));
  EXPECT_EQ(pieced.keys, whole.keys);
  EXPECT_EQ(pieced.requests.size(), whole.requests.size());
  return whole;
}

std::vector<uint32_t> KeysOf(const std::string& bytes) {
  std::vector<uint32_t> keys;
  for (const Request& request : Parsed(bytes).requests) {
    keys.push_back(request.key);
  }
  return keys;
}

std::string ErrorOf(const std::string& bytes) {
  Trace trace;
  std::string error;
  EXPECT_FALSE(ParseTrace(bytes, &trace, &error));
  return error;
}

TEST(TraceTest, ReadsTextHoweverItWasSaved) {
  for (const std::string& text :
       {"7\nb c\n7\n"s, "7\r\nb c\r\n7"s, "7\rb c\r7\r"s, "\n 7\t\n\nb c\n7 "s,
        "\xef\xbb\xbf"s + "7\nb c\n7\n",
        "\xff\xfe"s + "7\0\n\0\n\4\n\0"s + "7\0"s,
        "\xfe\xff\0"s + "7\0\n\4\n\0\n\0"s + "7"}) {
    EXPECT_EQ(KeysOf(text), (std::vector<uint32_t>{0, 1, 0})) << text;
  }
}

TEST(TraceTest, ReadsRocksDbRecords) {
  const std::string key(16, 'k');
  const Trace trace = Parsed(HeaderRecord() + AccessRecord(9, key, 4100) +
                             AccessRecord(8, "short", 99, 1) + HeaderRecord() +
                             AccessRecord(9, key, 4100));
  EXPECT_TRUE(trace.sized);
  ASSERT_EQ(trace.requests.size(), 3U);
  EXPECT_EQ(std::string(trace.keys[0].data(), 16), key);
  EXPECT_EQ(trace.requests[0].size, 4100U);
  EXPECT_TRUE(trace.requests[0].fill);
  EXPECT_EQ(trace.requests[1].type, BlockType::kFilter);
  EXPECT_FALSE(trace.requests[1].fill);
  EXPECT_EQ(trace.requests[2].key, 0U);
}

TEST(TraceTest, NamesTheCauseAndPositionOfDamage) {
  const std::string good = HeaderRecord() + AccessRecord(9, "k", 1);
  const std::string third = "record 3 at byte " + std::to_string(good.size());
  const std::vector<std::pair<std::string, std::string>> cases = {
      {"", "the trace has no requests"},
      {HeaderRecord(), "the trace has no requests"},
      {"1\r\n\r\n2\0"s, "line 3: control character"},
      {"1\n" + std::string(kMaxLineBytes + 1, 'x'), "line 2: longer than 4096"},
      {"\xff\xfe"s + "1\0\n"s, "line 1: the UTF-16 text ends inside"},
      {"\x1f\x8b\x08", "the trace is compressed; use: gzip -dc"},
      {TraceRecord(1, "feedcafedeadbeef\tTrace Version: 0.2"),
       "record 1 at byte 0: not the header of a block cache trace"},
      {good + AccessRecord(9, "k", 1).substr(0, 20),
       third + ": the trace ends"},
      {good + AccessRecord(4, "k", 1), third + ": type 4 is not"},
      {good + TraceRecord(9, CountedField("k")), third + ": its fields run"},
      {good + TraceRecord(9, "\xff\xff\xff\xff\xff\xff"),
       third + ": its fields"},
      {good + AccessRecord(9, "k", 1, 2), third + ": a flag"},
      {good + AccessRecord(9, "k", uint64_t{1} << 32), third + ": its block"},
      {good + LittleEndian(0, 8) + "\x09\xff\xff\xff\xff",
       third + ": its length, 4294967295, is over"}};
  for (const auto& [bytes, start] : cases) {
    EXPECT_EQ(ErrorOf(bytes).substr(0, start.size()), start);
  }
}

TEST(OptimumTest, MatchesTheTextbookExample) {
  std::string text;
  for (const char page : "70120304230321201701"s) text += {page, '\n'};
  const Trace trace = Parsed(text);
  EXPECT_EQ(OptimalHits(trace, 3), 11U);
  EXPECT_EQ(OptimalHits(trace, 4), 12U);
  EXPECT_EQ(OptimalHits(trace, 1), 0U);
}

TEST(OptimumTest, WeighsBlocksAndHonoursReadsThatDoNotFill) {
  const std::string small = AccessRecord(9, "small", 10);
  const std::string large = AccessRecord(9, "large", 95);
  const std::string probe = AccessRecord(9, "probe", 1, 1);
  const Trace trace =
      Parsed(HeaderRecord() + small + large + small + probe + probe + large);
  EXPECT_EQ(OptimalHits(trace, 105), 2U);
  EXPECT_EQ(OptimalHits(trace, 100), 0U);
  EXPECT_EQ(OptimalHits(trace, 50), 1U);
}

}  // namespace
}  // namespace talus::replay
