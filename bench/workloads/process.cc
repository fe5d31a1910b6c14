#include "bench/workloads/process.h"

#include <sched.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <csignal>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <iomanip>
#include <iterator>
#include <sstream>
#include <stdexcept>
#include <system_error>

// The databases are thrown away, so RocksDB need not wait for the disk.
extern "C" int fsync(int /*fd*/) { return 0; }
extern "C" int fdatasync(int /*fd*/) { return 0; }

namespace talus::workloads {
namespace {

double StatusMiB(const std::string& field) {
  std::ifstream status("/proc/self/status");
  std::string word;
  while (status >> word && word != field) {
  }
  double kib = 0;
  if (!(status >> kib)) throw std::runtime_error("cannot read " + field);
  return kib / 1024;
}

// Writes the figures to `path`, or else the cause of the failure.
[[noreturn]] void RunAndExit(const Workload& workload, Trial* trial,
                             const std::string& path) {
  // Allocators keep memory for each processor, so moving would change a run.
  cpu_set_t processor;
  CPU_ZERO(&processor);
  CPU_SET(std::max(sched_getcpu(), 0), &processor);
  sched_setaffinity(0, sizeof(processor), &processor);

  std::ofstream out(path);
  try {
    workload.run(trial);
    for (const auto& [name, value] : trial->figures()) {
      out << std::quoted(name) << ' ' << std::setprecision(17) << value << '\n';
    }
    _exit(out.flush() ? 0 : 1);
  } catch (const std::exception& error) {
    out << error.what() << std::flush;
    _exit(1);
  }
}

Figures RunInChild(const Workload& workload, CacheKind kind,
                   const Settings& settings) {
  std::string folder =
      std::filesystem::temp_directory_path() / "talus-workload-XXXXXX";
  if (mkdtemp(folder.data()) == nullptr) {
    throw std::system_error(errno, std::generic_category(), folder);
  }
  const std::string path = folder + "/figures";
  // An interrupt ends the child, and this process cleans up after it.
  const auto on_interrupt = std::signal(SIGINT, SIG_IGN);
  const pid_t child = fork();
  if (child == 0) {
    std::signal(SIGINT, on_interrupt);
    Trial trial(kind, settings, workload.knobs, folder);
    RunAndExit(workload, &trial, path);
  }
  int status = 0;
  const bool ended = child > 0 && waitpid(child, &status, 0) == child;
  const int error = errno;
  std::stringstream said;
  said << std::ifstream(path).rdbuf();
  std::filesystem::remove_all(folder);
  std::signal(SIGINT, on_interrupt);

  const std::string what = std::string(workload.name) + " on " +
                           kCacheNames[static_cast<size_t>(kind)];
  if (!ended) throw std::system_error(error, std::generic_category(), what);
  if (WIFSIGNALED(status)) {
    throw std::runtime_error(what + " was ended by signal " +
                             std::to_string(WTERMSIG(status)));
  }
  if (status != 0) throw std::runtime_error(what + " failed: " + said.str());
  Figures figures;
  for (std::string name; said >> std::quoted(name);) said >> figures[name];
  return figures;
}

}  // namespace

double ResidentMiB() { return StatusMiB("RssAnon:"); }
double MappedMiB() { return StatusMiB("VmSize:"); }

double CountMappings() {
  std::ifstream maps("/proc/self/maps");
  return static_cast<double>(
      std::count(std::istreambuf_iterator<char>(maps), {}, '\n'));
}

double Comparison::MissRatio() const {
  constexpr double kSlack = 500;
  const auto misses = [this](CacheKind kind) {
    return of(kind).at("misses") + kSlack;
  };
  return misses(CacheKind::kTalus) /
         std::min(misses(CacheKind::kLru), misses(CacheKind::kHyperClock));
}

Comparison Compare(const Workload& workload, const Settings& settings) {
  Comparison comparison;
  for (size_t i = 0; i < comparison.figures.size(); ++i) {
    comparison.figures[i] =
        RunInChild(workload, static_cast<CacheKind>(i), settings);
  }
  return comparison;
}

}  // namespace talus::workloads
