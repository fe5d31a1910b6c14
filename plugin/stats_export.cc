#include "plugin/stats_export.h"

#include <fcntl.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <filesystem>
#include <system_error>
#include <thread>
#include <utility>
#include <vector>

#include "engine/util/text.h"
#include "plugin/background.h"
#include "plugin/no_throw.h"

namespace talus {
namespace {

using ROCKSDB_NAMESPACE::Status;

std::string Variable(const char* name) {
  const char* value = secure_getenv(name);
  return value != nullptr ? value : "";
}

// The cause if the file cannot be replaced, and otherwise nothing.
std::string ResolveStatsFile(std::string* file) {
  namespace fs = std::filesystem;
  std::error_code error;
  fs::path path = fs::absolute(*file, error);
  if (!error) path = fs::weakly_canonical(path, error);
  if (error) return error.message();
  const fs::file_status status = fs::symlink_status(path, error);
  if (!path.has_filename() ||
      (fs::exists(status) && !fs::is_regular_file(status))) {
    return "it is not a regular file";
  }
  if (access((path.parent_path() / "").c_str(), W_OK | X_OK) != 0) {
    return std::generic_category().message(errno);
  }
  *file = path;
  return "";
}

// A reader sees the old text or the new, never a part. Returns an errno, or 0.
int ReplaceFile(const std::string& path, std::string_view text) {
  // The collector reads only names that end in .prom.
  const std::string draft = path + "." + std::to_string(getpid()) + ".tmp";
  unlink(draft.c_str());
  const int file =
      open(draft.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0644);
  if (file < 0) return errno;
  int error = 0;
  while (error == 0 && !text.empty()) {
    const ssize_t written = write(file, text.data(), text.size());
    if (written >= 0) {
      text.remove_prefix(written);
    } else if (errno != EINTR) {
      error = errno;
    }
  }
  if (close(file) != 0 && error == 0) error = errno;
  if (error == 0 && rename(draft.c_str(), path.c_str()) != 0) error = errno;
  if (error != 0) unlink(draft.c_str());
  return error;
}

void ComplainOfNoThread(const Status& status) {
  if (status.ok()) return;
  std::fprintf(stderr, "Talus: no thread to report statistics: %s\n",
               MessageOf(status));
}

struct ExportEnvironment {
  ExportSettings settings;
  Status status = ExportSettings::FromEnvironment(&settings);
};

// This and the exporter are never destroyed, because a cache may outlive static
// destructors.
const ExportEnvironment& TheExportEnvironment() {
  static const auto* const environment = new ExportEnvironment;
  return *environment;
}
std::atomic<StatsExporter*> process_exporter{nullptr};

}  // namespace

Status ExportSettings::FromEnvironment(ExportSettings* settings) {
  ExportSettings read;
  read.file = Variable("TALUS_STATS_FILE");
  const std::string cause =
      read.file.empty() ? "" : ResolveStatsFile(&read.file);
  if (!cause.empty()) {
    return Status::InvalidArgument("Talus: cannot write TALUS_STATS_FILE " +
                                   Quote(read.file) + ": " + cause);
  }
  if (const std::string text = Variable("TALUS_STATS_PERIOD"); !text.empty()) {
    const uint64_t seconds = ParseUnsigned(text).value_or(0);
    if (seconds < 1 || seconds > 86400) {
      return Status::InvalidArgument("Talus: TALUS_STATS_PERIOD " +
                                     Quote(text) +
                                     " is not from 1 to 86400 seconds");
    }
    read.period = std::chrono::seconds(seconds);
  }
  const std::string at_exit = Variable("TALUS_STATS_AT_EXIT");
  read.print_at_close = at_exit == "1";
  if (!read.print_at_close && !at_exit.empty() && at_exit != "0") {
    return Status::InvalidArgument("Talus: TALUS_STATS_AT_EXIT " +
                                   Quote(at_exit) + " is neither 0 nor 1");
  }
  *settings = std::move(read);
  return Status::OK();
}

Status StatsExporter::CheckEnvironment() {
  return TheExportEnvironment().status;
}

StatsExporter::Watch StatsExporter::WatchInProcess(const std::string& name,
                                                   Reader reader) {
  const ExportSettings& settings = TheExportEnvironment().settings;
  if (settings.file.empty() && !settings.print_at_close) return nullptr;
  StatsExporter* exporter = process_exporter.load();
  if (exporter != nullptr && !exporter->IsForked()) {
    return exporter->Add(name, std::move(reader));
  }
  auto made = std::make_unique<StatsExporter>(settings);
  if (!process_exporter.compare_exchange_strong(exporter, made.get())) {
    return exporter->Add(name, std::move(reader));
  }
  exporter = made.release();
  // This runs before RocksDB's static destructors, which reading needs alive.
  const auto finish = [] { process_exporter.load()->Finish(); };
  std::atexit(finish);
  if (settings.print_at_close) ComplainOfNoThread(RunBeforeFatalSignal(finish));
  if (!settings.file.empty()) {
    ComplainOfNoThread(StartBackgroundThread("talus:stats", [exporter] {
      for (;;) {
        std::this_thread::sleep_for(exporter->settings_.period);
        exporter->WritePeriodically();
      }
    }));
  }
  return exporter->Add(name, std::move(reader));
}

StatsExporter::StatsExporter(ExportSettings settings)
    : settings_(std::move(settings)), process_(getpid()) {}

bool StatsExporter::IsForked() const { return process_ != getpid(); }

StatsExporter::Watch StatsExporter::Add(const std::string& name,
                                        Reader reader) {
  auto label = std::make_shared<std::string>(name);
  // First, so that nothing can throw once the reader is listed.
  Watch watch(this, [this, label](void*) { Close(*label); });
  const LockGuard lock(mutex_);
  for (size_t n = 2; open_.count(*label) != 0; ++n) {
    *label = name + "#" + std::to_string(n);
  }
  open_.emplace(*label, std::move(reader));
  return watch;
}

void StatsExporter::Close(const std::string& label) {
  if (IsForked()) return;
  const LockGuard file_lock(file_mutex_);
  LockGuard lock(mutex_);
  if (finished_) {
    open_.erase(label);
    return;
  }
  Remove(label);
  const bool changed = closed_.count(label) != 0;
  lock.Unlock();
  if (changed) WriteFile(/*forget_closed=*/false);
}

void StatsExporter::Remove(const std::string& label) {
  const auto cache = open_.extract(label);
  if (cache.empty()) return;
  Try([&] {
    mutex_.AssertHeld();
    std::optional<Stats> stats = cache.mapped()();
    if (!stats) return;
    stats->name = cache.key();
    if (settings_.print_at_close) {
      std::fputs(FormatStats(*stats, StatsFormat::kText).c_str(), stderr);
    }
    if (!settings_.file.empty()) closed_[cache.key()] = std::move(*stats);
  });
}

void StatsExporter::WritePeriodically() {
  const LockGuard file_lock(file_mutex_);
  if (!finished_) WriteFile(/*forget_closed=*/true);
}

void StatsExporter::Finish() {
  if (IsForked()) return;
  const LockGuard file_lock(file_mutex_);
  if (std::exchange(finished_, true)) return;
  LockGuard lock(mutex_);
  while (!open_.empty()) Remove(open_.begin()->first);
  const bool changed = !closed_.empty();
  lock.Unlock();
  if (changed) WriteFile(/*forget_closed=*/false);
}

void StatsExporter::WriteFile(bool forget_closed) {
  int error = ENOMEM;
  Try([&] {
    std::vector<Stats> caches;
    LockGuard lock(mutex_);
    for (const auto& [label, reader] : open_) {
      std::optional<Stats> stats = reader();
      if (!stats) continue;
      caches.push_back(std::move(*stats));
      caches.back().name = label;
    }
    for (const auto& [label, stats] : closed_) {
      if (open_.count(label) == 0) caches.push_back(stats);
    }
    if (forget_closed) closed_.clear();
    lock.Unlock();
    error = ReplaceFile(settings_.file, FormatPrometheus(caches));
  });
  if (error != 0 && !failing_) {
    errno = error;
    std::fprintf(stderr, "Talus: cannot write TALUS_STATS_FILE %s: %m\n",
                 settings_.file.c_str());
  }
  failing_ = error != 0;
}

}  // namespace talus
