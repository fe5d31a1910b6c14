// Measures the memory that a block cache really takes; see docs/memory.md.

#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <optional>
#include <stdexcept>
#include <string>
#include <vector>

#include "bench/memory/scenarios.h"
#include "engine/util/text.h"

namespace talus::memory_bench {
namespace {

constexpr const char* kUsage = R"(Usage: talus_memory_bench [FLAG...]

Fills each cache with blocks of shifting sizes, in a process of its own, and
prints resident memory and cached payload as multiples of the capacity.

  --capacity=SIZE  from 1M to 1T (256M)
  --threads=N      from 1 to 1024 (16)
  --turnovers=N    capacities inserted in each phase, from 1 to 100 (3)
  --cache=NAME     lru, hcc, talus or talus,OPTIONS; may be repeated (all three)
  --malloc=NAME    glibc or jemalloc; may be repeated (both)
)";

// Set in a child process, to the cache that it is to measure.
constexpr const char* kChildVariable = "TALUS_MEMORY_BENCH_CHILD";

struct Command {
  Settings settings;
  std::vector<std::string> caches;
  std::vector<std::string> mallocs;
};

size_t CountUpTo(const std::string& text, size_t most) {
  const std::optional<uint64_t> count = ParseUnsigned(Trim(text));
  if (!count || *count == 0 || *count > most) {
    throw std::invalid_argument("expected a number from 1 to " +
                                std::to_string(most));
  }
  return *count;
}

void SetFlag(const std::string& flag, const std::string& value,
             Command* command) {
  std::string error = "expected a size from 1M to 1T";
  if (flag == "--capacity") {
    const std::optional<size_t> size = ParseSize(value, &error);
    if (!size || *size < size_t{1} << 20 || *size > size_t{1} << 40) {
      throw std::invalid_argument(error);
    }
    command->settings.capacity = *size;
  } else if (flag == "--threads") {
    command->settings.threads = CountUpTo(value, 1024);
  } else if (flag == "--turnovers") {
    command->settings.turnovers = CountUpTo(value, 100);
  } else if (flag == "--cache") {
    if (!IsContender(value, &error)) throw std::invalid_argument(error);
    command->caches.push_back(value);
  } else if (flag == "--malloc") {
    if (value != "glibc" && value != "jemalloc") {
      throw std::invalid_argument("expected glibc or jemalloc");
    }
    command->mallocs.push_back(value);
  } else {
    throw std::invalid_argument("unknown flag; try --help");
  }
}

// malloc is chosen when a program loads, so the child starts this one afresh.
bool RunChild(const std::string& cache, const std::string& malloc,
              char** argv) {
  std::fflush(stdout);
  const pid_t child = fork();
  if (child == 0) {
    setenv(kChildVariable, cache.c_str(), 1);
    if (malloc == "jemalloc") setenv("LD_PRELOAD", TALUS_JEMALLOC_PATH, 1);
    execv("/proc/self/exe", argv);
    std::perror("talus_memory_bench: exec");
    std::_Exit(1);
  }
  int status = 0;
  return child > 0 && waitpid(child, &status, 0) == child && status == 0;
}

int Main(int argc, char** argv) {
  Command command;
  for (int i = 1; i < argc; ++i) {
    std::string flag = argv[i];
    if (flag == "--help" || flag == "-h") {
      std::fputs(kUsage, stdout);
      return 0;
    }
    std::string value;
    if (const size_t equals = flag.find('='); equals != std::string::npos) {
      value = flag.substr(equals + 1);
      flag.resize(equals);
    } else if (i + 1 < argc) {
      value = argv[++i];
    }
    try {
      SetFlag(flag, value, &command);
    } catch (const std::invalid_argument& error) {
      std::fprintf(stderr, "talus_memory_bench: %s %s: %s\n", flag.c_str(),
                   Quote(value).c_str(), error.what());
      return 2;
    }
  }
  if (const char* cache = std::getenv(kChildVariable)) {
    RunScenarios(cache, command.settings);
    return 0;
  }

  if (command.caches.empty()) command.caches = {"talus", "lru", "hcc"};
  if (command.mallocs.empty()) command.mallocs = {"glibc", "jemalloc"};
  for (const std::string& cache : command.caches) {
    for (const std::string& malloc : command.mallocs) {
      std::printf("%s on %s malloc, %s, %zu threads\n", cache.c_str(),
                  malloc.c_str(), FormatSize(command.settings.capacity).c_str(),
                  command.settings.threads);
      if (!RunChild(cache, malloc, argv)) {
        std::fputs("talus_memory_bench: the run failed\n", stderr);
        return 1;
      }
    }
  }
  return 0;
}

}  // namespace
}  // namespace talus::memory_bench

int main(int argc, char** argv) {
  return talus::memory_bench::Main(argc, argv);
}
