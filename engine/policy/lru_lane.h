#pragma once

#include <memory>

#include "engine/policy/policy.h"

namespace talus {

// LRU with priorities: a list for each, and an entry's idle time counts for
// more the lower its priority is.
std::unique_ptr<PolicyLane> NewLruLane(Policy* policy);

}  // namespace talus
