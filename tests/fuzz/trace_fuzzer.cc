#include <algorithm>

#include "bench/replay/trace.h"
#include "tests/fuzz/fuzzer.h"

namespace talus::fuzz {
namespace {

using replay::Request;
using replay::Trace;

bool SameRequest(const Request& a, const Request& b) {
  return a.key == b.key && a.size == b.size && a.type == b.type &&
         a.fill == b.fill;
}

// These build RocksDB's trace format, from fields that are all short.
std::string Fixed(uint8_t value, size_t bytes) {
  return static_cast<char>(value) + std::string(bytes - 1, '\0');
}
std::string Counted(const std::string& text) {
  return Fixed(text.size(), 1) + text;
}
std::string Record(uint8_t type, const std::string& payload) {
  return Fixed(0, 8) + Fixed(type, 1) + Fixed(payload.size(), 4) + payload;
}
std::string Access(uint8_t caller) {
  return Counted("sixteen byte key") + Fixed(200, 8) + Fixed(0, 8) +
         Counted("default") + Fixed(1, 4) + Fixed(9, 8) + Fixed(caller, 1) +
         Fixed(0, 2);
}

void CheckTrace(std::string_view input, const replay::Columns& columns) {
  Trace whole;
  std::string error;
  const bool accepted = replay::ParseTrace(input, &whole, &error, columns);
  Expect(accepted == error.empty(), "a refusal, and only that, has a cause");
  Expect(whole.requests.size() <= input.size(), "each request takes a byte");
  for (const Request& request : whole.requests) {
    Expect(request.key < whole.keys.size(), "each request has a key");
  }

  replay::TraceParser parser(columns);
  const size_t piece = 1 + input.size() % 23;
  bool fed = true;
  for (size_t at = 0; fed && at < input.size(); at += piece) {
    fed = parser.Feed(input.substr(at, piece));
  }
  Trace pieced;
  Expect(
      (fed && parser.Finish(&pieced)) == accepted && parser.error() == error &&
          pieced.keys == whole.keys &&
          std::equal(pieced.requests.begin(), pieced.requests.end(),
                     whole.requests.begin(), whole.requests.end(), SameRequest),
      "a trace reads the same in pieces");
}

// Any text, as a quoted key in a table, is read as that one key.
void CheckQuoting(std::string_view input) {
  std::string field = "\"k";
  for (const char c : input) {
    if (c == '"') field += c;
    if (static_cast<uint8_t>(c) >= ' ') field += c;
  }
  const std::string row = "1," + field + "\",7\n";
  Trace trace;
  std::string error;
  Expect(replay::ParseTrace("time,key,size\n" + row + row, &trace, &error,
                            {"key", "size"}) &&
             trace.keys.size() == 1 && trace.requests.size() == 2 &&
             trace.requests[1].size == 7,
         "quotes protect a key");
}

}  // namespace

void FuzzOne(std::string_view input) {
  for (const replay::Columns& columns :
       {replay::Columns{}, {"key", "size"}, {"1", ""}, {"2", "3"}}) {
    CheckTrace(input, columns);
  }
  CheckQuoting(input);
}

std::vector<std::string> Seeds() {
  using std::string_literals::operator""s;
  constexpr uint8_t kGet = 1;
  constexpr uint8_t kIterator = 3;
  const std::string header =
      Record(1, Counted("feedcafedeadbeef") + Fixed(9, 4) + Fixed(10, 4));
  const std::string get = Access(kGet) + Fixed(1, 9) + Counted("user key");
  return {"1\n2\n1\n",
          "time,key,size\n1,\"a,\"\"\nb\",4K\n2,c,10\n",
          "Title\n# time\tKey\tsize\n1\ta\t0\n\t\t\n2\ta\t1.0\n",
          "1  a 5\n2 b 6\n",
          "\xef\xbb\xbfkey one\r\n\r\n\tkey two",
          "\xff\xfek\0\n\0\xe9\0"s,
          "\xfe\xff\0k\0\n"s,
          header + Record(7, get) + Record(9, get + Fixed(0, 17)) +
              Record(9, Access(kIterator))};
}

}  // namespace talus::fuzz
