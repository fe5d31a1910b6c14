#pragma once

#include <algorithm>

#include "engine/policy/parameters.h"

namespace talus {

// Lets a search for a victim pass over the more frequent entries, in a
// container that has no protected list. The bar rises with each entry that is
// spared and falls with each eviction, so it settles where kSparedPerVictim are
// spared for one that goes. One thread at a time.
class FrequencyBar {
 public:
  bool Spares(int frequency) {
    const bool spared = frequency * kBarSteps > bar_;
    bar_ += spared ? 1 : 0;
    return spared;
  }
  void Evicted() { bar_ = std::max(bar_ - kSparedPerVictim, 0); }

 private:
  int bar_ = kBarSteps;
};

}  // namespace talus
