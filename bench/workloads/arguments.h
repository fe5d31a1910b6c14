// Reads a workload and its knobs as a user writes them.

#pragma once

#include <string_view>

#include "bench/workloads/workloads.h"

namespace talus::workloads {

// Reads "NAME" or "NAME,KNOB=VALUE,...". Throws std::invalid_argument.
Workload ParseWorkload(std::string_view text);
// A finite number from 0 up. Throws std::invalid_argument, naming `what`.
double ParseAmount(std::string_view text, std::string_view what);

}  // namespace talus::workloads
