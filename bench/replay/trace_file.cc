#include "bench/replay/trace_file.h"

#include <cerrno>
#include <cstdio>
#include <memory>
#include <stdexcept>
#include <system_error>
#include <vector>

namespace talus::replay {

std::string NameOf(const std::string& path) {
  return path == "-" ? "stdin" : path;
}

Trace LoadTrace(const std::string& path, const Columns& columns) {
  const auto system_error = [&path] {
    return std::system_error(errno, std::generic_category(), NameOf(path));
  };
  const auto close = [](FILE* file) {
    if (file != stdin) static_cast<void>(std::fclose(file));
  };
  const std::unique_ptr<FILE, decltype(close)> file(
      path == "-" ? stdin : std::fopen(path.c_str(), "rb"), close);
  if (file == nullptr) throw system_error();

  TraceParser parser(columns);
  std::vector<char> buffer(size_t{1} << 20);
  for (bool more = true; more;) {
    const size_t got = std::fread(buffer.data(), 1, buffer.size(), file.get());
    if (std::ferror(file.get()) != 0) throw system_error();
    more = parser.Feed({buffer.data(), got}) && got == buffer.size();
  }
  Trace trace;
  if (!parser.Finish(&trace)) {
    throw std::runtime_error(NameOf(path) + ": " + parser.error());
  }
  return trace;
}

}  // namespace talus::replay
