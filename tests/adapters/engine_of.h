#pragma once

#include <stdexcept>

#include "adapters/talus_cache.h"
#include "talus/talus.h"
#include "tests/adapters/support.h"

namespace talus::test {

// For the few facts that rocksdb::Cache cannot show.
inline BlockCache& EngineOf(Cache* cache) {
  if (!IsTalus(cache)) {
    throw std::runtime_error(std::string(cache->Name()) + " is not Talus");
  }
  return static_cast<TalusCache*>(cache)->engine();
}

}  // namespace talus::test
