#pragma once

#include <string>

#include "bench/replay/trace.h"

namespace talus::replay {

// In both, the path "-" means standard input.
std::string NameOf(const std::string& path);
// Throws std::runtime_error if the trace is unreadable or damaged.
Trace LoadTrace(const std::string& path, const Columns& columns = {});

}  // namespace talus::replay
