#include "tests/stress/harness.h"

#include <charconv>
#include <cstdlib>
#include <exception>
#include <iostream>
#include <string_view>

namespace talus::test {
namespace {

constexpr const char* kStressUsage =
    "  --seconds N  how long to run (60)\n"
    "  --seed N     chooses the settings and each thread's calls (1)\n"
    "  --threads N  how many threads work at once (8)\n";

struct Flag {
  std::string_view name;
  uint64_t StressFlags::*field;
  uint64_t min;
  uint64_t max;
};
constexpr Flag kFlags[] = {{"--seconds", &StressFlags::seconds, 1, 100000000},
                           {"--seed", &StressFlags::seed, 0, UINT64_MAX},
                           {"--threads", &StressFlags::threads, 1, 1024}};

// Returns the error, if any.
std::string SetFlag(std::string_view name, std::string_view text,
                    StressFlags* flags) {
  for (const Flag& flag : kFlags) {
    if (flag.name != name) continue;
    uint64_t& value = flags->*flag.field;
    const char* last = text.data() + text.size();
    const auto [end, error] = std::from_chars(text.data(), last, value);
    if (error == std::errc() && end == last && value >= flag.min &&
        value <= flag.max) {
      return "";
    }
    return std::string(name) + " takes a whole number from " +
           std::to_string(flag.min) + " to " + std::to_string(flag.max) +
           ", not '" + std::string(text) + "'";
  }
  return "unknown flag '" + std::string(name) + "'";
}

}  // namespace

int StressMain(int argc, char** argv, const char* purpose,
               void (*run)(const StressFlags&)) {
  StressFlags flags;
  for (int i = 1; i < argc; ++i) {
    const std::string_view argument = argv[i];
    if (argument == "--help" || argument == "-h") {
      std::cout << purpose << "\n\n" << kStressUsage;
      return 0;
    }
    const size_t equals = argument.find('=');
    std::string_view value;
    if (equals != std::string_view::npos) {
      value = argument.substr(equals + 1);
    } else if (i + 1 < argc) {
      value = argv[++i];
    }
    const std::string error =
        SetFlag(argument.substr(0, equals), value, &flags);
    if (!error.empty()) {
      std::cerr << argv[0] << ": " << error << "\n" << kStressUsage;
      return 2;
    }
  }
  // What was printed must survive an abort.
  std::cout << std::unitbuf << "seed " << flags.seed << '\n';
  try {
    run(flags);
  } catch (const std::exception& error) {
    Fail(error.what());
  }
  std::cout << "passed\n";
  return 0;
}

void Fail(const std::string& cause) {
  std::cerr << "FAILED: " + cause + "\n";
  std::abort();
}

}  // namespace talus::test
