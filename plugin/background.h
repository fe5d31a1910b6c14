// Work that Talus does outside the host's calls, and only when asked to.

#pragma once

#include <functional>

#include "rocksdb/status.h"

namespace talus {

// Runs `work` on a detached thread that takes none of the host's signals.
ROCKSDB_NAMESPACE::Status StartBackgroundThread(const char* name,
                                                std::function<void()> work);

// Runs `work` before SIGINT, SIGTERM or SIGABRT ends the process, unless the
// host handles or ignores that signal. It runs on a thread of its own, and the
// signal waits for it two seconds at most. Call this once in a process.
ROCKSDB_NAMESPACE::Status RunBeforeFatalSignal(std::function<void()> work);

}  // namespace talus
