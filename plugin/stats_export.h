// Statistics for an operator who cannot call the API: a file for Prometheus's
// textfile collector, and a last report on standard error.

#pragma once

#include <sys/types.h>

#include <chrono>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>

#include "engine/util/mutex.h"
#include "rocksdb/status.h"
#include "talus/stats.h"

namespace talus {

struct ExportSettings {
  // Reads TALUS_STATS_FILE, TALUS_STATS_PERIOD and TALUS_STATS_AT_EXIT.
  static ROCKSDB_NAMESPACE::Status FromEnvironment(ExportSettings* settings);

  // An absolute path without links, or empty.
  std::string file;
  std::chrono::seconds period{15};
  bool print_at_close = false;
};

// Thread-safe. In the child of a fork it does nothing, since its locks may be
// held by threads that the child lacks.
class StatsExporter {
 public:
  // Gives nothing for a cache that is not worth reporting yet.
  using Reader = std::function<std::optional<Stats>()>;
  // The reader may be called for as long as this lives. Destroying it reports
  // the cache as closed.
  using Watch = std::shared_ptr<void>;

  // Whether the environment's settings are valid. They are read once.
  static ROCKSDB_NAMESPACE::Status CheckEnvironment();
  // Reports a cache as the environment asks, if it does, until the process
  // exits. The first call starts the threads that this takes.
  static Watch WatchInProcess(const std::string& name, Reader reader);

  explicit StatsExporter(ExportSettings settings);

  // A name that is taken gets a suffix, as in "main#2".
  Watch Add(const std::string& name, Reader reader);
  // Writes the file, and then forgets the caches that have closed.
  void WritePeriodically();
  // Reports the open caches as if they closed, and then does nothing more.
  void Finish();

 private:
  // Whether this process is a child of the one that made the exporter.
  bool IsForked() const;
  // Runs when a Watch is destroyed: calls Retire, and rewrites the file.
  void Close(const std::string& label);
  // Reads the cache for the last time, and removes it from `open_`. As the
  // settings ask, prints the figures and keeps them in `closed_`.
  void Remove(const std::string& label) TALUS_REQUIRES(mutex_);
  // Replaces the file with the figures of the open and the closed caches. The
  // first failure of a series is reported on standard error.
  void WriteFile(bool forget_closed) TALUS_REQUIRES(file_mutex_)
      TALUS_EXCLUDES(mutex_);

  const ExportSettings settings_;
  const pid_t process_;

  // Taken before mutex_, so that a slow disk does not hold up a new cache.
  Mutex file_mutex_;
  bool failing_ TALUS_GUARDED_BY(file_mutex_) = false;
  bool finished_ TALUS_GUARDED_BY(file_mutex_) = false;

  Mutex mutex_;
  std::map<std::string, Reader> open_ TALUS_GUARDED_BY(mutex_);
  std::map<std::string, Stats> closed_ TALUS_GUARDED_BY(mutex_);
};

}  // namespace talus
