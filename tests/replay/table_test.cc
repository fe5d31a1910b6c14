// talus_replay's reader of tables.

#include <gtest/gtest.h>

#include <string>
#include <tuple>
#include <utility>
#include <vector>

#include "bench/replay/trace.h"

namespace talus::replay {
namespace {

// Each request as the number of its key and its size, or else the error.
std::string Rows(const std::string& text,
                 const Columns& columns = {"key", "size"}) {
  Trace trace;
  std::string said;
  if (!ParseTrace(text, &trace, &said, columns)) return said;
  for (const Request& request : trace.requests) {
    said += std::to_string(request.key) + ":" + std::to_string(request.size);
    said += ' ';
  }
  return said;
}

constexpr const char* kThreeRows = "0:10 1:4096 0:10 ";

TEST(TableTest, ReadsATableHoweverItWasSaved) {
  for (const std::string text : {
           "time,key,size\n1,a,10\n2,b,4096\n3,a,10\n",
           "time\tkey\tsize\r\n1\ta,x\t10\r\n2\tb,x\t4096\r\n3\ta,x\t10",
           "sep=;\ntime;key;size\n1,5;a;10\n2,5;b;4096\n3,5;a;10\n",
           "time|key|size\n1|a|10\n2|b|4K\n3|a|10.0\n",
           "# time key size\n 1  a 10\n2 b   4096 \n3 a 10\n",
           "\xef\xbb\xbfTime, Key , SIZE\n1, a, 10\n2, b, 4096\n3,a ,10\n",
           "Trace of May,,\n,,\ntime,key,size\n1,a,10\n,,\n2,b,4096,\n3,a,10\n",
           "# made by \"x\"\n#time,key,size\n1,a,10\n# a,b,c\n2,b,4096\n3,a,10",
           "time,key,size\n1,a,10\n\xef\xbb\xbftime,key,size\n2,b,4096\n3,a,10",
           "\"time\",\"key\",\"size\"\n1,\"a\",10\n2,\"a,\"\"\n\",4096\n3,a,10",
           ",key,size,note\n0,a,10,5\" disk\n1,b,4096\n2,a,10,\n",
       }) {
    EXPECT_EQ(Rows(text), kThreeRows) << text;
    EXPECT_EQ(Rows(text, {"2", "3"}), kThreeRows) << text;
  }
}

TEST(TableTest, ReadsPastTheLinesThatGiveTheShape) {
  std::string text = "key,size\n";
  std::string expected;
  for (size_t row = 0; row < 3 * kHeadLines; ++row) {
    text += "k" + std::to_string(row % 7) + "," + std::to_string(row) + "\n";
    expected += std::to_string(row % 7) + ":" + std::to_string(row) + " ";
  }
  EXPECT_EQ(Rows(text), expected);
  EXPECT_EQ(Rows(text + "k,x\n").substr(0, 25), "line 302: the size is 'x'");
}

TEST(TableTest, TheSizeAndTheHeaderAreOptional) {
  EXPECT_EQ(Rows("time,key\n1,a\n2,b\n3,a\n", {"key", ""}), "0:1 1:1 0:1 ");
  EXPECT_EQ(Rows("key\na\n#b\na\n", {"key", ""}), "0:1 1:1 0:1 ");
  EXPECT_EQ(Rows("1,a,10\n2,b,4096\n1,a,10\n", {"2", "3"}), kThreeRows);
  // Here only the first row can be told to be a header.
  EXPECT_EQ(Rows("get,a\nget,a\nget,a\n", {"2", ""}), "0:1 0:1 ");
}

TEST(TableTest, FindsANameInUtf16) {
  using std::string_literals::operator""s;
  EXPECT_EQ(Rows("\xff\xfen\0,\0\xe9\0\n\0x\0,\0y\0"s, {"\xc3\xa9", ""}),
            "0:1 ");
}

TEST(TableTest, NamesTheCauseAndLineOfDamage) {
  const std::string good = "key,size\na,1\n";
  const std::vector<std::pair<std::string, std::string>> cases = {
      {"", "the trace has no requests"},
      {"key,size\n", "the trace has no requests"},
      {"\nid,size\na,1\n",
       "line 2: there is no column 'key'; the columns, numbered from 1, are "
       "'id', 'size'"},
      {"key,size,key\na,1,b\n", "line 1: columns 1 and 3 are both named"},
      {good + "b\n", "line 3: the number of fields is 1"},
      {good + "b,c,1\n", "line 3: the number of fields is 3"},
      {good + ",1\n", "line 3: the key is empty"},
      {good + "b,\n", "line 3: the size is ''"},
      {good + "b,-1\n", "line 3: the size is '-1'"},
      {good + "b,4.000\n", "line 3: the size is '4.000'"},
      {good + "b,\"4,096\"\n", "line 3: the size is '4,096'"},
      {good + "b,4G\n", "line 3: the size is '4G'"},
      {good + "\"b,1\nc,2\n", "line 3: a quotation mark is never closed"},
      {"PK\3\4", "this is a zip archive or a workbook"}};
  for (const auto& [text, start] : cases) {
    EXPECT_EQ(Rows(text).substr(0, start.size()), start);
  }
  for (const char* number : {"0", "3"}) {
    EXPECT_EQ(Rows(good, {number, ""}).find("line 1: there is no column"), 0U);
  }
}

TEST(TableTest, SuggestsTheFlagsAndStillTakesKeysWithCommas) {
  const std::string refusal = Rows("time\tkey\n1\ta\n2\ta\n", {});
  EXPECT_NE(refusal.find("'time', 'key'"), std::string::npos) << refusal;
  EXPECT_NE(refusal.find("--key-column"), std::string::npos);
  EXPECT_NE(refusal.find("--size-column"), std::string::npos);

  for (const auto& [text, keys, advised] :
       {std::tuple("user,ann\nuser,bob\nuser,ann\n", 2U, true),
        std::tuple("7,1\n7,2\n7,3\n", 3U, true),
        std::tuple("a b\nc,d\n\"e\n", 3U, false)}) {
    Trace trace;
    std::string error;
    ASSERT_TRUE(ParseTrace(text, &trace, &error)) << error;
    EXPECT_EQ(trace.requests.size(), 3U);
    EXPECT_EQ(trace.keys.size(), keys);
    EXPECT_EQ(!trace.advice.empty(), advised);
  }
}

}  // namespace
}  // namespace talus::replay
