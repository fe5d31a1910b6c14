// Linked as users link Talus: the cache must get jemalloc's arenas while the
// program keeps its own malloc and operator new.

#include <dlfcn.h>

#include <iostream>
#include <memory>

#include "talus/talus.h"

int main() {
  for (const char* symbol : {"malloc", "free", "_Znwm", "_ZdlPv"}) {
    Dl_info info{};
    dladdr(dlsym(RTLD_DEFAULT, symbol), &info);
    std::cout << symbol << " is from " << info.dli_fname << "\n";
  }
  std::shared_ptr<rocksdb::Cache> cache;
  talus::Stats stats;
  if (!talus::NewCacheFromString("talus://64M", &cache).ok() ||
      !talus::GetStats(*cache, &stats).ok()) {
    return 1;
  }
  std::cout << talus::FormatStats(stats, talus::StatsFormat::kText);
}
