// A host with its own malloc and with BoringSSL, which frees memory from malloc
// with sdallocx whenever the process has that symbol. Prints the file that each
// allocator function comes from, and the statistics of a cache that has held
// large blocks on both sides of a fork.

#include <dlfcn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cstring>
#include <iostream>
#include <memory>

#include "rocksdb/advanced_cache.h"
#include "talus/talus.h"

extern "C" void* OPENSSL_malloc(size_t size);
extern "C" void OPENSSL_free(void* block);

namespace {

void Allocate(const rocksdb::Cache& cache) {
  for (int i = 0; i < 100000; ++i) OPENSSL_free(OPENSSL_malloc(32));
  constexpr size_t kLarge = size_t{3} << 20;
  void* block = cache.memory_allocator()->Allocate(kLarge);
  std::memset(block, 1, kLarge);
  cache.memory_allocator()->Deallocate(block);
}

}  // namespace

int main() {
  for (const char* symbol : {"malloc", "free", "_Znwm", "_ZdlPv", "sdallocx",
                             "nallocx", "mallocx", "mallctl", "malloc_conf"}) {
    Dl_info info{};
    const bool found = dladdr(dlsym(RTLD_DEFAULT, symbol), &info) != 0;
    std::cout << symbol << " is from " << (found ? info.dli_fname : "nowhere")
              << "\n";
  }
  std::shared_ptr<rocksdb::Cache> cache;
  if (!talus::NewCacheFromString("talus://64M", &cache).ok()) return 1;
  Allocate(*cache);
  const pid_t child = fork();
  Allocate(*cache);
  if (child == 0) _exit(0);
  int status = 1;
  talus::Stats stats;
  if (waitpid(child, &status, 0) != child || status != 0 ||
      !talus::GetStats(*cache, &stats).ok()) {
    return 1;
  }
  std::cout << talus::FormatStats(stats, talus::StatsFormat::kText);
}
